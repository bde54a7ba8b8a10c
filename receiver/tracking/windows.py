"""What the 100 ms around an epoch say: levels, lock, and the carrier and symbol clock at the epoch."""

import math
from typing import NamedTuple

from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from receiver.settings import Loop
from receiver.tracking.loops import PULSE_CURVATURE, WINDOW_S, Sums

_LEAST_SNR, _MOST_SNR = 0.02, 1e5
# About three sigma of what noise alone gives.
_LOCK_THRESHOLDS = {Loop.SDPSK: 0.15, Loop.QPSK: 0.22}
_MOST_FREQUENCY_STEP_HZ = 2.0  # Beyond the loop's rate, from one epoch to the next: over 4 g.
_MOST_PHASE_STEP_CYCLES = 0.05
_MOST_TIMING_STEP_SYMBOLS = 0.08


class Measurement(NamedTuple):
    """Phase and frequency are relative to the track's first bin, and rise together."""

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


def measure(sums: Sums, loop: Loop, signal_power: float, noise_power: float) -> Measurement | None:
    """Fit a line to oscillator plus error, with the Doppler rate's curve taken out. None if out of lock."""
    if loop == Loop.SDPSK:
        lock = (sums.in_phase2 - sums.quadrature2) / (sums.in_phase2 + sums.quadrature2)
    else:
        lock = -sums.fourth / sums.power2
    if lock < _LOCK_THRESHOLDS[loop] or sums.slope <= 0:
        return None
    count = sums.symbols
    mean_s, rate_hzps = sums.t / count, sums.rate / count
    spread_s2 = sums.t2 / count - mean_s**2
    per_cycle = 1 / (2 * math.pi * sums.slope)
    trend = (sums.phase_t - sums.phase * mean_s) / count + (sums.error_t - sums.error * mean_s) * per_cycle
    frequency_hz = trend / spread_s2 - rate_hzps * mean_s
    lag_rad = math.atan2(sums.error, sums.slope)
    mean_cycles = sums.phase / count + lag_rad / (2 * math.pi)
    timing_error = sums.timing_error * math.cos(lag_rad) + sums.timing_cross * math.sin(lag_rad)
    sigma_cycles = math.sqrt(max(sums.error2 - sums.error**2 / count, 0)) * per_cycle
    timing_slope = PULSE_CURVATURE * math.sqrt(signal_power) * sums.decision2
    return Measurement(
        phase_cycles=sums.phase_origin
        + mean_cycles
        - frequency_hz * mean_s
        - rate_hzps * sums.t2 / count / 2,
        phase_sigma_cycles=sigma_cycles,
        frequency_hz=frequency_hz,
        frequency_sigma_hz=sigma_cycles / math.sqrt(spread_s2),
        rate_hzps=rate_hzps,
        symbols=sums.symbol_index / count - mean_s * SYMBOL_RATE_HZ - timing_error / timing_slope,
        symbols_sigma=math.sqrt(PULSE_CURVATURE * noise_power / 2 * sums.decision2) / timing_slope,
    )


def follows(before: Measurement, after: Measurement) -> bool:
    """Whether two neighbouring epochs lie on one smooth track.

    A slip near the edge of a window shows in the phase, and one near its middle in the frequency.
    """
    phase = (
        after.phase_cycles - before.phase_cycles - (before.frequency_hz + after.frequency_hz) * WINDOW_S / 2
    )
    frequency = after.frequency_hz - before.frequency_hz - before.rate_hzps * WINDOW_S
    timing = after.symbols - before.symbols - SYMBOL_RATE_HZ * WINDOW_S
    # The smaller sigma, since a disturbed window must not excuse itself.
    sigma_cycles = min(before.phase_sigma_cycles, after.phase_sigma_cycles)
    return (
        abs(phase) < _MOST_PHASE_STEP_CYCLES + 12 * sigma_cycles
        and abs(frequency) < _MOST_FREQUENCY_STEP_HZ + 12 * sigma_cycles / WINDOW_S
        and abs(timing) < _MOST_TIMING_STEP_SYMBOLS + 7 * before.symbols_sigma
    )
