"""The spectral lines that appear when a power of the signal strips its data.

The square of SDPSK has two, at twice the carrier's offset plus and minus half the symbol rate. The fourth
power of QPSK has one, at four times the offset, and its envelope has one at the symbol rate.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from orbcore.arrays import Floats, Samples
from orbcore.orbcomm.signal import MAX_DOPPLER_RATE_HZPS, SYMBOL_RATE_HZ

_COARSE_SIZE = 2048
_LEVEL_BINS = 64
_FINE_POINTS = 128
_FINE_SIZE = 1024
_FINE_THRESHOLD = 10.0  # Each line's coherent power over the noise in its bin.
_RATES_HZPS = np.linspace(-1.3, 1.3, 61) * MAX_DOPPLER_RATE_HZPS


@dataclass(frozen=True)
class Modulation:
    power: int
    lines_hz: tuple[float, ...]
    threshold: float  # For the coarse search: noise passes it in about one bin in a million.


SDPSK = Modulation(2, (-SYMBOL_RATE_HZ / 2, SYMBOL_RATE_HZ / 2), 2.6)
QPSK = Modulation(4, (0.0,), 4.2)


class Estimate(NamedTuple):
    """A carrier at the first of the samples that were searched."""

    phase_cycles: float  # That of the symbol at `symbol_s`, taken back to the first sample.
    frequency_hz: float
    rate_hzps: float
    symbol_s: float  # The centre of a symbol, near the start.
    signal_power: float
    noise_power: float


def detect(
    channels: Samples, modulation: Modulation, rate_hz: float, reach_hz: float
) -> list[tuple[int, float, float]]:
    """Search (channel, segment, sample) within `reach_hz` of each centre, adding the segments' powers.

    Gives the index, the carrier's offset in Hz and its power for each channel that has all the lines.
    """
    scale = np.sqrt(_power(channels).mean(axis=(1, 2), keepdims=True)) + np.float32(1e-30)
    stripped = _strip(channels * (1 / scale), modulation)
    spectrum = _power(scipy.fft.fft(stripped, _COARSE_SIZE)).sum(axis=1)
    bin_hz = rate_hz / _COARSE_SIZE
    reach = int(modulation.power * reach_hz / bin_hz) + 2
    span = np.arange(-reach - _LEVEL_BINS // 2, reach + _LEVEL_BINS // 2)
    lines, ratios = [], []
    for line_hz in modulation.lines_hz:
        around = spectrum[:, (round(line_hz / bin_hz) + span) % _COARSE_SIZE]
        total = np.cumsum(around, axis=1, dtype=float)
        level = (total[:, _LEVEL_BINS:] - total[:, :-_LEVEL_BINS]) / _LEVEL_BINS
        # Pairs of bins hold a line that falls between them, or that the Doppler rate has moved.
        pairs = (around[:, 1:] + around[:, :-1])[:, _LEVEL_BINS // 2 :][:, : 2 * reach] / 2
        lines.append(pairs)
        ratios.append(pairs / (level + 1e-30))
    score = np.where(np.min(ratios, axis=0) > modulation.threshold, np.min(lines, axis=0), 0)
    return [
        (
            int(index),
            (int(score[index].argmax()) - reach + 0.5) * bin_hz / modulation.power,
            float(score[index].max()) ** (1 / modulation.power) * scale[index].item() ** 2,
        )
        for index in np.flatnonzero(score.any(axis=1))
    ]


def refine(samples: Samples, modulation: Modulation, rate_hz: float, offset_hz: float) -> Estimate | None:
    """Fit a chirp to the lines of matched-filtered samples, coherently. None if they are not really there."""
    total_power = float(_power(samples).mean())
    samples = samples * np.float32(total_power**-0.5)
    stripped, order = _strip(samples, modulation), modulation.power
    lines = np.array([_narrow(stripped, (order * offset_hz + hz) / rate_hz) for hz in modulation.lines_hz])
    step = len(samples) // _FINE_POINTS
    first_s, middle_s = (step - 1) / 2 / rate_hz, (len(samples) - 1) / 2 / rate_hz
    spectra = scipy.fft.fft(lines[:, None] * _dechirps(order, step / rate_hz), _FINE_SIZE) / _FINE_POINTS
    best_rate, best_bin = divmod(int(_power(spectra).sum(axis=0).argmax()), _FINE_SIZE)
    residual_hz = float(scipy.fft.fftfreq(_FINE_SIZE, step / rate_hz)[best_bin])
    rate_hzps = float(_RATES_HZPS[best_rate])
    peaks = spectra[:, best_rate, best_bin]
    if not all(map(_stands_out, peaks, lines)):
        return None
    cycles = np.angle(peaks) / (2 * np.pi) - residual_hz * first_s + order * rate_hzps * middle_s**2 / 2
    if modulation is SDPSK:
        phase_cycles, symbols = cycles.sum() / 4, cycles[0] - cycles[1]
        signal = min(float(np.abs(peaks).sum()), 1.05)
    else:
        envelope = _narrow(_power(samples), SYMBOL_RATE_HZ / rate_hz)
        if not _stands_out(envelope.mean(), envelope):
            return None
        phase_cycles, symbols = (cycles[0] - 0.5) / 4, -np.angle(envelope.mean()) / (2 * np.pi)
        signal = 0.9
    return Estimate(
        phase_cycles=float(phase_cycles),
        frequency_hz=offset_hz + residual_hz / order - rate_hzps * middle_s,
        rate_hzps=rate_hzps,
        symbol_s=float(symbols) / SYMBOL_RATE_HZ,
        signal_power=signal * total_power,
        noise_power=(1 - 0.9 * signal) * total_power,  # Between symbols the signal is a tenth weaker.
    )


def _power(values: Samples) -> Floats:
    return values.real**2 + values.imag**2


def _strip(samples: Samples, modulation: Modulation) -> Samples:
    squared = samples * samples
    return squared if modulation.power == 2 else squared * squared


def _narrow(values: Samples | Floats, cycles_per_sample: float) -> Samples:
    """Move a line to zero, and average down to _FINE_POINTS."""
    groups = values.reshape(_FINE_POINTS, -1)
    step = groups.shape[1]
    within = np.exp(-2j * np.pi * cycles_per_sample * np.arange(step))
    across = np.exp(-2j * np.pi * cycles_per_sample * step * np.arange(_FINE_POINTS))
    return ((groups * within).mean(axis=1) * across).astype(np.complex64)


def _stands_out(peak: complex, line: Samples) -> bool:
    return bool(abs(peak) ** 2 * _FINE_POINTS > _FINE_THRESHOLD * _power(line).mean())


@cache
def _dechirps(order: int, step_s: float) -> Samples:
    time_s = (np.arange(_FINE_POINTS) - (_FINE_POINTS - 1) / 2) * step_s
    return np.exp(-1j * np.pi * order * _RATES_HZPS[:, None] * time_s**2).astype(np.complex64)
