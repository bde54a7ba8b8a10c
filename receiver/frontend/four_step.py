"""A single-precision FFT that works on eight columns at once. It is the receiver's largest cost.

The four-step method: a row of N = H x W samples is seen as a matrix, whose columns are transformed, turned by
twiddles, transposed and transformed again. Eight columns fit in the first-level cache at any size.
Van Loan, Computational Frameworks for the Fast Fourier Transform.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from orbcore.arrays import Floats, Ints, Samples
from receiver.frontend.lanes import (
    LANES,
    blank,
    load,
    load_samples,
    load_transposed,
    prefetch,
    store,
    store_samples,
    times_j,
)
from receiver.kernels import folder_kernel

_STEP = 2 * LANES  # Floats in one value.
_MAX_RADIX = 7


def four_step(samples: Samples, size: int, hop: int, limit: float) -> Samples:
    """As `fft.sliding_fft`, for contiguous samples and a fast size."""
    return _four_step(samples, hop, limit, *_plan(size))


class _Plan(NamedTuple):
    roots_down: Samples
    places_down: Ints
    roots_across: Samples
    places_across: Ints
    group_twiddles: Samples  # A twiddle is that of its group of columns, times that of its lane.
    lane_twiddles: Samples


@cache
def _plan(size: int) -> _Plan:
    height = min(4 ** round(math.log(size, 16)), (size & -size) // LANES)
    bins = np.arange(height)
    groups = _turns(np.outer(np.arange(0, size // height, LANES), bins) / size)
    return _Plan(
        *_column_plan(height),
        *_column_plan(size // height),
        groups,
        _turns(np.outer(bins, range(LANES)) / size),
    )


def _column_plan(length: int) -> tuple[Samples, Ints]:
    """The roots of unity, and the place at which `_transform` leaves each bin."""
    places, digits, span = np.zeros(length, np.int64), np.arange(length), length
    while span > 1:
        radix = 4 if span % 4 == 0 else 2 if span % 2 == 0 else span
        span //= radix
        places += digits % radix * span * _STEP
        digits //= radix
    return _turns(np.arange(length) / length), places


def _turns(cycles: Floats) -> Samples:
    return np.exp(-2j * np.pi * cycles).astype(np.complex64)


@folder_kernel
def _scratch(count: int) -> Floats:
    """Room for so many values, starting on a cache line."""
    room = np.empty((count + 1) * _STEP, np.float32)
    return room[_STEP - np.int64(room.ctypes.data) // 4 % _STEP :]


@folder_kernel
def _butterfly(work: Floats, place: int, gap: int) -> tuple[Any, Any, Any, Any]:
    a, b = load(work, place), load(work, place + gap)
    c, d = load(work, place + 2 * gap), load(work, place + 3 * gap)
    a, b, c, d = a + c, b + d, a - c, times_j(b - d)
    return a + b, c - d, a - b, c + d


@folder_kernel
def _transform(work: Floats, roots: Samples) -> None:
    """In place, by decimation in frequency. An odd factor comes last, and uses the room after the values."""
    span, stride, end = len(roots), 1, len(roots) * _STEP
    while span % 4 == 0 and span > 4:
        gap = span // 4 * _STEP
        for block in range(stride):
            for k in range(span // 4):
                place = 4 * gap * block + k * _STEP
                a, b, c, d = _butterfly(work, place, gap)
                store(work, place, a)
                store(work, place + gap, b * roots[np.uint64(k * stride)])
                store(work, place + 2 * gap, c * roots[np.uint64(2 * k * stride)])
                store(work, place + 3 * gap, d * roots[np.uint64(3 * k * stride)])
        span, stride = span // 4, stride * 4
    if span == 4:
        for place in range(0, end, 4 * _STEP):
            values = _butterfly(work, place, _STEP)
            for i in range(4):
                store(work, place + i * _STEP, values[i])
        return
    if span % 2 == 0:
        gap = span // 2 * _STEP
        for block in range(stride):
            for k in range(span // 2):
                place = 2 * gap * block + k * _STEP
                a, b = load(work, place), load(work, place + gap)
                store(work, place, a + b)
                store(work, place + gap, (a - b) * roots[np.uint64(k * stride)])
        span, stride = span // 2, stride * 2
    for block in range(stride if span > 1 else 0):
        for n in range(span):
            store(work, end + n * _STEP, load(work, (block * span + n) * _STEP))
        for m in range(span):
            total, turn = load(work, end), 0
            for n in range(1, span):
                turn += m if turn + m < span else m - span
                total = total + load(work, end + n * _STEP) * roots[np.uint64(turn * stride)]
            store(work, (block * span + m) * _STEP, total)


@folder_kernel
def _four_step(
    samples: Samples,
    hop: int,
    limit: float,
    roots_down: Samples,
    places_down: Ints,
    roots_across: Samples,
    places_across: Ints,
    group_twiddles: Samples,
    lane_twiddles: Samples,
) -> Samples:
    height, width = len(roots_down), len(roots_across)
    size, rows = height * width, max((len(samples) - height * width) // hop + 1, 0)
    out = _scratch(rows * size // LANES)[: 2 * rows * size]
    work, pitch = _scratch(max(height, width) + _MAX_RADIX), 2 * height
    limits = np.complex64(complex(limit, limit))
    for row in range(rows):
        for group in range(width // LANES):
            for i in range(height):
                value = load_samples(samples, 2 * (row * hop + i * width + group * LANES))
                store(work, i * _STEP, blank(value, limits))
                prefetch(out, (row * width + group * LANES) * pitch + i * _STEP)  # Where these columns go.
            _transform(work, roots_down)
            for k in range(height):  # In tiles of eight, each where the second half will write its result.
                twiddles = load_samples(lane_twiddles, k * _STEP) * group_twiddles[group, k]
                place = (row * width + group * LANES + k % LANES) * pitch + k // LANES * _STEP
                store(out, place, load(work, places_down[k]) * twiddles)
        for group in range(height // LANES):
            first = row * width * pitch + group * _STEP
            for i in range(0, width, LANES):
                for lane, value in enumerate(load_transposed(out, first + i * pitch, pitch)):
                    store(work, (i + lane) * _STEP, value)
            _transform(work, roots_across)
            for k in range(width):
                store_samples(out, first + k * pitch, load(work, places_across[k]))
    return out.view(np.complex64).reshape(rows, size)
