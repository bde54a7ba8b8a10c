"""Measurement models: what each measurement says of the state."""
