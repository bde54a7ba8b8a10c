"""The carrier and symbol-timing loops: how they start, and how their gains follow the signal.

Besides steering the loops, the errors are summed over the 100 ms around each epoch. Adding their mean to
the oscillators' gives measurements that have none of the loops' lag or memory.
"""

import math

import numpy as np

from orbcore.arrays import Samples
from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from receiver.acquisition.lines import Estimate
from receiver.channelizer import CHUNK_SAMPLES, Chunk
from receiver.settings import Loop, Settings
from receiver.tracking.demodulator import (
    MOST_BATCH_SYMBOLS,
    PULSE_CURVATURE,
    STATE,
    SUM_COUNT,
    Sums,
    demodulate,
    interpolator,
)

_TIMING_BANDWIDTH_HZ = 0.6
_FULL_BANDWIDTH_CN0_HZ = 1e5  # Below it the loops narrow, as is best for the same dynamics in more noise.
_SECOND_ORDER, _THIRD_ORDER = 0.5303, 5 / 6  # Noise bandwidth in Hz over natural frequency in rad/s.
_CRYSTAL_SIGMA = 6e-5


class Loops:
    """Starts at the estimate's first sample. `radio_hz` is the carrier's frequency, roughly."""

    def __init__(self, estimate: Estimate, radio_hz: float, rate_hz: float, settings: Settings) -> None:
        self._rate_hz, self._settings = rate_hz, settings
        self._symbols, self._windows = np.empty(CHUNK_SAMPLES, np.complex64), np.empty((3, SUM_COUNT))
        self._states = np.zeros(1, STATE)
        self._state = state = self._states[0]
        self._carrier, self._timing = state["carrier"], state["timing"]
        self._qpsk = state["qpsk"] = settings.loop == Loop.QPSK
        state["rate_hz"], state["radio_hz"], state["mean_rate_hzps"] = rate_hz, radio_hz, estimate.rate_hzps
        state["batch"] = min(MOST_BATCH_SYMBOLS, int(0.13 * SYMBOL_RATE_HZ / settings.loop_bandwidth_hz))
        symbol_s = estimate.symbol_s % (2 / SYMBOL_RATE_HZ)  # Two symbols later, the axis is the same.
        phase_cycles = estimate.phase_cycles + estimate.frequency_hz * symbol_s
        period, third_order = rate_hz / SYMBOL_RATE_HZ, not self._qpsk
        self._carrier[0] = phase_cycles, estimate.frequency_hz, estimate.rate_hzps * third_order
        self._carrier[1:] = np.diag([0.04, 0.5, 2.0 * third_order]) ** 2
        self._timing[0] = symbol_s * rate_hz, period, 0
        self._timing[1:] = np.diag([0.06 * period, _CRYSTAL_SIGMA * period, 0]) ** 2
        self.tune(estimate.signal_power, estimate.noise_power)

    @property
    def frequency_hz(self) -> float:
        return self._carrier.item(0, 1)

    @property
    def rate_hzps(self) -> float:
        return float(self._state["mean_rate_hzps"])

    @property
    def position(self) -> float:
        """Where the next symbol lies, in samples from the start of the next chunk."""
        return self._timing.item(0, 0)

    @property
    def symbol_rate_hz(self) -> float:
        return self._rate_hz / self._timing.item(0, 1)

    def start_window(self, epoch_s: float) -> None:
        """Begin the sums afresh, for an epoch this long after the start of the next chunk."""
        self._state["epoch_position"] = epoch_s * self._rate_hz
        self._state["sums"][:] = 0

    def run(self, chunk: Chunk, rows: Samples, shift: int) -> tuple[Samples, list[Sums]]:
        """The symbols, until the next call, and the windows that they complete.

        `rows` are cut `shift` bins above the first.
        """
        symbol_count, window_count = demodulate(
            self._states, rows, chunk.first, chunk.length, shift, interpolator(), self._symbols, self._windows
        )
        return self._symbols[:symbol_count], list(map(Sums._make, self._windows[:window_count].tolist()))

    def reopen(self) -> None:
        """Phase and timing have jumped: pull in again at once."""
        self._carrier[1:] += np.diag([0.1, 3.0, 0.0]) ** 2
        self._timing[1, 0] += (0.3 * self._timing[0, 1]) ** 2

    def tune(self, signal_power: float, noise_power: float) -> None:
        """Set the decisions' scale and the loops' bandwidths for these levels."""
        state, snr = self._state, signal_power / noise_power
        self.signal_power, self.noise_power = signal_power, noise_power
        decision2 = _mean_square_decision(snr / 2 if self._qpsk else snr)
        slope = max(1 - (1 + snr) * (1 - decision2), 0.02) if self._qpsk else decision2
        state["amplitude"], state["scale"], state["power"] = math.sqrt(signal_power), 2 * snr, 1 + 1 / snr
        state["slope"], state["decision2"] = slope, decision2
        state["agility"] = slope**2 * snr**2 / (snr**2 + 0.1)
        # A Kalman filter of order n settles at a natural frequency of (noise x information)^(1 / 2n).
        cn0_hz, bandwidth_hz = snr * SYMBOL_RATE_HZ, self._settings.loop_bandwidth_hz
        if self._qpsk:
            information = 8 * math.pi**2 * cn0_hz * slope
            state["carrier_noise"][1] = (bandwidth_hz / _SECOND_ORDER) ** 4 / information
        else:
            information = 8 * math.pi**2 * max(cn0_hz, _FULL_BANDWIDTH_CN0_HZ)
            state["carrier_noise"][2] = (bandwidth_hz / _THIRD_ORDER) ** 6 / information
        information = 2 * PULSE_CURVATURE * max(cn0_hz, _FULL_BANDWIDTH_CN0_HZ) * SYMBOL_RATE_HZ
        natural = _TIMING_BANDWIDTH_HZ / _SECOND_ORDER / SYMBOL_RATE_HZ
        state["timing_noise"][1] = natural**4 * self._rate_hz**2 / information


def _mean_square_decision(snr: float) -> float:
    """Of BPSK at this Es/N0, within 0.1%. It is also the slope of its phase discriminator."""
    return 1 - math.exp(-snr) / math.sqrt(1 + 2 * snr * (1 + 2.08 * snr) / (1 + 2.986 * snr))
