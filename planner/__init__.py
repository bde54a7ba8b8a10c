"""Passes, the distribution of satellites over the sky, dilution of precision and baseline design."""
