"""One module per command. Each imports its heavy parts when run, so that start-up stays quick."""
