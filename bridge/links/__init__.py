"""The ways by which packets reach a bridge and leave it."""
