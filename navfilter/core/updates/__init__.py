"""Measurements taken into the filter."""
