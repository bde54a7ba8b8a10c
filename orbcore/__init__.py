"""What all parts agree on: time, frames, orbits, the Orbcomm downlink, messages and files."""

from orbcore import aliases as _aliases

_aliases.install()
