"""The decorator for kernels that call those of other files."""

import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def folder_kernel(function: _Function) -> _Function:
    """A kernel that is compiled again when any file beside it changes, and lets other threads run.

    Numba's cache follows only a kernel's own file, but goes by its name.
    """
    sources = sorted(Path(inspect.getfile(function)).parent.glob("*.py"))
    function.__qualname__ += f"_{zlib.crc32(b''.join(each.read_bytes() for each in sources)):08x}"
    return cast(_Function, numba.njit(cache=True, error_model="numpy", nogil=True)(function))
