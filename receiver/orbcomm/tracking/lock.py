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
_WHOLE_WINDOW = 0.98 * WINDOW_SYMBOLS  # A track's first may be short.

# The log-likelihood ratio that the signal has gone.
_UNLOCKED_LLR = 3.0  # At 20 to 1, epochs are no longer reported.
_FADED_LLR = 9.0  # The loop has run blind, so the stricter test of continuity applies.
_MAX_LLR = 12.0  # Or a long fade would take as long to be forgotten.
# The lock indicator's expected value, in its sigmas.
_MIN_LOCK_SIGMAS = 2.2  # That of 27 dB-Hz. A lower one would take seconds to notice a loss.
_MAX_LOCK_SIGMAS = 6.0  # A strong signal may fade far before its phase is in danger.

_MAX_LEVEL_CHANGE = 2.0  # Between windows. With more, the edge of a fade lies within one.
_LEVEL_CHANGE_PER_S4 = 5.0  # How scintillation widens that, as a share of it.
_MAX_EXCUSED_S4 = 0.3  # Up to here, the widened limits still catch half a cycle anywhere in a window.
_LAG_MEMORY = 0.6  # The timing loop's lag is averaged over about four windows.

_LEVEL_JUMP_SIGMAS = 6
_MIN_NOISE_CHANGE, _MAX_NOISE_CHANGE = 0.7, 1.4  # Five sigmas of one window's estimate.
_LEVEL_GAIN = 0.25  # On a strong signal. It falls with the signal's share of the power.
_SEARCH_WINDOWS = 4  # What the search's estimate of a weak signal is worth.
_SVR_GAIN = 0.2

# Out of lock with its power much as it was, a signal has jumped rather than faded or been jammed.
_MIN_JUMP_SIGNAL, _MAX_JUMP_POWER = 0.8, 1.5
_MIN_JUMP_SNR = 1.0  # From which one window is enough to pull in.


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
    """Fill `symbols` and `readings`, and give their counts.

    After those come the parts of the state that Python needs for every chunk, since a record's fields are
    slow to read there: the lock segment, the rejections, the frequency and 2 Es/N0.
    """
    s, windows, count = states[0], np.empty((MAX_WINDOWS, SUM_COUNT)), 0
    symbol_count, window_count = demodulate(s, rows, first, length, shift, taps, symbols, windows)
    for sums in windows.reshape(-1).view(SUMS)[:window_count]:
        if sums.symbols > _WHOLE_WINDOW:
            add_intensity(s, sums)
            if s.epoch in spoilt_epochs:
                s.segment += 1
                s.last.epoch = NO_EPOCH
                _reject(s, sums)
            elif _in_lock(s, sums) and not is_tone(sums) and _follows(s, sums, readings[count]):
                s.rejections = 0
                count += 1
            else:
                _reject(s, sums)
        s.epoch += 1
    return symbol_count, count, s.segment, s.rejections, s.carrier[0, 1], s.scale


@folder_kernel
def _in_lock(s: Any, sums: Any) -> bool:
    """Page's CUSUM test on the lock indicator x, which is N(μ, 1) in lock and N(0, 1) out of it.

    L ← max(L + μ (μ/2 - x), 0), with μ = √n S / (S + N) over n symbols. One window decides for a strong
    signal, and several for a weak one. Basseville and Nikiforov, Detection of Abrupt Changes.
    """
    expected = _MAX_LOCK_SIGMAS
    if not s.qpsk:
        share = s.signal_power / (s.signal_power + s.noise_power)
        expected = min(max(share * math.sqrt(WINDOW_SYMBOLS), _MIN_LOCK_SIGMAS), expected)
    evidence = expected * (expected / 2 - lock_sigmas(sums, s.qpsk))
    s.loss_llr = min(max(s.loss_llr + evidence, 0.0), _MAX_LLR)
    s.faded |= s.loss_llr > _FADED_LLR
    return s.loss_llr < _UNLOCKED_LLR and sums.power2 > 0


@folder_kernel
def _follows(s: Any, sums: Any, reading: Any) -> bool:
    """Measure a window that is in lock, and give whether it follows from the one before."""
    before = s.signal_power
    _update_levels(s, sums)
    reading.s4 = s4_index(s)
    s4 = 0.0 if math.isnan(reading.s4) else min(reading.s4, _MAX_EXCUSED_S4)
    max_change = _MAX_LEVEL_CHANGE * (1 + _LEVEL_CHANGE_PER_S4 * s4)
    if s.last.epoch != NO_EPOCH and not 1 / max_change < s.signal_power / before < max_change:
        return False
    if not measure(sums, s.signal_power, s.noise_power, reading):
        return False
    reading.segment, reading.epoch, reading.cn0_dbhz = s.segment, s.epoch, s.cn0_dbhz
    follows = s.rejections == 0
    if s.last.epoch != NO_EPOCH:
        s.timing_lag = _LAG_MEMORY * s.timing_lag + (1 - _LAG_MEMORY) * reading.lag_symbols
        follows = timing_follows(s.last, reading, s.rate_hz / s.timing[0, 1], s.timing_lag)
        follows &= phase_follows(s.last, reading, s.faded, s4)
        if not follows:
            s.segment += 1
            s.timing_lag = 0.0
    s.last, s.faded = reading, False
    return follows


@folder_kernel
def _update_levels(s: Any, sums: Any) -> None:
    """Average S and N for longer the weaker the signal is, but follow a clear jump at once.

    One window's estimate of S has the variance N (N + 2S) / n. C/N0 is S / N times the symbol rate.
    """
    signal, noise = s.signal_power, s.noise_power
    new_signal, new_noise = moment_levels(sums, s.qpsk)
    sigma = math.sqrt(noise * (noise + 2 * signal) / WINDOW_SYMBOLS)
    jumped = abs(new_signal - signal) > _LEVEL_JUMP_SIGMAS * sigma
    jumped |= not _MIN_NOISE_CHANGE < new_noise / noise < _MAX_NOISE_CHANGE
    s.averaged = 1 if jumped else s.averaged + 1
    gain = max(1 / s.averaged, _LEVEL_GAIN * signal / (signal + noise))
    if not jumped and s.averaged < _SEARCH_WINDOWS and signal < noise:
        gain = 1 / _SEARCH_WINDOWS
    tune(s, signal + gain * (new_signal - signal), noise + gain * (new_noise - noise))
    if s.svr:
        new_signal, new_noise = svr_levels(sums)
        gain = _SVR_GAIN if s.svr_noise_power and not jumped else 1.0
        s.svr_signal_power += gain * (new_signal - s.svr_signal_power)
        s.svr_noise_power += gain * (new_noise - s.svr_noise_power)
        s.cn0_dbhz = 10 * math.log10(s.svr_signal_power / s.svr_noise_power * SYMBOL_RATE_HZ)


@folder_kernel
def _reject(s: Any, sums: Any) -> None:
    signal, noise = s.signal_power, s.noise_power
    power = (sums.in_phase2 + sums.quadrature2) / sums.symbols
    s.rejections += 1
    unchanged = noise + _MIN_JUMP_SIGNAL * signal < power < _MAX_JUMP_POWER * (signal + noise)
    if unchanged and signal > _MIN_JUMP_SNR * noise:
        reopen(s)
