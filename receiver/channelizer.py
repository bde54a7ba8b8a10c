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

from orbcore.arrays import Floats, Ints, Samples, kernel
from orbcore.orbcomm.signal import ROLL_OFF, SYMBOL_RATE_HZ

ROW_SAMPLES = 512  # What a block gives each channel: about four samples per symbol.
MARGIN_SAMPLES = 32  # At each end of a row, where the filter wraps around.
HOP_SAMPLES = ROW_SAMPLES - 2 * MARGIN_SAMPLES
CHUNK_BLOCKS = 4
CHUNK_SAMPLES = CHUNK_BLOCKS * HOP_SAMPLES
HALF_BANDWIDTH_HZ = SYMBOL_RATE_HZ * (1 + ROLL_OFF) / 2

_MARGINS_PER_ROW = ROW_SAMPLES // MARGIN_SAMPLES
_DC_MEMORY_CHUNKS = 20


class Chunk(NamedTuple):
    """The unit of work, about 0.1 s. Its bounds depend on the sample count alone."""

    first: int  # The channel sample with which it starts.
    length: float  # In channel samples: CHUNK_SAMPLES, except at the end of the stream.
    spectra: Samples  # (CHUNK_BLOCKS, fft_size)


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
        self._all_bins = np.ones(self.fft_size, np.float32)
        self._filled = self._margin
        self._chunks = 0
        self._sums: deque[complex] = deque(maxlen=_DC_MEMORY_CHUNKS)
        self._dc = 0j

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

    def extract(
        self, chunk: Chunk, bins: Sequence[int], response: Floats, weights: Floats | None = None
    ) -> Samples:
        """The channels centred on `bins`, as (channel, block, ROW_SAMPLES), margins included.

        Channel sample n has been multiplied by exp(-2j pi bin n / ROW_SAMPLES). `weights` scales each bin.
        """
        rows = np.zeros((len(bins), CHUNK_BLOCKS, ROW_SAMPLES), np.complex64)
        weights = self._all_bins if weights is None else weights
        _gather(chunk.spectra, weights, np.array(bins, np.int64), response, chunk.first, rows)
        return scipy.fft.ifft(rows, overwrite_x=True)

    def _transform(self) -> Chunk:
        spectra = scipy.fft.fft(self._blocks)
        if not np.isfinite(spectra[:, 0]).all():  # Bin 0 is the sum of all samples.
            self._buffer[~(np.abs(self._buffer) < 1e15)] = 0
            spectra = scipy.fft.fft(self._blocks)
        # Taking bin 0's running median away removes the DC spike, and under 1 Hz of a carrier on it.
        self._sums.append(complex(spectra[:, 0].sum()) / CHUNK_BLOCKS)
        self._dc = complex(median(z.real for z in self._sums), median(z.imag for z in self._sums))
        spectra[:, 0] -= self._dc
        length = min(CHUNK_SAMPLES, (self._filled - self._margin) * ROW_SAMPLES / self.fft_size)
        chunk = Chunk(self._chunks * CHUNK_SAMPLES, float(length), spectra)
        self._buffer[: 2 * self._margin] = self._buffer[-2 * self._margin :]
        self._filled -= CHUNK_BLOCKS * self._hop
        self._chunks += 1
        return chunk


def _keep_scratch_memory() -> None:
    """glibc would hand the FFT's scratch back to the kernel after every call, which triples its cost.

    Freeing one large block raises the size from which it does so: see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(24 << 20, np.uint8)


@kernel
def _gather(
    spectra: Samples, weights: Floats, bins: Ints, response: Floats, first: int, rows: Samples
) -> None:
    size, reach = spectra.shape[1], len(response) // 2
    for channel in range(len(bins)):
        for block in range(len(spectra)):
            start = first + block * HOP_SAMPLES - MARGIN_SAMPLES
            angle = -2 * math.pi * (bins[channel] * start % ROW_SAMPLES) / ROW_SAMPLES
            turn = np.complex64(complex(math.cos(angle), math.sin(angle)) / size)
            source = (bins[channel] - reach) % size
            for i in range(len(response)):
                gain = response[i] * weights[source]
                rows[channel, block, (i - reach) % ROW_SAMPLES] = spectra[block, source] * turn * gain
                source = source + 1 if source + 1 < size else 0
