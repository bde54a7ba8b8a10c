"""The carrier and symbol-timing loops, as Kalman filters whose gains follow the signal.

Each state x is a value and its two derivatives: the carrier's phase in cycles by seconds, or a symbol's place
in samples by symbols. White noise of density q drives the highest derivative in use. With information J per
unit time from the discriminator, a filter of order n settles at the natural frequency ω = (q J)^(1/2n), so q
is set from the noise bandwidth that is wanted: B = ω (4ζ² + 1) / 8ζ with ζ = 1/√2 at second order, and
B = 5ω/6 at third.

The QPSK loop is the second-order one of Khalife and Kassas, Receiver design for Doppler positioning with LEO
satellites, section 3.2. The SDPSK loop is of third order, and has no lag at a steady Doppler rate.
"""

import math
from typing import Any

import numpy as np

from orbcore.arrays import Floats, vector_kernel
from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from receiver.kernels import folder_kernel
from receiver.orbcomm.acquisition.lines import Estimate
from receiver.orbcomm.tracking.discriminators import PULSE_CURVATURE
from receiver.orbcomm.tracking.state import MAX_BATCH_SYMBOLS, STATE
from receiver.settings import Cn0Estimator, Loop, Settings

_TIMING_BANDWIDTH_HZ = 0.6  # It can be narrow, since the carrier aids it.
_FULL_BANDWIDTH_CN0_HZ = 1e5  # Below it the loops narrow, as is best for the same dynamics in more noise.
_SECOND_ORDER, _THIRD_ORDER = 0.5303, 5 / 6  # B / ω
_MAX_BANDWIDTH_TIME = 0.13  # B times a batch's length. Up to it, the loop is much like a continuous one.
_MIN_QPSK_SLOPE = 0.02  # The process noise is divided by it.
_HALF_TRUST_SNR2 = 0.1  # The square of the Es/N0 at which a batch's own slope is half noise.

# Sigmas of what the search hands over, on the weakest carriers that it finds.
_START_CYCLES, _START_HZ, _START_HZPS, _START_SYMBOLS = 0.04, 0.5, 2.0, 0.06
_CRYSTAL_SIGMA = 6e-5  # Of the symbol rate.
# Sigmas after lost samples: any phase and timing, and the Doppler of a tenth of a second later.
_JUMP_CYCLES, _JUMP_HZ, _JUMP_SYMBOLS = 0.1, 3.0, 0.3


def start(estimate: Estimate, radio_hz: float, rate_hz: float, settings: Settings) -> Any:
    """An array of one STATE, at the estimate's first sample. `radio_hz` is roughly its frequency."""
    states = np.zeros(1, STATE)
    s, third_order = states[0], settings.loop != Loop.QPSK
    s["qpsk"], s["svr"] = not third_order, settings.cn0_estimator == Cn0Estimator.SVR
    s["rate_hz"], s["radio_hz"], s["mean_rate_hzps"] = rate_hz, radio_hz, estimate.rate_hzps
    s["bandwidth_hz"] = bandwidth_hz = settings.loop_bandwidth_hz
    s["batch"] = min(MAX_BATCH_SYMBOLS, int(_MAX_BANDWIDTH_TIME * SYMBOL_RATE_HZ / bandwidth_hz))
    symbol_s = estimate.symbol_s % (2 / SYMBOL_RATE_HZ)  # Two symbols later, the axis is the same.
    phase_cycles, period = estimate.phase_cycles + estimate.frequency_hz * symbol_s, rate_hz / SYMBOL_RATE_HZ
    s["carrier"][0] = phase_cycles, estimate.frequency_hz, estimate.rate_hzps * third_order
    s["carrier"][1:] = np.diag([_START_CYCLES, _START_HZ, _START_HZPS * third_order]) ** 2
    s["timing"][0] = symbol_s * rate_hz, period, 0
    s["timing"][1:] = np.diag([_START_SYMBOLS * period, _CRYSTAL_SIGMA * period, 0]) ** 2
    tune(s, estimate.signal_power, estimate.noise_power)
    return states


@folder_kernel
def reopen(s: Any) -> None:
    """Phase and timing have jumped: pull in again at once."""
    s.carrier[1, 0] += _JUMP_CYCLES**2
    s.carrier[2, 1] += _JUMP_HZ**2
    s.timing[1, 0] += (_JUMP_SYMBOLS * s.timing[0, 1]) ** 2


@folder_kernel
def tune(s: Any, signal_power: float, noise_power: float) -> None:
    """Set the decisions' scale and the loops' bandwidths for these levels."""
    snr = signal_power / noise_power
    cn0_hz = snr * SYMBOL_RATE_HZ
    s.signal_power, s.noise_power, s.cn0_dbhz = signal_power, noise_power, 10 * math.log10(cn0_hz)
    s.amplitude, s.scale, s.power = math.sqrt(signal_power), 2 * snr, 1 + 1 / snr
    s.decision2 = _mean_square_decision(snr / 2 if s.qpsk else snr)
    s.slope = max(1 - (1 + snr) * (1 - s.decision2), _MIN_QPSK_SLOPE) if s.qpsk else s.decision2
    s.slope_trust = s.slope**2 * snr**2 / (snr**2 + _HALF_TRUST_SNR2)
    if s.qpsk:
        s.carrier_noise[1] = (s.bandwidth_hz / _SECOND_ORDER) ** 4 / (8 * math.pi**2 * cn0_hz * s.slope)
    else:
        information = 8 * math.pi**2 * max(cn0_hz, _FULL_BANDWIDTH_CN0_HZ)
        s.carrier_noise[2] = (s.bandwidth_hz / _THIRD_ORDER) ** 6 / information
    information = 2 * PULSE_CURVATURE * max(cn0_hz, _FULL_BANDWIDTH_CN0_HZ) * SYMBOL_RATE_HZ
    natural = _TIMING_BANDWIDTH_HZ / _SECOND_ORDER / SYMBOL_RATE_HZ
    s.timing_noise[1] = natural**4 * s.rate_hz**2 / information


@folder_kernel
def _mean_square_decision(snr: float) -> float:
    """E[d²] of BPSK at this Es/N0, by a fit that is within 0.1%. It is also the discriminator's slope."""
    return 1 - math.exp(-snr) / math.sqrt(1 + 2 * snr * (1 + 2.08 * snr) / (1 + 2.986 * snr))


@vector_kernel
def update(loop: Floats, at: float, score: float, information: float) -> None:
    """The measurement update for h x, the value `at` ahead: h = (1, at, at²/2).

    With the log-likelihood's first derivative by it as the score g, and minus its second as the information
    J, x += P h g / (1 + J h P h) and P -= P h (P h)' J / (1 + J h P h).
    """
    half2 = at * at / 2
    p_h = (
        loop[1, 0] + at * loop[1, 1] + half2 * loop[1, 2],
        loop[2, 0] + at * loop[2, 1] + half2 * loop[2, 2],
        loop[3, 0] + at * loop[3, 1] + half2 * loop[3, 2],
    )
    shrink = 1 / (1 + information * (p_h[0] + at * p_h[1] + half2 * p_h[2]))
    for i in range(3):
        loop[0, i] += p_h[i] * score * shrink
        for j in range(3):
            loop[1 + i, j] -= p_h[i] * p_h[j] * information * shrink


@vector_kernel
def predict(loop: Floats, noise: Floats, span: float) -> None:
    """The time update: x = F x and P = F P F' + diag(noise) span, where F holds the second derivative."""
    half2 = span * span / 2
    for row in range(4):
        loop[row, 0] += span * loop[row, 1] + half2 * loop[row, 2]
        loop[row, 1] += span * loop[row, 2]
    for i in range(3):
        loop[1, i] += span * loop[2, i] + half2 * loop[3, i]
        loop[2, i] += span * loop[3, i]
    for i in range(3):
        loop[1 + i, i] += noise[i] * span
    loop[2, 0], loop[3, 0], loop[3, 1] = loop[1, 1], loop[1, 2], loop[2, 2]  # Rounding must not build up.
