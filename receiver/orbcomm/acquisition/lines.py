"""The spectral lines that appear when a power of the signal strips its data.

The square of SDPSK has two, at twice the carrier's offset plus and minus half the symbol rate. The fourth
power of QPSK has one, at four times the offset, and its envelope has one at the symbol rate.

Khalife and Kassas (Receiver design for Doppler positioning with LEO satellites, section 3.3) take the peak of
the plain spectrum, summed over windows. That has no line, so the same sum is taken here after the power, as
in the non-data-aided estimators of Mengali and D'Andrea, Synchronization Techniques for Digital Receivers.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from orbcore.arrays import Floats, Ints, Samples, vector_kernel
from orbcore.orbcomm.signal import MAX_DOPPLER_RATE_HZPS, SYMBOL_RATE_HZ
from receiver.frontend.channelizer import CHUNK_SAMPLES, HOP_SAMPLES, MARGIN_SAMPLES
from receiver.frontend.fft import fft

_COARSE_SIZE = 2048
_LEVEL_BINS = 64  # Around a line, over which its noise is averaged.
_LINE_BINS = np.arange(-12, 13)  # A known carrier's line and skirts.
_SCALE_STRIDE = 37  # A few samples give the size, which only keeps the powers within float32.
_COARSE_SIGMAS = 3.92  # Noise passes in a few cells of a hundred, and the fine search weeds those out.
_MIN_LINE_SHARE = 0.7  # Of the threshold, for each line alone. A tone has only one.
_MAX_RATE_HZPS = 1.3 * MAX_DOPPLER_RATE_HZPS
_FINE_POINTS = 128
_FINE_SIZE = 256
# The coherent power of the lines over the noise in their bins: in all, and the least share of each.
_BLIND_THRESHOLD, _HINTED_THRESHOLD, _MIN_SHARE = 24.0, 16.0, 0.2
# A weather satellite's tones are half the symbol rate apart, so their square has the lines too. But they
# repeat, and data hardly does.
_ECHO_SYMBOLS, _NOISE_ECHO, _DATA_ECHO = 4, 0.07, 0.3
_HINT_REACH_HZ, _HINT_REACH_HZPS = 12.0, 3.0
_MEAN_SIGNAL_SHARE = 0.9  # The signal's mean power over that at the symbols' centres.
_MAX_SIGNAL, _QPSK_SIGNAL = 1.05, 0.9  # Over the total power. QPSK's one line is too noisy to give its own.


@dataclass(frozen=True)
class Modulation:
    power: int
    lines_hz: tuple[float, ...]


SDPSK = Modulation(2, (-SYMBOL_RATE_HZ / 2, SYMBOL_RATE_HZ / 2))
QPSK = Modulation(4, (0.0,))


class Estimate(NamedTuple):
    """A carrier at the first of the samples that were searched."""

    phase_cycles: float  # That of the symbol at `symbol_s`, taken back to the first sample.
    frequency_hz: float
    rate_hzps: float
    symbol_s: float  # The centre of a symbol, near the start.
    signal_power: float
    noise_power: float


def detect(
    rows: list[Samples],
    modulation: Modulation,
    rate_hz: float,
    reach_hz: float,
    known_hz: Floats | None = None,
) -> list[tuple[int, float, float]]:
    """Search each chunk's rows within `reach_hz` of their centres, adding powers along every Doppler rate.

    Gives the index, the carrier's offset in Hz at half time, and its power, for each channel that has lines.
    Those of a carrier that is known, at an offset for each channel, are passed over.
    """
    order, bin_hz, channels = modulation.power, rate_hz / _COARSE_SIZE, len(rows[0])
    scales = np.max(
        [np.abs(each[:, :, ::_SCALE_STRIDE]).mean(axis=(1, 2)) for each in rows], axis=0
    ) + np.float32(1e-20)
    stripped = np.empty((len(rows), channels, _COARSE_SIZE), np.complex64)
    for each, out in zip(rows, stripped, strict=True):
        _strip_rows(each, scales, order, out)
    spectra = fft(stripped)
    centres = np.array([round(hz / bin_hz) for hz in modulation.lines_hz])
    if known_hz is not None:
        for index, known in enumerate(np.rint(order * known_hz / bin_hz).astype(int)):
            spectra[:, index, (known + centres[:, None] + _LINE_BINS) % _COARSE_SIZE] = 0
    reach = int(order * reach_hz / bin_hz) + 2
    max_drift = round(order * _MAX_RATE_HZPS * (len(rows) - 1) * CHUNK_SAMPLES / rate_hz / bin_hz / 2)
    terms = len(rows) * len(centres)
    threshold = (1 - 1 / (9 * terms) + _COARSE_SIGMAS / math.sqrt(9 * terms)) ** 3  # Wilson-Hilferty.
    found = []
    for index, scale in enumerate(scales.tolist()):
        place, power = _best_track(spectra, index, centres, reach, max_drift, threshold)
        if power:
            found.append((index, place * bin_hz / order, power ** (1 / order) * scale**2))
    return found


def refine(
    samples: Samples, modulation: Modulation, rate_hz: float, offset_hz: float, hint_hzps: float | None = None
) -> Estimate | None:
    """Fit a chirp to the lines of matched-filtered samples, coherently. None if they are not really there.

    The frequency f and rate r maximise Σ |<y^M exp(-2jπ (M (f t + r t²/2) + line t))>|² over the lines, with
    M the power. Of SDPSK's two lines, the phases' sum is four times the carrier's phase, and their
    difference is the symbol clock's.

    With a Doppler rate as a hint, the offset is trusted too, and less evidence will do.
    """
    total_power = float(_power(samples).mean())
    if not total_power > 0:
        return None
    samples = samples * np.float32(total_power**-0.5)
    lag = round(_ECHO_SYMBOLS * rate_hz / SYMBOL_RATE_HZ)
    if (echo := abs(np.vdot(samples[:-lag], samples[lag:])) / len(samples)) > _NOISE_ECHO + _DATA_ECHO:
        return None
    order, squared = modulation.power, samples * samples
    stripped = squared if order == 2 else squared * squared
    lines = np.array([_narrow(stripped, (order * offset_hz + hz) / rate_hz) for hz in modulation.lines_hz])
    step_s = len(samples) // _FINE_POINTS / rate_hz
    first_s, middle_s = (step_s - 1 / rate_hz) / 2, (len(samples) - 1) / 2 / rate_hz
    residual_hz, rate_hzps, peaks = _fit_chirp(lines, order, step_s, hint_hzps)
    line_snrs = _power(peaks) * _FINE_POINTS / (_power(lines).mean(axis=1) + 1e-30)
    threshold = _BLIND_THRESHOLD if hint_hzps is None else _HINTED_THRESHOLD
    if line_snrs.sum() < threshold * (1 + len(lines)) / 3 or line_snrs.min() < _MIN_SHARE * line_snrs.sum():
        return None
    cycles = np.angle(peaks) / (2 * np.pi) - residual_hz * first_s + order * rate_hzps * middle_s**2 / 2
    if modulation is SDPSK:
        phase_cycles, symbols = cycles.sum() / 4, cycles[0] - cycles[1]
        signal = min(float(np.abs(peaks).sum()), _MAX_SIGNAL)
    else:
        envelope = _narrow(_power(samples), SYMBOL_RATE_HZ / rate_hz)
        if abs(envelope.mean()) ** 2 * _FINE_POINTS < _BLIND_THRESHOLD / 2 * _power(envelope).mean():
            return None
        phase_cycles, symbols = (cycles[0] - 0.5) / 4, -np.angle(envelope.mean()) / (2 * np.pi)
        signal = _QPSK_SIGNAL
    if echo > _NOISE_ECHO + _DATA_ECHO * signal:
        return None
    return Estimate(
        phase_cycles=float(phase_cycles),
        frequency_hz=offset_hz + residual_hz / order - rate_hzps * middle_s,
        rate_hzps=rate_hzps,
        symbol_s=float(symbols) / SYMBOL_RATE_HZ,
        signal_power=signal * total_power,
        noise_power=(1 - _MEAN_SIGNAL_SHARE * signal) * total_power,
    )


def _fit_chirp(
    lines: Samples, order: int, step_s: float, hint_hzps: float | None
) -> tuple[float, float, Samples]:
    """The lines' frequency at half time, the carrier's rate, and each line's mean with both taken out."""
    rates_hzps, dechirps = _dechirps(order, step_s)
    if hint_hzps is not None:
        near = np.abs(rates_hzps - hint_hzps) <= max(_HINT_REACH_HZPS, np.abs(rates_hzps - hint_hzps).min())
        rates_hzps, dechirps = rates_hzps[near], dechirps[near]
    padded = np.zeros((len(lines), len(dechirps), _FINE_SIZE), np.complex64)
    np.multiply(lines[:, None], dechirps, out=padded[..., :_FINE_POINTS])
    power = _power(fft(padded)).sum(axis=0)
    frequencies_hz = np.fft.fftfreq(_FINE_SIZE, step_s)
    if hint_hzps is not None:
        power[:, np.abs(frequencies_hz) > order * _HINT_REACH_HZ] = 0
    best_rate, best_bin = divmod(int(power.argmax()), _FINE_SIZE)
    # Look again, on a grid four times as fine.
    time_s, steps = np.arange(_FINE_POINTS) * step_s, np.arange(-2, 3)[:, None] / 4
    near_hz = frequencies_hz[best_bin] + steps * frequencies_hz[1]
    near_hzps = rates_hzps[best_rate] + steps * _rate_step_hzps(order, step_s)
    chirps = np.exp(-1j * np.pi * order * near_hzps * (time_s - time_s.mean()) ** 2)
    peaks = (lines[:, None] * chirps) @ np.exp(-2j * np.pi * near_hz * time_s).T / _FINE_POINTS
    i, j = divmod(int(_power(peaks).sum(axis=0).argmax()), len(steps))
    return near_hz.item(j), near_hzps.item(i), peaks[:, i, j]


def _power(values: Samples) -> Floats:
    return values.real**2 + values.imag**2


def _narrow(values: Samples | Floats, cycles_per_sample: float) -> Samples:
    """Move a line to zero, and average down to _FINE_POINTS."""
    groups = values.reshape(_FINE_POINTS, -1)
    step = groups.shape[1]
    within = (np.exp(-2j * np.pi * cycles_per_sample * np.arange(step)) / step).astype(np.complex64)
    across = np.exp(-2j * np.pi * cycles_per_sample * step * np.arange(_FINE_POINTS))
    return ((groups * within).sum(axis=1) * across).astype(np.complex64)


def _rate_step_hzps(order: int, step_s: float) -> float:
    """Half of it bends the phase by an eighth of a cycle from the middle to the ends."""
    return 2 / (order * (_FINE_POINTS * step_s) ** 2)


@cache
def _dechirps(order: int, step_s: float) -> tuple[Floats, Samples]:
    step_hzps = _rate_step_hzps(order, step_s)
    reach = math.ceil(_MAX_RATE_HZPS / step_hzps)
    rates_hzps = step_hzps * np.arange(-reach, reach + 1)
    time_s = (np.arange(_FINE_POINTS) - (_FINE_POINTS - 1) / 2) * step_s
    return rates_hzps, np.exp(-1j * np.pi * order * rates_hzps[:, None] * time_s**2).astype(np.complex64)


@vector_kernel
def _strip_rows(rows: Samples, scales: Floats, order: int, out: Samples) -> None:
    """Join each channel's blocks, raise them to a power, and pad them with zeros."""
    for channel in range(len(rows)):
        scale = np.float32(1) / scales[channel]
        for block in range(rows.shape[1]):
            taken, put = rows[channel, block, MARGIN_SAMPLES:], out[channel, block * HOP_SAMPLES :]
            for i in range(HOP_SAMPLES):
                z = taken[i] * scale
                put[i] = z * z if order == 2 else (z * z) * (z * z)
        out[channel, CHUNK_SAMPLES:] = 0


@vector_kernel
def _best_track(
    spectra: Samples, channel: int, centres: Ints, reach: int, max_drift: int, threshold: float
) -> tuple[float, float]:
    """Of the straight tracks through the segments that stand out, the strongest one's bin and power."""
    segments, edge = len(spectra), max_drift + _LEVEL_BINS // 2
    width = 2 * (reach + edge)
    power = np.empty((len(centres), segments, width), np.float32)
    level = np.zeros((len(centres), 2 * reach), np.float32)
    running = np.empty(width + 1)
    for line in range(len(centres)):
        running[:] = 0
        for segment in range(segments):
            for i in range(width):
                z = spectra[segment, channel, (centres[line] - reach - edge + i) & (_COARSE_SIZE - 1)]
                power[line, segment, i] = z.real * z.real + z.imag * z.imag
                running[i + 1] += power[line, segment, i]
        for i in range(width):
            running[i + 1] += running[i]
        for i in range(2 * reach):
            level[line, i] = (running[i + max_drift + _LEVEL_BINS] - running[i + max_drift]) / _LEVEL_BINS
    best_place = best_power = 0.0
    totals = np.empty_like(level)
    for drift in range(-max_drift, max_drift + 1):
        totals[:] = 0
        for line in range(len(centres)):
            for segment in range(segments):
                start = edge + round(drift * (2 * segment / max(segments - 1, 1) - 1))
                moved, total = power[line, segment, start:], totals[line]
                for i in range(2 * reach):
                    total[i] += moved[i]
        for i in range(2 * reach):
            low, high = totals[0, i] / (level[0, i] + 1e-30), totals[-1, i] / (level[-1, i] + 1e-30)
            weakest = min(totals[0, i], totals[-1, i])
            if (
                low + high > 2 * threshold
                and min(low, high) > _MIN_LINE_SHARE * threshold
                and weakest > best_power
            ):
                best_place, best_power = float(i - reach), weakest
    return best_place, best_power
