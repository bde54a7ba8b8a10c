"""Cuts the band that can hold a ring alert out of the radio's, by overlap-save.

The filter is applied to the bins and has zero phase, so band sample n lies exactly n / rate_hz after the
first input sample. The band's rate is near 375 kS/s whatever the radio's is.
"""

from collections.abc import Iterator

import numpy as np

from orbcore.arrays import Floats, Ints, Samples, vector_kernel
from orbcore.errors import InputError
from orbcore.iridium.waveform import HALF_BANDWIDTH_HZ, MAX_OFFSET_HZ
from orbcore.messages.receiver import StreamInfo
from orbcore.signals.iridium import IRIDIUM, RING_ALERT_HZ
from receiver.frontend.fft import aligned_samples, fast_size, fft, sliding_fft

MIN_SAMPLE_RATE_HZ, MAX_SAMPLE_RATE_HZ = 100e3, 20e6

_WIDEST_BIN_HZ = 250.0
_MIN_BAND_RATE_HZ = 350e3
_MARGINS = 32  # A row's ends, where the filter wraps around, are each one part in this.
_BATCH_ROWS = 8  # Few enough to stay in the processor's cache.
_TAPER_HZ = 12e3
_MAX_SAMPLE = 1e12  # Beyond it, powers would overflow.


class Downconverter:
    def __init__(self, info: StreamInfo) -> None:
        channel_hz = RING_ALERT_HZ - info.center_frequency_hz
        _check_band(info, channel_hz)
        self._size = fast_size(info.sample_rate_hz / _WIDEST_BIN_HZ)
        bin_hz = info.sample_rate_hz / self._size
        self.row_samples = fast_size(_MIN_BAND_RATE_HZ / bin_hz)
        self.rate_hz = self.row_samples * bin_hz
        # This bin turns a whole number of times in a margin, so the rows join with no step in phase.
        center_bin = _MARGINS * round(channel_hz / bin_hz / _MARGINS)
        self.channel_hz = channel_hz - center_bin * bin_hz  # Where the nominal frequency lies in the band.
        edge_hz = info.sample_rate_hz / 2 - HALF_BANDWIDTH_HZ
        self.search_hz = (
            self.channel_hz + max(-MAX_OFFSET_HZ, -edge_hz - channel_hz),
            self.channel_hz + min(MAX_OFFSET_HZ, edge_hz - channel_hz),
        )
        # The bins go in backwards, so that the forward transform inverts them.
        offsets = -np.fft.fftfreq(self.row_samples, 1 / self.row_samples).round().astype(np.int64)
        bins = center_bin + offsets
        inside_hz = bin_hz * np.minimum(self.row_samples / 2 - np.abs(offsets), self._size / 2 - np.abs(bins))
        taper = np.sin(np.pi / 2 * np.clip(inside_hz / _TAPER_HZ, 0, 1)) ** 2
        self._gains = (taper / self._size).astype(np.float32)
        self._bins = {
            False: (bins % self._size).astype(np.uint32),
            True: (-bins % self._size).astype(np.uint32),
        }
        self._margin = self._size // _MARGINS
        self._hop = self._size - 2 * self._margin
        self._buffer = aligned_samples(_BATCH_ROWS * self._hop + 2 * self._margin)
        self._filled = self._margin

    def push(self, samples: Samples) -> Iterator[Samples]:
        """Batches of spectra as (row, bin), each of about 30 ms. Their bounds depend on the count alone."""
        while len(samples):
            taken = samples[: len(self._buffer) - self._filled]
            samples = samples[len(taken) :]
            self._buffer[self._filled : self._filled + len(taken)] = taken
            self._filled += len(taken)
            if self._filled == len(self._buffer):
                spectra = sliding_fft(self._buffer, self._size, self._hop, _MAX_SAMPLE)
                self._filled = 2 * self._margin
                self._buffer[: self._filled] = self._buffer[-self._filled :]
                yield spectra

    def band(self, spectra: Samples, mirrored: bool) -> Samples:
        """A batch's band samples, in rows. Mirrored, they are what they would be with I and Q swapped."""
        rows = fft(_gather(spectra, self._bins[mirrored], self._gains, mirrored))
        margin = self.row_samples // _MARGINS
        return rows[:, margin:-margin]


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
def _gather(spectra: Samples, bins: Ints, gains: Floats, conjugate: bool) -> Samples:
    rows = np.empty((len(spectra), len(bins)), np.complex64)
    sign = np.float32(-1 if conjugate else 1)
    for row in range(len(spectra)):
        for i in range(len(bins)):
            value = spectra[row, bins[i]]
            rows[row, i] = complex(value.real * gains[i], value.imag * gains[i] * sign)
    return rows
