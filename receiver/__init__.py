"""Samples in, observables and packets out."""

from orbcore import aliases as _aliases

_aliases.install()
