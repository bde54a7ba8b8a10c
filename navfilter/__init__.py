"""Observables and sensors in, solutions out."""

from orbcore import aliases as _aliases

_aliases.install()
