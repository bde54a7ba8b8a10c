"""Passes, the distribution of satellites over the sky, dilution of precision and baseline design."""

from orbcore import aliases as _aliases

_aliases.install()
