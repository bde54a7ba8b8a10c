"""Cuts the band that can hold a ring alert out of the radio's: a mixer, and a polyphase decimator.

The filter is symmetric and its delay is taken out, so band sample n lies exactly n / rate_hz after the first
input sample. The band's rate is 380 to 760 kS/s, unless the radio's is lower.
"""

from collections.abc import Iterator

import numpy as np

from orbcore.arrays import Floats, Samples, vector_kernel
from orbcore.errors import InputError
from orbcore.iridium.waveform import HALF_BANDWIDTH_HZ, MAX_OFFSET_HZ
from orbcore.messages.receiver import StreamInfo
from orbcore.signals.iridium import IRIDIUM, RING_ALERT_HZ

MIN_SAMPLE_RATE_HZ, MAX_SAMPLE_RATE_HZ = 190e3, 20e6
MAX_SAMPLE = 1e12  # Beyond it, powers would overflow. Such a sample counts as 0, as NaN does.
BATCH_SAMPLES = 6144  # Of the band. Few enough to stay in the processor's cache.

# With these, the filter is flat to 147 kHz or more, and what aliases into that is 60 dB down.
_MIN_BAND_RATE_HZ = 380e3
_BRANCH_TAPS = 16
_KAISER_BETA = 5.65


class Downconverter:
    def __init__(self, info: StreamInfo) -> None:
        channel_hz = RING_ALERT_HZ - info.center_frequency_hz
        _check_band(info, channel_hz)
        self._decimation = max(int(info.sample_rate_hz / _MIN_BAND_RATE_HZ), 1)
        self.rate_hz = info.sample_rate_hz / self._decimation
        # The mixer turns a whole number of times in a batch, so that one table serves them all.
        cycles = round(channel_hz / self.rate_hz * BATCH_SAMPLES) / BATCH_SAMPLES
        self.channel_hz = channel_hz - cycles * self.rate_hz  # Where the nominal frequency lies in the band.
        edge_hz = info.sample_rate_hz / 2 - HALF_BANDWIDTH_HZ
        self.search_hz = (
            self.channel_hz + max(-MAX_OFFSET_HZ, -edge_hz - channel_hz),
            self.channel_hz + min(MAX_OFFSET_HZ, edge_hz - channel_hz),
        )
        self._mixer = _turns(cycles * np.arange(BATCH_SAMPLES + _BRANCH_TAPS))
        self._branch_turns = _turns(cycles * np.arange(self._decimation) / self._decimation)
        self._overlap = _BRANCH_TAPS * self._decimation
        times = np.arange(self._overlap) / self._decimation - _BRANCH_TAPS / 2
        taps = np.sinc(times) * np.kaiser(self._overlap + 1, _KAISER_BETA)[:-1] / self._decimation
        self._branches = np.ascontiguousarray(taps.reshape(_BRANCH_TAPS, -1).T, np.float32)
        self._buffer = np.zeros(BATCH_SAMPLES * self._decimation + self._overlap, np.complex64)
        self._filled = self._overlap // 2

    def push(self, samples: Samples) -> Iterator[Samples]:
        """Batches of the input, whose bounds depend on the count alone. Each is good until the next."""
        while len(samples):
            taken = samples[: len(self._buffer) - self._filled]
            samples = samples[len(taken) :]
            self._buffer[self._filled : self._filled + len(taken)] = taken
            self._filled += len(taken)
            if self._filled == len(self._buffer):
                yield self._buffer
                self._filled = self._overlap
                self._buffer[: self._overlap] = self._buffer[-self._overlap :]

    def convert(self, batch: Samples, mirrored: bool, band: Samples) -> None:
        """Fill `band`. Mirrored, it is what it would be with I and Q swapped."""
        _decimate(batch, self._mixer, self._branch_turns, self._branches, mirrored, band)


def _turns(cycles: Floats) -> Samples:
    return np.exp(-2j * np.pi * cycles).astype(np.complex64)


def _check_band(info: StreamInfo, channel_hz: float) -> None:
    rate_hz = info.sample_rate_hz
    if not MIN_SAMPLE_RATE_HZ <= rate_hz <= MAX_SAMPLE_RATE_HZ:
        raise InputError(
            f"Iridium needs {MIN_SAMPLE_RATE_HZ / 1e3:g} kS/s to {MAX_SAMPLE_RATE_HZ / 1e6:g} MS/s, not "
            f"{rate_hz:g} Hz; check the rate (--rate, in samples per second)"
        )
    if abs(channel_hz) > rate_hz / 2 - HALF_BANDWIDTH_HZ:
        low_mhz, high_mhz = ((info.center_frequency_hz + side * rate_hz / 2) / 1e6 for side in (-1, 1))
        raise InputError(
            f"the samples cover {low_mhz:.3f} to {high_mhz:.3f} MHz, which misses Iridium's ring alerts at "
            f"{RING_ALERT_HZ / 1e6:.3f} MHz; tune to {IRIDIUM.default_center_hz / 1e6:g}e6 at "
            f"{IRIDIUM.default_sample_rate_hz / 1e6:g}e6 samples a second, or check --center"
        )


@vector_kernel
def _decimate(
    batch: Samples, mixer: Samples, branch_turns: Samples, branches: Floats, conjugate: bool, band: Samples
) -> None:
    """A branch at a time, since then the real taps act on I and Q alike, along the whole batch."""
    branch = np.empty(len(mixer), np.complex64)
    parts, totals = branch.view(np.float32), band.view(np.float32)
    sign, limit, zero = np.float32(-1 if conjugate else 1), np.float32(MAX_SAMPLE), np.float32(0)
    totals[:] = 0
    for phase in range(len(branches)):
        taps, turn = branches[phase], branch_turns[phase]
        for i in range(len(branch)):
            branch[i] = batch[np.uint64(i * len(branches) + phase)]
        for i in range(len(branch)):
            real, imag = branch[i].real, branch[i].imag
            real, imag = (real, sign * imag) if abs(real) + abs(imag) < limit else (zero, zero)
            branch[i] = np.complex64(complex(real, imag)) * (turn * mixer[i])
        for i in range(len(totals)):
            total = totals[i]
            for k in range(_BRANCH_TAPS):
                total += taps[k] * parts[i + 2 * k]
            totals[i] = total
