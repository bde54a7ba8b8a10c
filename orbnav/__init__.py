"""Position from low-orbit satellites: the command line, and the Python interface of docs/python.md."""

from orbcore import aliases as _aliases
from orbnav.api import HOMES as _HOMES
from orbnav.api import find as __getattr__  # noqa: F401

__all__ = list(_HOMES)


def __dir__() -> list[str]:
    return [*globals(), *__all__]


_aliases.install()
