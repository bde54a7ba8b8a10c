"""The records that the processes exchange, and their transport."""
