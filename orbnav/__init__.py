"""The command line and process supervision."""
