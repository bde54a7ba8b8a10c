"""The carrier and symbol-timing loops: how they start, and how their gains follow the signal.

Besides steering the loops, the errors are summed over the 100 ms around each epoch. Adding their mean to
the oscillators' gives measurements that have none of the loops' lag or memory.
"""

import math
from typing import Any

import numpy as np

from orbcore.arrays import kernel
from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from receiver.orbcomm.acquisition.lines import Estimate
from receiver.orbcomm.tracking.demodulator import PULSE_CURVATURE
from receiver.orbcomm.tracking.state import MAX_BATCH_SYMBOLS, STATE
from receiver.settings import Cn0Estimator, Loop, Settings

_TIMING_BANDWIDTH_HZ = 0.6
_FULL_BANDWIDTH_CN0_HZ = 1e5  # Below it the loops narrow, as is best for the same dynamics in more noise.
_SECOND_ORDER, _THIRD_ORDER = 0.5303, 5 / 6  # Noise bandwidth in Hz over natural frequency in rad/s.
_CRYSTAL_SIGMA = 6e-5


def start(estimate: Estimate, radio_hz: float, rate_hz: float, settings: Settings) -> Any:
    """An array of one STATE, at the estimate's first sample. `radio_hz` is roughly its frequency."""
    states = np.zeros(1, STATE)
    s, third_order = states[0], settings.loop != Loop.QPSK
    s["qpsk"], s["svr"] = not third_order, settings.cn0_estimator == Cn0Estimator.SVR
    s["rate_hz"], s["radio_hz"], s["mean_rate_hzps"] = rate_hz, radio_hz, estimate.rate_hzps
    s["bandwidth_hz"] = settings.loop_bandwidth_hz
    s["batch"] = min(MAX_BATCH_SYMBOLS, int(0.13 * SYMBOL_RATE_HZ / settings.loop_bandwidth_hz))
    symbol_s = estimate.symbol_s % (2 / SYMBOL_RATE_HZ)  # Two symbols later, the axis is the same.
    phase_cycles, period = estimate.phase_cycles + estimate.frequency_hz * symbol_s, rate_hz / SYMBOL_RATE_HZ
    s["carrier"][0] = phase_cycles, estimate.frequency_hz, estimate.rate_hzps * third_order
    s["carrier"][1:] = np.diag([0.04, 0.5, 2.0 * third_order]) ** 2
    s["timing"][0] = symbol_s * rate_hz, period, 0
    s["timing"][1:] = np.diag([0.06 * period, _CRYSTAL_SIGMA * period, 0]) ** 2
    tune(s, estimate.signal_power, estimate.noise_power)
    return states


@kernel
def reopen(s: Any) -> None:
    """Phase and timing have jumped: pull in again at once."""
    s.carrier[1, 0] += 0.1**2
    s.carrier[2, 1] += 3.0**2
    s.timing[1, 0] += (0.3 * s.timing[0, 1]) ** 2


@kernel
def tune(s: Any, signal_power: float, noise_power: float) -> None:
    """Set the decisions' scale and the loops' bandwidths for these levels."""
    snr = signal_power / noise_power
    cn0_hz = snr * SYMBOL_RATE_HZ
    s.signal_power, s.noise_power, s.cn0_dbhz = signal_power, noise_power, 10 * math.log10(cn0_hz)
    s.amplitude, s.scale, s.power = math.sqrt(signal_power), 2 * snr, 1 + 1 / snr
    s.decision2 = _mean_square_decision(snr / 2 if s.qpsk else snr)
    s.slope = max(1 - (1 + snr) * (1 - s.decision2), 0.02) if s.qpsk else s.decision2
    s.agility = s.slope**2 * snr**2 / (snr**2 + 0.1)
    # A Kalman filter of order n settles at a natural frequency of (noise x information)^(1 / 2n).
    if s.qpsk:
        s.carrier_noise[1] = (s.bandwidth_hz / _SECOND_ORDER) ** 4 / (8 * math.pi**2 * cn0_hz * s.slope)
    else:
        information = 8 * math.pi**2 * max(cn0_hz, _FULL_BANDWIDTH_CN0_HZ)
        s.carrier_noise[2] = (s.bandwidth_hz / _THIRD_ORDER) ** 6 / information
    information = 2 * PULSE_CURVATURE * max(cn0_hz, _FULL_BANDWIDTH_CN0_HZ) * SYMBOL_RATE_HZ
    natural = _TIMING_BANDWIDTH_HZ / _SECOND_ORDER / SYMBOL_RATE_HZ
    s.timing_noise[1] = natural**4 * s.rate_hz**2 / information


@kernel
def _mean_square_decision(snr: float) -> float:
    """Of BPSK at this Es/N0, within 0.1%. It is also the slope of its phase discriminator."""
    return 1 - math.exp(-snr) / math.sqrt(1 + 2 * snr * (1 + 2.08 * snr) / (1 + 2.986 * snr))
