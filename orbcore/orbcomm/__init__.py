"""The Orbcomm downlink: its waveform and its packets."""
