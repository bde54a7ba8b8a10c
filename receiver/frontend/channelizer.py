"""One overlap-save FFT of the whole band, from which any number of narrow channels are cut.

A channel costs a 512-point inverse FFT per block, whatever the input rate. Its filter is applied to the
bins and has zero phase, so channel sample n lies exactly n / rate_hz after the first input sample. For
overlap-save, see Oppenheim and Schafer, Discrete-Time Signal Processing.
"""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future
from typing import NamedTuple

import numpy as np

from orbcore.arrays import Floats, Ints, Samples, kernel, vector_kernel
from orbcore.orbcomm.signal import ROLL_OFF, SYMBOL_RATE_HZ
from receiver.frontend.fft import aligned_samples, fast_size, fft, sliding_fft

ROW_SAMPLES = 512  # What a block gives each channel: about four samples per symbol.
MARGIN_SAMPLES = 32  # At each end of a row, where the filter wraps around.
HOP_SAMPLES = ROW_SAMPLES - 2 * MARGIN_SAMPLES
CHUNK_BLOCKS = 4
STANDBY_CHUNKS = 5  # On standby, one in so many is transformed: about two a second.
CHUNK_SAMPLES = CHUNK_BLOCKS * HOP_SAMPLES
HALF_BANDWIDTH_HZ = SYMBOL_RATE_HZ * (1 + ROLL_OFF) / 2

_WIDEST_BIN_HZ = 40.0  # So a channel has 16 to 20 kS/s, in which its square's lines do not alias.
_DC_MEMORY_CHUNKS = 20  # A carrier that sweeps through zero is gone from the bin sooner.
_PROBES = 256
_IMPULSE_RATIO = 2.5  # Over the size that nine samples in ten stay under: 5.4 sigma of noise.
_MAX_SAMPLE = 1e12  # Beyond it, powers would overflow.
_NO_SAMPLES = np.empty(0, np.complex64)


class Chunk(NamedTuple):
    """The unit of work, about 0.1 s. Its bounds depend on the sample count alone."""

    first: int  # The channel sample with which it starts.
    length: float  # In channel samples: CHUNK_SAMPLES, except at the end of the stream.
    spectra: Samples  # (CHUNK_BLOCKS, fft_size), or empty if it was passed over on standby.
    probe: Samples  # A few of its input samples, evenly spread.

    def mirrored(self) -> "Chunk":
        """What it would have been with the sign of Q changed."""
        return self._replace(spectra=np.roll(self.spectra[:, ::-1], 1, axis=1).conj())


class Channelizer:
    """With a `worker`, each chunk is transformed there while the caller works on the one before."""

    def __init__(self, sample_rate_hz: float, worker: Executor | None = None) -> None:
        _keep_scratch_memory()
        self.fft_size = fast_size(sample_rate_hz / _WIDEST_BIN_HZ)
        self._margin = self.fft_size * MARGIN_SAMPLES // ROW_SAMPLES
        self.bin_hz = sample_rate_hz / self.fft_size
        self.rate_hz = ROW_SAMPLES * self.bin_hz
        self.matched_filter = self.response()
        # From the noise power in a bin to that in a channel.
        self.noise_gain = float((self.matched_filter**2).sum()) / (self.fft_size * ROW_SAMPLES) ** 2
        self._hop = self.fft_size - 2 * self._margin
        self._buffer = aligned_samples(CHUNK_BLOCKS * self._hop + 2 * self._margin)
        self._worker, self._spare = worker, aligned_samples(len(self._buffer) if worker else 0)
        self._pending: Future[Chunk] | None = None
        self._filled = self._margin
        self._chunks = 0
        self._dc_history, self._dc_count = np.zeros((2, _DC_MEMORY_CHUNKS)), 0  # A ring, of I and of Q.
        self._dc = 0j
        self._usual_size = 0.0
        self._standby_from: int | None = None  # The number of the first chunk that is passed over.
        self._passing_over = False  # The chunk that is being filled.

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

    def stand_by(self, latest: Chunk) -> None:
        """Transform only one chunk in STANDBY_CHUNKS, from the second after this: a worker has the next."""
        self._standby_from = latest.first // CHUNK_SAMPLES + 2

    def resume(self) -> None:
        """Transform every chunk again. Call it on a chunk that came after one that was passed over."""
        self._standby_from = None

    def push(self, samples: Samples) -> Iterator[Chunk]:
        while len(samples):
            taken = samples[: len(self._buffer) - self._filled]
            # Of a chunk that is passed over, only the overlap with the next is needed.
            unused = max(CHUNK_BLOCKS * self._hop - self._filled, 0) if self._passing_over else 0
            self._buffer[self._filled + unused : self._filled + len(taken)] = taken[unused:]
            self._filled += len(taken)
            samples = samples[len(taken) :]
            if self._filled == len(self._buffer):
                yield from self._next_chunks()

    def catch_up(self) -> Iterator[Chunk]:
        """The chunk that the worker has in hand."""
        if pending := self._pending:
            self._pending = None
            yield self._without_dc(pending.result())

    def flush(self) -> Iterator[Chunk]:
        yield from self.catch_up()
        while self._filled > self._margin:
            self._buffer[self._filled :] = self._dc / self.fft_size
            yield from self._next_chunks()
            yield from self.catch_up()

    def _next_chunks(self) -> Iterator[Chunk]:
        """On standby the worker is not left with a chunk, so that `resume` acts alike with and without it."""
        yield from self._transform()
        if self._standby_count():
            yield from self.catch_up()  # The caller may resume on it.
        self._passing_over = self._standby_count() % STANDBY_CHUNKS > 0

    def _standby_count(self) -> int:
        """Which chunk of this standby is being filled, from 1. Otherwise 0."""
        return 0 if self._standby_from is None else max(self._chunks - self._standby_from + 1, 0)

    def _transform(self) -> list[Chunk]:
        full, first = self._buffer, self._chunks * CHUNK_SAMPLES
        length = float(min(CHUNK_SAMPLES, (self._filled - self._margin) * ROW_SAMPLES / self.fft_size))
        if self._passing_over:
            chunks = [Chunk(first, length, _NO_SAMPLES.reshape(0, self.fft_size), _NO_SAMPLES)]
        else:
            probe = full[:: len(full) // _PROBES | 1].copy()
            limit = self._impulse_limit(probe)

            def transform() -> Chunk:
                return Chunk(first, length, sliding_fft(full, self.fft_size, self._hop, limit), probe)

            if self._worker:
                chunks = list(self.catch_up())
                self._pending, self._buffer, self._spare = self._worker.submit(transform), self._spare, full
            else:
                chunks = [self._without_dc(transform())]
        self._buffer[: 2 * self._margin] = full[-2 * self._margin :]
        self._filled -= CHUNK_BLOCKS * self._hop
        self._chunks += 1
        return chunks

    def _without_dc(self, chunk: Chunk) -> Chunk:
        """Taking bin 0's running median away removes the DC spike, and under 1 Hz of a carrier on it."""
        self._dc = _remove_dc(chunk.spectra, self._dc_history, self._dc_count)
        self._dc_count += 1
        return chunk

    def _impulse_limit(self, probe: Samples) -> float:
        """An impulse is a few samples long here, but would be several symbols long in a channel."""
        before, self._usual_size = self._usual_size, _ninth_decile(probe)
        return _IMPULSE_RATIO * max(before, self._usual_size) or _MAX_SAMPLE


def extract(chunk: Chunk, bins: Sequence[int], response: Floats, weights: Floats) -> Samples:
    """The channels centred on `bins`, as (channel, block, ROW_SAMPLES), margins included.

    Channel sample n has been multiplied by exp(-2j pi bin n / ROW_SAMPLES). `weights` scales each bin.
    """
    rows = np.zeros((len(bins), CHUNK_BLOCKS, ROW_SAMPLES), np.complex64)
    _gather(chunk.spectra, weights, np.array(bins, np.int64), response, chunk.first, rows)
    return fft(rows)


def _keep_scratch_memory() -> None:
    """glibc would hand the FFT's scratch back to the kernel after every call, which triples its cost.

    Freeing one large block raises the size from which it does so: see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(24 << 20, np.uint8)


@kernel
def _remove_dc(spectra: Samples, history: Floats, count: int) -> complex:
    """`count` chunks have been put in the history before this one."""
    mean = 0j
    for block in range(CHUNK_BLOCKS):
        mean += spectra[block, 0] / np.float32(CHUNK_BLOCKS)
    history[0, count % _DC_MEMORY_CHUNKS], history[1, count % _DC_MEMORY_CHUNKS] = mean.real, mean.imag
    real, imag, known = history[0], history[1], min(count + 1, _DC_MEMORY_CHUNKS)
    low, high = (known - 1) // 2, known // 2
    dc = complex(_ranked(real, known, low), _ranked(imag, known, low)) / 2
    dc += complex(_ranked(real, known, high), _ranked(imag, known, high)) / 2
    for block in range(CHUNK_BLOCKS):
        spectra[block, 0] -= np.complex64(dc)
    return dc


@kernel
def _ninth_decile(probe: Samples) -> float:
    """Of the sizes of the samples, leaving out zeros and what cannot be a sample."""
    sizes, count = np.empty(len(probe)), 0
    for z in probe:
        sizes[count] = math.sqrt(float(z.real) ** 2 + float(z.imag) ** 2)
        count += 0 < sizes[count] < _MAX_SAMPLE
    return _ranked(sizes, count, count * 9 // 10) if count else 0.0


@kernel
def _ranked(values: Floats, count: int, rank: int) -> float:
    """What sorting the first `count` would put at `rank`. For so few, counting is quicker than branching."""
    for i in range(count):
        below = equal = 0
        for j in range(count):
            below += values[j] < values[i]
            equal += values[j] == values[i]
        if below <= rank < below + equal:
            return values[i]
    return math.nan


@vector_kernel
def _gather(
    spectra: Samples, weights: Floats, bins: Ints, response: Floats, first: int, rows: Samples
) -> None:
    """The bins go in backwards, so that the forward transform inverts them."""
    size, reach = spectra.shape[1], len(response) // 2
    for channel in range(len(bins)):
        for block in range(len(spectra)):
            start = first + block * HOP_SAMPLES - MARGIN_SAMPLES
            angle = -2 * math.pi * (bins[channel] * start % ROW_SAMPLES) / ROW_SAMPLES
            turn = np.complex64(complex(math.cos(angle), math.sin(angle)) / (size * ROW_SAMPLES))
            done = 0
            while done < len(response):  # In runs that wrap around neither the band nor the row.
                source, target = (bins[channel] - reach + done) % size, (reach - done) % ROW_SAMPLES
                count = min(len(response) - done, size - source, target + 1)
                taken, put = spectra[block, source:], rows[channel, block, target + 1 - count :]
                shape, scale = response[done:], weights[source:]
                for i in range(count):
                    put[np.uint64(count - 1 - i)] = taken[i] * turn * (shape[i] * scale[i])
                done += count
