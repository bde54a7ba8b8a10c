"""Iridium's ring alert: its waveform, the coding of its header, and other programs' logs of it."""
