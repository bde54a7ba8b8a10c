"""One overlap-save FFT of the whole band, from which any number of narrow channels are cut.

A channel costs a 512-point inverse FFT per block, whatever the input rate. Its filter is applied to the
bins and has zero phase, so channel sample n lies exactly n / rate_hz after the first input sample.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from orbcore.arrays import Floats, Ints, Samples, vector_kernel
from orbcore.orbcomm.signal import ROLL_OFF, SYMBOL_RATE_HZ

ROW_SAMPLES = 512  # What a block gives each channel: about four samples per symbol.
MARGIN_SAMPLES = 32  # At each end of a row, where the filter wraps around.
HOP_SAMPLES = ROW_SAMPLES - 2 * MARGIN_SAMPLES
CHUNK_BLOCKS = 4
CHUNK_SAMPLES = CHUNK_BLOCKS * HOP_SAMPLES
HALF_BANDWIDTH_HZ = SYMBOL_RATE_HZ * (1 + ROLL_OFF) / 2

_MARGINS_PER_ROW = ROW_SAMPLES // MARGIN_SAMPLES
_DC_MEMORY_CHUNKS = 20
_PROBES = 256
_IMPULSE_RATIO = 2.5  # Over the size that nine samples in ten stay under: 5.4 sigma of noise.
_LARGEST_SAMPLE = 1e12  # Beyond it, powers would overflow.
_GROUP = 512


class Chunk(NamedTuple):
    """The unit of work, about 0.1 s. Its bounds depend on the sample count alone."""

    first: int  # The channel sample with which it starts.
    length: float  # In channel samples: CHUNK_SAMPLES, except at the end of the stream.
    spectra: Samples  # (CHUNK_BLOCKS, fft_size)
    probe: Samples  # A few of its input samples, evenly spread.

    def mirrored(self) -> "Chunk":
        """What it would have been with the sign of Q changed."""
        return self._replace(spectra=np.roll(self.spectra[:, ::-1], 1, axis=1).conj())


class Channelizer:
    def __init__(self, sample_rate_hz: float) -> None:
        _keep_scratch_memory()
        least_margin = math.ceil(sample_rate_hz * MARGIN_SAMPLES / (4 * SYMBOL_RATE_HZ))
        self._margin = scipy.fft.next_fast_len(least_margin, real=True)
        self.fft_size = _MARGINS_PER_ROW * self._margin
        self.bin_hz = sample_rate_hz / self.fft_size
        self.rate_hz = ROW_SAMPLES * self.bin_hz
        self.matched_filter = self.response()
        self._hop = self.fft_size - 2 * self._margin
        self._buffer = np.zeros(CHUNK_BLOCKS * self._hop + 2 * self._margin, np.complex64)
        self._blocks = sliding_window_view(self._buffer, self.fft_size)[:: self._hop]
        self._filled = self._margin
        self._chunks = 0
        self._sums: deque[complex] = deque(maxlen=_DC_MEMORY_CHUNKS)
        self._dc = 0j
        self._usual_size = 0.0

    @property
    def taken_s(self) -> float:
        """The length of all the samples pushed so far."""
        samples = self._chunks * CHUNK_BLOCKS * self._hop + self._filled - self._margin
        return samples / self.fft_size / self.bin_hz

    def response(self, slack_hz: float = 0.0) -> Floats:
        """The root-raised-cosine filter over the bins about a channel's centre, widened on each side."""
        reach = int((HALF_BANDWIDTH_HZ + slack_hz) / self.bin_hz)
        inside_hz = HALF_BANDWIDTH_HZ + slack_hz - self.bin_hz * np.abs(np.arange(-reach, reach + 1))
        return np.sin(np.pi / 2 * np.minimum(inside_hz / (ROLL_OFF * SYMBOL_RATE_HZ), 1)).astype(np.float32)

    def push(self, samples: Samples) -> Iterator[Chunk]:
        while len(samples):
            taken = samples[: len(self._buffer) - self._filled]
            self._buffer[self._filled : self._filled + len(taken)] = taken
            self._filled += len(taken)
            samples = samples[len(taken) :]
            if self._filled == len(self._buffer):
                yield self._transform()

    def flush(self) -> Iterator[Chunk]:
        while self._filled > self._margin:
            self._buffer[self._filled :] = self._dc / self.fft_size
            yield self._transform()

    def _transform(self) -> Chunk:
        probe = self._buffer[:: len(self._buffer) // _PROBES | 1].copy()
        self._blank_impulses(probe)
        spectra = scipy.fft.fft(self._blocks)
        # Taking bin 0's running median away removes the DC spike, and under 1 Hz of a carrier on it.
        self._sums.append(sum(spectra[:, 0].tolist()) / CHUNK_BLOCKS)
        self._dc = complex(median(z.real for z in self._sums), median(z.imag for z in self._sums))
        spectra[:, 0] -= self._dc
        length = min(CHUNK_SAMPLES, (self._filled - self._margin) * ROW_SAMPLES / self.fft_size)
        chunk = Chunk(self._chunks * CHUNK_SAMPLES, float(length), spectra, probe)
        self._buffer[: 2 * self._margin] = self._buffer[-2 * self._margin :]
        self._filled -= CHUNK_BLOCKS * self._hop
        self._chunks += 1
        return chunk

    def _blank_impulses(self, probe: Samples) -> None:
        """An impulse is a few samples long here, but would be several symbols long in a channel."""
        sizes = np.abs(probe)
        sizes = np.sort(sizes[(sizes > 0) & (sizes < _LARGEST_SAMPLE)])
        before, self._usual_size = self._usual_size, float(sizes[len(sizes) * 9 // 10]) if len(sizes) else 0.0
        limit = _IMPULSE_RATIO * max(before, self._usual_size) or _LARGEST_SAMPLE
        _blank(self._buffer.view(np.float32), np.float32(limit))


def extract(chunk: Chunk, bins: Sequence[int], response: Floats, weights: Floats) -> Samples:
    """The channels centred on `bins`, as (channel, block, ROW_SAMPLES), margins included.

    Channel sample n has been multiplied by exp(-2j pi bin n / ROW_SAMPLES). `weights` scales each bin.
    """
    rows = np.zeros((len(bins), CHUNK_BLOCKS, ROW_SAMPLES), np.complex64)
    _gather(chunk.spectra, weights, np.array(bins, np.int64), response, chunk.first, rows)
    return scipy.fft.ifft(rows, overwrite_x=True)


def _keep_scratch_memory() -> None:
    """glibc would hand the FFT's scratch back to the kernel after every call, which triples its cost.

    Freeing one large block raises the size from which it does so: see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(24 << 20, np.uint8)


@vector_kernel
def _blank(values: Floats, limit: float) -> None:
    """Zero each sample whose I or Q is beyond the limit, or is not a number."""
    for start in range(0, len(values), _GROUP):
        group = values[start : start + _GROUP]
        within = True
        for i in range(len(group)):
            within &= abs(group[i]) <= limit
        if not within:
            for i in range(0, len(group), 2):
                if not (abs(group[i]) <= limit and abs(group[i + 1]) <= limit):
                    group[i] = group[i + 1] = 0


@vector_kernel
def _gather(
    spectra: Samples, weights: Floats, bins: Ints, response: Floats, first: int, rows: Samples
) -> None:
    size, reach = spectra.shape[1], len(response) // 2
    for channel in range(len(bins)):
        for block in range(len(spectra)):
            start = first + block * HOP_SAMPLES - MARGIN_SAMPLES
            angle = -2 * math.pi * (bins[channel] * start % ROW_SAMPLES) / ROW_SAMPLES
            turn = np.complex64(complex(math.cos(angle), math.sin(angle)) / size)
            done = 0
            while done < len(response):  # In runs that wrap around neither the band nor the row.
                source, target = (bins[channel] - reach + done) % size, (done - reach) % ROW_SAMPLES
                count = min(len(response) - done, size - source, ROW_SAMPLES - target)
                taken, put = spectra[block, source:], rows[channel, block, target:]
                shape, scale = response[done:], weights[source:]
                for i in range(count):
                    put[i] = taken[i] * turn * (shape[i] * scale[i])
                done += count
