"""What the SUMS around an epoch say: levels, lock, and the carrier and symbol clock at the epoch."""

import math
from typing import Any

from orbcore.arrays import kernel
from receiver.orbcomm.tracking.demodulator import PULSE_CURVATURE
from receiver.orbcomm.tracking.state import WINDOW_S

_MIN_SNR, _MAX_SNR = 0.02, 1e5
_MIN_SPREAD_S2 = 0.6 * WINDOW_S**2 / 12  # With less, the signal was there for only part of the window.
_MAX_LAG_CORRELATION = 0.85  # A tone has 1, and data has far less.
_MAX_FREQUENCY_STEP_HZ = 2.0  # Beyond the loop's rate, from one epoch to the next: over 4 g.
_MAX_PHASE_STEP_CYCLES = 0.05
_SCINTILLATION_HZ, _SCINTILLATION_CYCLES = 4.0, 0.2  # What a unit of S4 adds to those two steps.
_MAX_FADE_CYCLES, _MAX_FADE_SIGMA_CYCLES = 0.15, 0.07  # A slip of half a cycle is five sigma beyond.
_MAX_TIMING_STEP_SYMBOLS = 0.02
_NEIGHBOUR_SLOPE2 = (
    1.5  # The squared slope of the raised-cosine pulse, summed over the odd symbols around it.
)
_JITTER_SHARE = 0.15  # Of the RMS phase jitter, what stays in the line fitted to it. Found by simulation.
_CALM_S4, _MAX_BRIDGED_S4_EPOCHS = 0.1, 0.4  # Scintillation can hide a slip among missed epochs.


@kernel
def moment_levels(sums: Any, qpsk: bool) -> tuple[float, float]:
    """Signal and noise power: from the two axes of BPSK, or the second and fourth moments of QPSK."""
    total = (sums.in_phase2 + sums.quadrature2) / sums.symbols
    if not qpsk:
        # Regressing Q on I batch by batch keeps phase that the loop does not follow out of the noise.
        noise = 2 * (sums.quadrature2 - sums.misaligned2) / max(sums.symbols - sums.batches, 1.0)
        return _split(total, total - noise)
    return _split(total, math.sqrt(max(2 * total**2 - sums.power2 / sums.symbols, 0)))


@kernel
def svr_levels(sums: Any) -> tuple[float, float]:
    """Signal and noise power by the signal-to-variation ratio, which needs no carrier lock."""
    ratio = max(sums.power_lagged / max(sums.power2 - sums.power_lagged, 1e-9 * sums.power2), 1)
    snr = ratio - 1 + math.sqrt(ratio * (ratio - 1))
    total = (sums.in_phase2 + sums.quadrature2) / sums.symbols
    return _split(total, total * snr / (1 + snr))


@kernel
def _split(total: float, signal: float) -> tuple[float, float]:
    return max(signal, _MIN_SNR * total), max(total - max(signal, 0), total / _MAX_SNR)


@kernel
def lock_sigmas(sums: Any, qpsk: bool) -> float:
    """How far the symbols gather at their points, in sigmas of what noise alone gives."""
    if sums.power2 <= 0:  # A radio that stalls may give zeros.
        return 0.0
    if qpsk:
        return -sums.fourth / sums.power2 * math.sqrt(sums.symbols / 3)
    return (sums.in_phase2 - sums.quadrature2) / (sums.in_phase2 + sums.quadrature2) * math.sqrt(sums.symbols)


@kernel
def is_tone(sums: Any) -> bool:
    """A tone 1200 Hz from the carrier looks like a run of equal bits, and the loop can lock on it."""
    return abs(sums.in_phase_lagged) > _MAX_LAG_CORRELATION * sums.in_phase2


@kernel
def measure(sums: Any, signal_power: float, noise_power: float, reading: Any) -> bool:
    """Fill in a READING, if the window allows: fit a line to oscillator plus error, less the rate's curve."""
    slope, error = sums.slope, sums.error
    if slope <= 0 or sums.decision2 <= 0:
        return False
    mean_s, mean_s2, rate_hzps = sums.t / slope, sums.t2 / slope, sums.rate / slope
    spread_s2 = mean_s2 - mean_s**2
    if spread_s2 < _MIN_SPREAD_S2:
        return False
    trend = sums.phase_t - sums.phase * mean_s + (sums.error_t - error * mean_s) / (2 * math.pi)
    lag_rad = math.atan2(error, slope)
    mean_cycles = sums.phase_origin + sums.phase / slope + lag_rad / (2 * math.pi)
    sigma_cycles = math.sqrt(max(sums.error2 - error**2 / sums.symbols, 0)) / (2 * math.pi * slope)
    # Phase that the loop did not follow, as power: beyond a steady lag, and twice what noise gives.
    jitter = max(sums.misaligned2 - sums.batches * noise_power - sums.in_phase2 * math.tan(lag_rad) ** 2, 0.0)
    sigma_cycles = math.hypot(
        sigma_cycles, _JITTER_SHARE * math.sqrt(jitter / sums.in_phase2) / (2 * math.pi)
    )
    timing_error = sums.timing_error * math.cos(lag_rad) + sums.timing_cross * math.sin(lag_rad)
    timing_slope = PULSE_CURVATURE * math.sqrt(signal_power) * sums.decision2
    reading.rate_hzps = rate_hzps
    reading.frequency_hz = trend / slope / spread_s2 - rate_hzps * mean_s
    reading.frequency_sigma_hz = sigma_cycles / math.sqrt(spread_s2)
    reading.phase_cycles = mean_cycles - reading.frequency_hz * mean_s - rate_hzps * mean_s2 / 2
    reading.phase_sigma_cycles = sigma_cycles * math.sqrt(1 + mean_s**2 / spread_s2)
    reading.lag_symbols = timing_error / timing_slope
    reading.symbols = sums.symbol_index / slope - reading.lag_symbols
    # The jitter lets the neighbouring symbols into the timing error.
    timing_variance = PULSE_CURVATURE * noise_power / 2 * sums.decision2 + _NEIGHBOUR_SLOPE2 * jitter
    reading.symbols_sigma = math.sqrt(timing_variance) / timing_slope
    return True


@kernel
def phase_follows(before: Any, after: Any, faded: bool, s4: float = 0.0) -> bool:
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
    if (
        abs(frequency)
        > (_MAX_FREQUENCY_STEP_HZ + _SCINTILLATION_HZ * s4) * math.sqrt(epochs) + 7 * frequency_sigma
    ):
        return False
    if epochs > 1 and epochs * (before.s4 - _CALM_S4) > _MAX_BRIDGED_S4_EPOCHS:
        return False
    if faded:
        return phase_sigma < _MAX_FADE_SIGMA_CYCLES and abs(phase) < _MAX_FADE_CYCLES
    return abs(phase) < _MAX_PHASE_STEP_CYCLES + _SCINTILLATION_CYCLES * s4 + 5 * phase_sigma


@kernel
def timing_follows(before: Any, after: Any, symbol_rate_hz: float, mean_lag_symbols: float) -> bool:
    """A step that is too small to show at once leaves the slow timing loop behind for several epochs."""
    if abs(mean_lag_symbols) > _MAX_TIMING_STEP_SYMBOLS + 2.7 * before.symbols_sigma:
        return False
    epochs = after.epoch - before.epoch
    step = after.symbols - before.symbols - symbol_rate_hz * epochs * WINDOW_S
    return abs(step) < _MAX_TIMING_STEP_SYMBOLS * epochs + 7.5 * before.symbols_sigma
