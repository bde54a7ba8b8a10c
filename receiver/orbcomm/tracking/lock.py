"""Runs the loops over a chunk, and decides which epochs are in lock and follow on from the last."""

import math
from typing import Any

import numpy as np

from orbcore.arrays import Floats, Ints, Samples
from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from receiver.kernels import folder_kernel
from receiver.orbcomm.tracking.demodulator import demodulate
from receiver.orbcomm.tracking.loops import reopen, tune
from receiver.orbcomm.tracking.scintillation import add_intensity, s4_index
from receiver.orbcomm.tracking.state import NO_EPOCH, SUM_COUNT, SUMS, WINDOW_SYMBOLS
from receiver.orbcomm.tracking.windows import (
    is_tone,
    lock_sigmas,
    measure,
    moment_levels,
    phase_follows,
    svr_levels,
    timing_follows,
)

MAX_WINDOWS = 3  # In a chunk.

# The log-likelihood ratio that the signal has gone: epochs stop, the loop is blind, and its limit.
_DOUBTED, _GONE, _SURELY_GONE = 3.0, 9.0, 12.0
_WEAKEST_LOCK_SIGMAS, _STRONG_LOCK_SIGMAS = 2.2, 6.0
_STRONG_SNR = 1.0  # From which one window is enough to pull in.
_MAX_CHANGE = 2.0
_SCINTILLATION_CHANGE = 5.0
_MAX_EXCUSED_S4 = 0.3  # Up to here, the widened limits still catch half a cycle anywhere in a window.
_SVR_GAIN = 0.2
_LAG_MEMORY = 0.6


@folder_kernel
def track(
    states: Any,
    rows: Samples,
    first: int,
    length: float,
    shift: int,
    taps: Floats,
    spoilt_epochs: Ints,
    symbols: Samples,
    readings: Any,
) -> tuple[int, int, int, int, float, float]:
    """Fill `symbols` and `readings` and give their counts, then the parts of the state that are most used."""
    s, windows, count = states[0], np.empty((MAX_WINDOWS, SUM_COUNT)), 0
    symbol_count, window_count = demodulate(s, rows, first, length, shift, taps, symbols, windows)
    for sums in windows.reshape(-1).view(SUMS)[:window_count]:
        if sums.symbols > 0.98 * WINDOW_SYMBOLS:  # The first may be short.
            add_intensity(s, sums)
            if s.epoch in spoilt_epochs:
                s.stretch += 1
                s.last.epoch = NO_EPOCH
                _miss(s, sums)
            elif _in_lock(s, sums) and not is_tone(sums) and _follows(s, sums, readings[count]):
                s.misses = 0
                count += 1
            else:
                _miss(s, sums)
        s.epoch += 1
    return symbol_count, count, s.stretch, s.misses, s.carrier[0, 1], s.scale


@folder_kernel
def _in_lock(s: Any, sums: Any) -> bool:
    """A sequential test, in which one window decides for a strong signal and several for a weak one."""
    expected = _STRONG_LOCK_SIGMAS
    if not s.qpsk:
        share = s.signal_power / (s.signal_power + s.noise_power)
        expected = min(max(share * math.sqrt(WINDOW_SYMBOLS), _WEAKEST_LOCK_SIGMAS), expected)
    evidence = expected * (expected / 2 - lock_sigmas(sums, s.qpsk))
    s.absence = min(max(s.absence + evidence, 0.0), _SURELY_GONE)
    s.faded |= s.absence > _GONE
    return s.absence < _DOUBTED and sums.power2 > 0


@folder_kernel
def _follows(s: Any, sums: Any, reading: Any) -> bool:
    """Measure a window that is in lock, and give whether it follows from the one before."""
    before = s.signal_power
    _adapt(s, sums)
    reading.s4 = s4_index(s)
    s4 = 0.0 if math.isnan(reading.s4) else min(reading.s4, _MAX_EXCUSED_S4)
    max_change = _MAX_CHANGE * (1 + _SCINTILLATION_CHANGE * s4)
    if s.last.epoch != NO_EPOCH and not 1 / max_change < s.signal_power / before < max_change:
        return False  # The edge of a fade lies within it.
    if not measure(sums, s.signal_power, s.noise_power, reading):
        return False
    reading.stretch, reading.epoch, reading.cn0_dbhz = s.stretch, s.epoch, s.cn0_dbhz
    follows = s.misses == 0
    if s.last.epoch != NO_EPOCH:
        s.timing_lag = _LAG_MEMORY * s.timing_lag + (1 - _LAG_MEMORY) * reading.lag_symbols
        follows = timing_follows(s.last, reading, s.rate_hz / s.timing[0, 1], s.timing_lag)
        follows &= phase_follows(s.last, reading, s.faded, s4)
        if not follows:
            s.stretch += 1
            s.timing_lag = 0.0
    s.last, s.faded = reading, False
    return follows


@folder_kernel
def _adapt(s: Any, sums: Any) -> None:
    """Average the levels for longer the weaker they are, but follow a change that is beyond doubt."""
    signal, noise = s.signal_power, s.noise_power
    new_signal, new_noise = moment_levels(sums, s.qpsk)
    scatter = math.sqrt(noise * (noise + 2 * signal) / WINDOW_SYMBOLS)
    changed = abs(new_signal - signal) > 6 * scatter or not 0.7 < new_noise / noise < 1.4
    s.averaged = 1 if changed else s.averaged + 1
    gain = max(1 / s.averaged, 0.25 * signal / (signal + noise))
    if not changed and s.averaged < 4 and signal < noise:  # The search's estimate is worth as much.
        gain = 0.25
    tune(s, signal + gain * (new_signal - signal), noise + gain * (new_noise - noise))
    if s.svr:
        new_signal, new_noise = svr_levels(sums)
        gain = _SVR_GAIN if s.svr_noise_power and not changed else 1.0
        s.svr_signal_power += gain * (new_signal - s.svr_signal_power)
        s.svr_noise_power += gain * (new_noise - s.svr_noise_power)
        s.cn0_dbhz = 10 * math.log10(s.svr_signal_power / s.svr_noise_power * SYMBOL_RATE_HZ)


@folder_kernel
def _miss(s: Any, sums: Any) -> None:
    signal, noise = s.signal_power, s.noise_power
    power = (sums.in_phase2 + sums.quadrature2) / sums.symbols
    s.misses += 1
    if signal > _STRONG_SNR * noise and noise + 0.8 * signal < power < 1.5 * (signal + noise):
        reopen(s)
