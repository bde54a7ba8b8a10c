"""What the SUMS around an epoch say: levels, lock, and the carrier and symbol clock at the epoch."""

import math
from typing import Any

from receiver.kernels import folder_kernel
from receiver.orbcomm.tracking.discriminators import PULSE_CURVATURE
from receiver.orbcomm.tracking.state import WINDOW_S

_MIN_SNR, _MAX_SNR = 0.02, 1e5  # 20 and 87 dB-Hz: they keep the levels' ratio finite.
_MIN_SPREAD_S2 = 0.6 * WINDOW_S**2 / 12  # With less, the signal was there for only part of the window.
_MAX_LAG_CORRELATION = 0.85  # A tone has 1, and data has far less.
_JITTER_SHARE = 0.15  # Of the RMS phase jitter, what stays in the line fitted to it. Found by simulation.
_NEIGHBOUR_SLOPE2 = 1.5  # The raised-cosine pulse's squared slope, summed over the odd symbols around it.

# From one epoch to the next: what is not noise, what a unit of S4 adds, and the sigmas allowed for noise.
_MAX_STEP_HZ, _STEP_HZ_PER_S4, _FREQUENCY_SIGMAS = 2.0, 4.0, 7  # Over 4 g, and 5 sigmas of a difference.
_MAX_STEP_CYCLES, _STEP_CYCLES_PER_S4, _PHASE_SIGMAS = 0.05, 0.2, 5  # A tenth of a slip.
_MAX_STEP_SYMBOLS, _TIMING_SIGMAS = 0.02, 7.5  # Over 5 sigmas of a difference.
_TIMING_LAG_SIGMAS = 2.7  # As many of the averaged lag, which has half an epoch's noise.
# Across epochs that were missed.
_MAX_FADE_CYCLES, _MAX_FADE_SIGMA_CYCLES = 0.15, 0.07  # A slip of half a cycle is five sigma beyond.
_CALM_S4, _MAX_BRIDGED_S4_EPOCHS = 0.1, 0.4  # Scintillation can hide a slip among them.


@folder_kernel
def moment_levels(sums: Any, qpsk: bool) -> tuple[float, float]:
    """Signal and noise power, S and N, by moments. <|z|²> = S + N.

    BPSK: N = 2 <Q²>, once Q has been regressed on I in each batch, which keeps phase that the loop does not
    follow out of the noise. QPSK: S² = 2 <|z|²>² - <|z|⁴>, the M2M4 estimator.
    """
    total = (sums.in_phase2 + sums.quadrature2) / sums.symbols
    if not qpsk:
        noise = 2 * (sums.quadrature2 - sums.misaligned2) / max(sums.symbols - sums.batches, 1.0)
        return _split(total, total - noise)
    return _split(total, math.sqrt(max(2 * total**2 - sums.power2 / sums.symbols, 0)))


@folder_kernel
def svr_levels(sums: Any) -> tuple[float, float]:
    """Signal and noise power by the signal-to-variation ratio, which needs no carrier lock.

    With p = |z|², β = <p_k p_k-1> / (<p²> - <p_k p_k-1>), and S / N = β - 1 + √(β (β - 1)). It is the choice
    of Khalife and Kassas, Receiver design for Doppler positioning with LEO satellites, section 4.2.
    """
    ratio = max(sums.power_lagged / max(sums.power2 - sums.power_lagged, 1e-9 * sums.power2), 1)
    snr = ratio - 1 + math.sqrt(ratio * (ratio - 1))
    total = (sums.in_phase2 + sums.quadrature2) / sums.symbols
    return _split(total, total * snr / (1 + snr))


@folder_kernel
def _split(total: float, signal: float) -> tuple[float, float]:
    return max(signal, _MIN_SNR * total), max(total - max(signal, 0), total / _MAX_SNR)


@folder_kernel
def lock_sigmas(sums: Any, qpsk: bool) -> float:
    """The phase lock indicator, in sigmas of what noise alone gives over n symbols.

    BPSK: √n Σ(I² - Q²) / Σ(I² + Q²), which goes as cos 2θ with the phase error θ (Kaplan and Hegarty,
    Understanding GPS/GNSS). QPSK: -√(n/3) Σ Re z⁴ / Σ|z|⁴, which goes as cos 4θ.
    """
    if sums.power2 <= 0:  # A radio that stalls may give zeros.
        return 0.0
    if qpsk:
        return -sums.fourth / sums.power2 * math.sqrt(sums.symbols / 3)
    return (sums.in_phase2 - sums.quadrature2) / (sums.in_phase2 + sums.quadrature2) * math.sqrt(sums.symbols)


@folder_kernel
def is_tone(sums: Any) -> bool:
    """A tone 1200 Hz from the carrier looks like a run of equal bits, and the loop can lock on it."""
    return abs(sums.in_phase_lagged) > _MAX_LAG_CORRELATION * sums.in_phase2


@folder_kernel
def measure(sums: Any, signal_power: float, noise_power: float, reading: Any) -> bool:
    """Fill in a READING, if the window allows.

    The phase in cycles is the oscillator's plus the discriminator's error over its slope. It is fitted as
    φ + f t + r t²/2 by least squares weighted by that slope, with the rate r from the loop. So φ and f have
    none of the loop's lag or memory. With e the errors, var φ = Σ(e - <e>)² / (2π Σ slope)², and
    var f = var φ / var t: the Cramér-Rao bounds of a tone, 1 / (8π² T C/N0) and 12 / T² times that, once the
    decisions are sure (Kay, Fundamentals of Statistical Signal Processing: Estimation Theory). The symbol
    clock is likewise the timing oscillator plus its error.
    """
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


@folder_kernel
def phase_follows(before: Any, after: Any, faded: bool, s4: float = 0.0) -> bool:
    """Whether two epochs lie on one smooth track. `faded` says that the loop ran blind between them.

    Over a span T, the phase should move by (f_before + f_after) T / 2, and the frequency by the rate times T.
    A slip near the edge of a window shows in the phase, and one near its middle in the frequency.
    """
    epochs = after.epoch - before.epoch
    span_s = epochs * WINDOW_S
    phase = after.phase_cycles - before.phase_cycles - (before.frequency_hz + after.frequency_hz) * span_s / 2
    frequency = after.frequency_hz - before.frequency_hz - before.rate_hzps * span_s
    # The smaller sigma, since a disturbed window must not excuse itself.
    frequency_sigma = min(before.frequency_sigma_hz, after.frequency_sigma_hz)
    phase_sigma = frequency_sigma * math.sqrt(WINDOW_S**2 / 6 + span_s**2 / 2)
    max_step_hz = (_MAX_STEP_HZ + _STEP_HZ_PER_S4 * s4) * math.sqrt(epochs)
    if abs(frequency) > max_step_hz + _FREQUENCY_SIGMAS * frequency_sigma:
        return False
    if epochs > 1 and epochs * (before.s4 - _CALM_S4) > _MAX_BRIDGED_S4_EPOCHS:
        return False
    if faded:
        return phase_sigma < _MAX_FADE_SIGMA_CYCLES and abs(phase) < _MAX_FADE_CYCLES
    return abs(phase) < _MAX_STEP_CYCLES + _STEP_CYCLES_PER_S4 * s4 + _PHASE_SIGMAS * phase_sigma


@folder_kernel
def timing_follows(before: Any, after: Any, symbol_rate_hz: float, mean_lag_symbols: float) -> bool:
    """A step that is too small to show at once leaves the slow timing loop behind for several epochs."""
    if abs(mean_lag_symbols) > _MAX_STEP_SYMBOLS + _TIMING_LAG_SIGMAS * before.symbols_sigma:
        return False
    epochs = after.epoch - before.epoch
    step = after.symbols - before.symbols - symbol_rate_hz * epochs * WINDOW_S
    return abs(step) < _MAX_STEP_SYMBOLS * epochs + _TIMING_SIGMAS * before.symbols_sigma
