"""What the 100 ms around an epoch say: levels, lock, and the carrier and symbol clock at the epoch."""

import math
from typing import NamedTuple

from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from receiver.settings import Loop
from receiver.tracking.demodulator import PULSE_CURVATURE, WINDOW_S, Sums

WINDOW_SYMBOLS = WINDOW_S * SYMBOL_RATE_HZ

_LEAST_SNR, _MOST_SNR = 0.02, 1e5
_LEAST_SPREAD_S2 = 0.6 * WINDOW_S**2 / 12  # With less, the signal was there for only part of the window.
_MOST_LAG_CORRELATION = 0.85  # A tone has 1, and data has far less.
_MOST_FREQUENCY_STEP_HZ = 2.0  # Beyond the loop's rate, from one epoch to the next: over 4 g.
_MOST_PHASE_STEP_CYCLES = 0.05
_MOST_FADE_CYCLES, _MOST_FADE_SIGMA_CYCLES = 0.15, 0.07  # A slip of half a cycle is five sigma beyond.
_MOST_TIMING_STEP_SYMBOLS = 0.02


class Measurement(NamedTuple):
    """Phase and frequency are relative to the track's first bin, and rise together."""

    epoch: int
    phase_cycles: float
    phase_sigma_cycles: float
    frequency_hz: float
    frequency_sigma_hz: float
    rate_hzps: float
    symbols: float  # The index of the symbol then arriving, with its fraction.
    symbols_sigma: float


def moment_levels(sums: Sums, loop: Loop) -> tuple[float, float]:
    """Signal and noise power: from the two axes of BPSK, or the second and fourth moments of QPSK."""
    total = (sums.in_phase2 + sums.quadrature2) / sums.symbols
    if loop == Loop.SDPSK:
        return _split(total, (sums.in_phase2 - sums.quadrature2) / sums.symbols)
    return _split(total, math.sqrt(max(2 * total**2 - sums.power2 / sums.symbols, 0)))


def svr_levels(sums: Sums) -> tuple[float, float]:
    """Signal and noise power by the signal-to-variation ratio, which needs no carrier lock."""
    ratio = max(sums.power_lagged / max(sums.power2 - sums.power_lagged, 1e-9 * sums.power2), 1)
    snr = ratio - 1 + math.sqrt(ratio * (ratio - 1))
    total = (sums.in_phase2 + sums.quadrature2) / sums.symbols
    return _split(total, total * snr / (1 + snr))


def _split(total: float, signal: float) -> tuple[float, float]:
    return max(signal, _LEAST_SNR * total), max(total - max(signal, 0), total / _MOST_SNR)


def lock_sigmas(sums: Sums, loop: Loop) -> float:
    """How far the symbols gather at their points, in sigmas of what noise alone gives."""
    if sums.power2 <= 0:  # A radio that stalls may give zeros.
        return 0.0
    if loop == Loop.QPSK:
        return -sums.fourth / sums.power2 * math.sqrt(sums.symbols / 3)
    return (sums.in_phase2 - sums.quadrature2) / (sums.in_phase2 + sums.quadrature2) * math.sqrt(sums.symbols)


def is_tone(sums: Sums) -> bool:
    """A tone 1200 Hz from the carrier looks like a run of equal bits, and the loop can lock on it."""
    return abs(sums.in_phase_lagged) > _MOST_LAG_CORRELATION * sums.in_phase2


def measure(epoch: int, sums: Sums, signal_power: float, noise_power: float) -> Measurement | None:
    """Fit a line to oscillator plus error, with the Doppler rate's curve taken out."""
    _, slope, t, t2, index, phase, phase_t, rate, error, error_t, error2, *_ = sums
    if slope <= 0 or sums.decision2 <= 0 or (spread_s2 := t2 / slope - (t / slope) ** 2) < _LEAST_SPREAD_S2:
        return None
    mean_s, rate_hzps = t / slope, rate / slope
    trend = phase_t - phase * mean_s + (error_t - error * mean_s) / (2 * math.pi)
    frequency_hz = trend / slope / spread_s2 - rate_hzps * mean_s
    lag_rad = math.atan2(error, slope)
    mean_cycles = sums.phase_origin + phase / slope + lag_rad / (2 * math.pi)
    sigma_cycles = math.sqrt(max(error2 - error**2 / sums.symbols, 0)) / (2 * math.pi * slope)
    timing_error = sums.timing_error * math.cos(lag_rad) + sums.timing_cross * math.sin(lag_rad)
    timing_slope = PULSE_CURVATURE * math.sqrt(signal_power) * sums.decision2
    return Measurement(
        epoch,
        mean_cycles - frequency_hz * mean_s - rate_hzps * t2 / slope / 2,
        sigma_cycles * math.sqrt(1 + mean_s**2 / spread_s2),
        frequency_hz,
        sigma_cycles / math.sqrt(spread_s2),
        rate_hzps,
        index / slope - timing_error / timing_slope,
        math.sqrt(PULSE_CURVATURE * noise_power / 2 * sums.decision2) / timing_slope,
    )


def phase_follows(before: Measurement, after: Measurement, faded: bool) -> bool:
    """Whether two epochs lie on one smooth track. `faded` says that the loop ran blind between them.

    A slip near the edge of a window shows in the phase, and one near its middle in the frequency.
    """
    epochs = after.epoch - before.epoch
    span_s = epochs * WINDOW_S
    phase = after.phase_cycles - before.phase_cycles - (before.frequency_hz + after.frequency_hz) * span_s / 2
    frequency = after.frequency_hz - before.frequency_hz - before.rate_hzps * span_s
    # The smaller sigma, since a disturbed window must not excuse itself.
    frequency_sigma = min(before.frequency_sigma_hz, after.frequency_sigma_hz)
    phase_sigma = frequency_sigma * math.sqrt(WINDOW_S**2 / 6 + span_s**2 / 2)
    if abs(frequency) > _MOST_FREQUENCY_STEP_HZ * math.sqrt(epochs) + 7 * frequency_sigma:
        return False
    if faded:
        return phase_sigma < _MOST_FADE_SIGMA_CYCLES and abs(phase) < _MOST_FADE_CYCLES
    return abs(phase) < _MOST_PHASE_STEP_CYCLES + 5 * phase_sigma


def timing_follows(before: Measurement, after: Measurement, symbol_rate_hz: float) -> bool:
    epochs = after.epoch - before.epoch
    step = after.symbols - before.symbols - symbol_rate_hz * epochs * WINDOW_S
    return abs(step) < _MOST_TIMING_STEP_SYMBOLS * epochs + 7.5 * before.symbols_sigma
