"""Finds the tone that starts a burst, and removes the steady ones that would hide it.

The band is transformed in blocks of about 1 ms, so that a burst's 2.56 ms of tone all but fills one. A tone
stands 14 dB higher in its bin than Es/N0, and as far over the data of a burst of the same power.
"""

import cmath
from typing import NamedTuple

import numpy as np

from orbcore.arrays import Floats, Samples, vector_kernel
from receiver.frontend.fft import fft
from receiver.iridium.matched_filter import add_mixed_up

CONTEXT_BLOCKS = 4  # What the test of a block needs on each side of it.

_BLOCK_SIZES = (256, 384, 512, 768)  # Each is quick to transform, and divides a batch.
_MAX_BLOCK_S = 1.37e-3
_GUARD_BINS, _REFERENCE_BINS = 2, 12  # On each side.
# Cell-averaging CFAR: noise exceeds this times the mean of 24 cells with a chance of (1 + 19 / 24)^-24, 1e-6.
_THRESHOLD = 19.0
_MIN_PROMINENCE = 4.0  # Over the same bin just before and after, which a steady tone lacks.
_QUIET_BLOCKS = 22  # As long as a burst, so that some runs of this length have none.
_MIN_SPUR = 2.5  # Over the floor. A weaker one costs a burst under 0.3 dB.
_MAX_SPURS = 6
_MIN_INTERFERENCE = 25.0  # Over the floor. In one bin, this doubles the noise under a burst.
_SPUR_FFT_SIZE = 2048
_MIN_SPUR_COHERENCE = 0.3


class Tone(NamedTuple):
    power: float
    place: int  # The middle of its block, in samples.
    frequency_hz: float


class ToneDetector:
    def __init__(self, rate_hz: float, search_hz: tuple[float, float]) -> None:
        self.block_samples = max(size for size in _BLOCK_SIZES if size <= _MAX_BLOCK_S * rate_hz)
        self._bin_hz = rate_hz / self.block_samples
        low, high = (round(hz / self._bin_hz) for hz in search_hz)
        side = _GUARD_BINS + _REFERENCE_BINS + 1
        self._first_bin, self._bins = low - side, high - low + 2 * side + 1
        self._ones = np.ones(0, np.complex64)
        self.interference_hz: float | None = None  # What `remove_spurs` last had to leave.

    def spectra(self, samples: Samples) -> Samples:
        """(block, bin), over the bins that are searched and their neighbours."""
        return _searched_bins(fft(samples.reshape(-1, self.block_samples)), self._first_bin, self._bins)

    def tones(self, spectra: Samples, first_block: int, floor: float) -> list[Tone]:
        """In all but the blocks of context at each end. The floor only saves testing every cell."""
        return [
            Tone(
                power,
                int((first_block + block + 0.5) * self.block_samples),
                (self._first_bin + at) * self._bin_hz,
            )
            for power, block, at in _peaks(spectra, _THRESHOLD / 2 * floor)
        ]

    def remove_spurs(self, samples: Samples) -> tuple[Samples, float]:
        """Subtract steady tones in place, the DC spike among them. Gives the spectra, and the noise floor."""
        spectra = self.spectra(samples)
        quiet = _quiet_power(spectra)
        floor = float(np.partition(quiet, len(quiet) // 2)[len(quiet) // 2])
        untried = np.ones(len(quiet), bool)
        for _ in range(_MAX_SPURS):
            if quiet[at := int((quiet * untried).argmax())] <= _MIN_SPUR * floor:
                break
            untried[max(at - 1, 0) : at + 2] = False
            if self._subtract_spur(samples, spectra, at):
                spectra = self.spectra(samples)
                quiet = _quiet_power(spectra)
        strong = quiet.max() > _MIN_INTERFERENCE * floor > 0
        self.interference_hz = (self._first_bin + int(quiet.argmax())) * self._bin_hz if strong else None
        return spectra, floor

    def _subtract_spur(self, samples: Samples, spectra: Samples, at: int) -> bool:
        """A tone d bins above bin k gives A exp(j pi d (N - 1) / N) sin(pi d) / sin(pi d / N) in the first
        block of N samples, and turns d cycles from each block to the next.
        """
        column = spectra[:, at].astype(complex)
        sizes = np.abs(column)
        column *= np.minimum(1, 2 * np.median(sizes) / (sizes + 1e-30))  # Bursts would pull the estimate.
        fine = np.abs(np.fft.fft(column, _SPUR_FFT_SIZE))
        peak = int(fine.argmax())
        below, top, above = fine.take([peak - 1, peak, peak + 1], mode="wrap")
        if top**2 <= _MIN_SPUR_COHERENCE * len(column) * np.vdot(column, column).real:
            return False
        offset = ((peak + (above - below) / (2 * (2 * top - above - below))) / _SPUR_FFT_SIZE + 0.5) % 1 - 0.5
        # Half-way between bins, the turning does not show which side it is on.
        beside = np.abs(spectra.take([at - 1, at + 1], axis=1, mode="clip")).sum(axis=0)
        if abs(offset) > 0.4 and (offset > 0) != (beside[1] > beside[0]):
            offset -= np.sign(offset)
        size = self.block_samples
        first = np.vdot(np.exp(2j * np.pi * offset * np.arange(len(column))), column) / len(column)
        response = (
            cmath.exp(1j * np.pi * offset * (size - 1) / size)
            * size
            * np.sinc(offset)
            / np.sinc(offset / size)
        )
        if len(self._ones) < len(samples):
            self._ones = np.ones(len(samples), np.complex64)
        add_mixed_up(samples, self._ones, (self._first_bin + at + offset) / size, complex(-first / response))
        return True


@vector_kernel
def _searched_bins(spectra: Samples, first_bin: int, count: int) -> Samples:
    """In order of frequency."""
    size = spectra.shape[1]
    searched = np.empty((len(spectra), count), np.complex64)
    start = first_bin % size
    unwrapped = min(count, size - start)
    for block in range(len(spectra)):
        head, source, tail = searched[block], spectra[block, start:], searched[block, unwrapped:]
        for i in range(unwrapped):
            head[i] = source[i]
        for i in range(count - unwrapped):
            tail[i] = spectra[block, i]
    return searched


@vector_kernel
def _quiet_power(spectra: Samples) -> Floats:
    """Each bin's mean power over its quietest run of blocks."""
    quiet = np.full(spectra.shape[1], np.inf, np.float32)
    for start in range(0, len(spectra) - _QUIET_BLOCKS + 1, _QUIET_BLOCKS):
        total = np.zeros_like(quiet)
        for block in range(start, start + _QUIET_BLOCKS):
            row = spectra[block]
            for i in range(len(row)):
                total[i] += row[i].real * row[i].real + row[i].imag * row[i].imag
        for i in range(len(quiet)):
            quiet[i] = min(quiet[i], total[i] / _QUIET_BLOCKS)
    return quiet


@vector_kernel
def _power(spectra: Samples, block: int, at: int) -> float:
    """The greater of a bin's power and that half-way to the next, which limits the loss between to 1 dB."""
    on, between = spectra[block, at], spectra[block, at] - spectra[block, at + 1]
    return max(on.real**2 + on.imag**2, np.float32(0.5) * (between.real**2 + between.imag**2))


@vector_kernel
def _peaks(spectra: Samples, gate: float) -> list[tuple[float, int, float]]:
    """The power, block and bin of each tone."""
    peaks, least = [], np.float32(gate)
    side = _GUARD_BINS + _REFERENCE_BINS
    powers = np.empty(spectra.shape[1] - 1, np.float32)
    for block in range(CONTEXT_BLOCKS, len(spectra) - CONTEXT_BLOCKS):
        row, next_bins, over_gate = spectra[block], spectra[block, 1:], 0
        for at in range(len(powers)):  # As _power, in a form that vectorises.
            on, between = row[at], row[at] - next_bins[at]
            on_power = on.real * on.real + on.imag * on.imag
            between_power = np.float32(0.5) * (between.real * between.real + between.imag * between.imag)
            powers[at] = on_power if on_power > between_power else between_power
            over_gate += powers[at] > least
        for at in range(side, len(powers) - side if over_gate else 0):
            power = powers[at]
            if power <= least or power < powers[at - 1] or power <= powers[at + 1]:
                continue
            if power < _power(spectra, block - 1, at) or power <= _power(spectra, block + 1, at):
                continue
            beside = around = 0.0
            for step in range(_GUARD_BINS + 1, side + 1):
                below, above = row[at - step], row[at + 1 + step]
                beside += below.real**2 + below.imag**2 + above.real**2 + above.imag**2
            for step in (-CONTEXT_BLOCKS, 1 - CONTEXT_BLOCKS, CONTEXT_BLOCKS - 1, CONTEXT_BLOCKS):
                around += _power(spectra, block + step, at) / 4
            if power > _THRESHOLD * beside / (2 * _REFERENCE_BINS) and power > _MIN_PROMINENCE * around:
                on_bin = row[at].real ** 2 + row[at].imag ** 2 > 0.999 * power
                peaks.append((float(power), block, at + (0.0 if on_bin else 0.5)))
    return peaks
