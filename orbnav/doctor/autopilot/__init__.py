"""Checks of an autopilot's parameters. They are read, and never set."""
