"""Array types, and the decorator for compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Samples = NDArray[np.complex64]
Vector = tuple[float, float, float]

VECTOR_FREEDOMS = ("reassoc", "contract", "arcp", "nsz")  # LLVM's fast-math flags.

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with Numba on first use and cache on disk, keeping the signature for the type checker."""
    import numba  # Slow to import, and many commands never need it.

    return cast(_Function, numba.njit(cache=True, error_model="numpy")(function))


def vector_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be reordered, so that they vectorise. NaN and infinity keep their meaning."""
    import numba

    freedoms = set(VECTOR_FREEDOMS)
    return cast(_Function, numba.njit(cache=True, error_model="numpy", fastmath=freedoms)(function))


def as_vector(values: Floats) -> Vector:
    """Three plain floats, as messages carry them."""
    x, y, z = values.tolist()
    return x, y, z
