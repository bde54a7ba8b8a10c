"""The decorators for kernels that call those of other files."""

import inspect
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from orbcore.arrays import VECTOR_FREEDOMS

_Function = TypeVar("_Function", bound=Callable[..., Any])


def folder_kernel(function: _Function) -> _Function:
    """A kernel that is compiled again when any file beside it changes, and lets other threads run."""
    return _compile(function, nogil=True)


def folder_vector_kernel(function: _Function) -> _Function:
    """A `vector_kernel` that is compiled again when any file beside it changes."""
    return _compile(function, fastmath=set(VECTOR_FREEDOMS))


def _compile(function: _Function, **options: Any) -> _Function:
    """Numba's cache follows only a kernel's own file, but goes by its name."""
    function.__qualname__ += f"_{_checksum(Path(inspect.getfile(function)).parent):08x}"
    return cast(_Function, numba.njit(cache=True, error_model="numpy", **options)(function))


@cache
def _checksum(folder: Path) -> int:
    return zlib.crc32(b"".join(each.read_bytes() for each in sorted(folder.glob("*.py"))))
