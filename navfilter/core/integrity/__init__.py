"""Faults found and mended, and whether the solution can be trusted."""
