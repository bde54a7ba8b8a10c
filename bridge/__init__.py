"""Base-station packets to rovers."""
