"""Scenario files in, and a folder of recordings, sensor tables and truth out."""
