"""Truth, observables and IQ for the demo, the tests and the studies."""

from orbcore import aliases as _aliases

_aliases.install()
