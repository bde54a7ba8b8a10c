"""The command line and process supervision."""

from orbcore import aliases as _aliases

_aliases.install()
