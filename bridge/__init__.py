"""Base-station packets to rovers."""

from orbcore import aliases as _aliases

_aliases.install()
