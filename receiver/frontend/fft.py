"""The receivers' single-precision FFT: the hand-written one where it is right and faster, and else SciPy's.

The choice is made once for each size, on the computer at hand. The two differ only by rounding.
"""

import math
import time
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from orbcore.arrays import Samples

Transform = Callable[[Samples, int, int, float], Samples]  # With the arguments of `sliding_fft`.

_MIN_UNIT = 64  # The hand-written FFT works on tiles of eight by eight.
_CACHE_LINE_BYTES = 64
_TRIAL_SAMPLES, _TRIALS = 16_384, 3  # Enough that a call's own cost does not decide.
_TRIAL_LIMIT = 3.0  # In sigmas of the trial's noise, so that some of it is blanked.
_MAX_ERROR = 2e-5  # Of a bin's RMS. Rounding leaves a tenth of that.


def fast_size(least: float) -> int:
    """The next of 256, 320, 384, 448, 512, 640 and so on."""
    unit = max(2 ** (math.ceil(math.log2(least)) - 3), _MIN_UNIT)
    return unit * max(math.ceil(least / unit), 4)


def fft(rows: Samples) -> Samples:
    """Along the last axis, whose length is a fast size."""
    return sliding_fft(rows.ravel(), rows.shape[-1], rows.shape[-1]).reshape(rows.shape)


def sliding_fft(samples: Samples, size: int, hop: int, limit: float = math.inf) -> Samples:
    """A row for every `size` samples, `hop` apart.

    Given a limit, a sample counts as 0 if its I or Q is beyond it, or is not a number.
    """
    transform = choose_transform(size, limit < math.inf)
    return transform(np.ascontiguousarray(samples, np.complex64), size, hop, limit)


def aligned_samples(count: int) -> Samples:
    """Zeros that start on a cache line, as is quickest to transform."""
    room = np.zeros(8 * count + _CACHE_LINE_BYTES, np.uint8)
    return room[-room.ctypes.data % _CACHE_LINE_BYTES :][: 8 * count].view(np.complex64)


@cache
def choose_transform(size: int, blanking: bool) -> Transform:
    if size != fast_size(size):
        raise ValueError(f"{size} is not a fast size")
    if own := tested_four_step(size):
        trial = _trial_noise(size), size, size, _TRIAL_LIMIT if blanking else math.inf
        if _cost_s(lambda: own(*trial)) < _cost_s(lambda: scipy_transform(*trial)):
            return own
    return scipy_transform


def tested_four_step(size: int) -> Transform | None:
    """The hand-written FFT, if it compiles here and agrees with SciPy's at this size."""
    trial = _trial_noise(size), size, size, _TRIAL_LIMIT
    try:
        from receiver.frontend.four_step import four_step

        error = np.abs(four_step(*trial) - scipy_transform(*trial)).max()
    except Exception:  # It rests on the internals of Numba and LLVM, which may fail in any way.
        return None
    return four_step if error < _MAX_ERROR * math.sqrt(2 * size) else None


def scipy_transform(samples: Samples, size: int, hop: int, limit: float) -> Samples:
    if len(samples) < size:
        return np.empty((0, size), np.complex64)
    if limit < math.inf:
        within = np.abs(samples.view(np.float32)) <= np.float32(limit)
        if not within.all():
            samples = np.where(within[::2] & within[1::2], samples, np.complex64(0))
    return scipy.fft.fft(sliding_window_view(samples, size)[::hop])


def _trial_noise(size: int) -> Samples:
    count = max(size, _TRIAL_SAMPLES)
    return np.random.default_rng(0).standard_normal(2 * count, np.float32).view(np.complex64)


def _cost_s(work: Callable[[], object]) -> float:
    """The least CPU time of a few runs, which other processes do not add to."""
    costs_s = []
    for _ in range(_TRIALS):
        before_s = time.thread_time()
        work()
        costs_s.append(time.thread_time() - before_s)
    return min(costs_s)
