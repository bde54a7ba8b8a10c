"""Turns a carrier's readings into observables, once its channel is known."""

import math
from collections.abc import Iterator

from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.messages.receiver import EPOCH_INTERVAL_NS, Observable
from orbcore.orbcomm.signal import FRAME_SYMBOLS, SYMBOL_RATE_HZ
from orbcore.signals import ORBCOMM
from orbcore.timescale import NS_PER_S
from receiver.orbcomm.tracking.smoothing import RangeSmoother
from receiver.orbcomm.tracking.state import Reading
from receiver.settings import Loop
from receiver.timebase import Timebase

_AMBIGUITY_M = ORBCOMM.range_ambiguity_m
_SYMBOL_M = SPEED_OF_LIGHT_MPS / SYMBOL_RATE_HZ
_EPOCH_SYMBOLS = SYMBOL_RATE_HZ * EPOCH_INTERVAL_NS // NS_PER_S


class Arcs:
    """Readings are relative to `origin_hz` above `center_hz`. `numbers` gives arc numbers."""

    def __init__(
        self, center_hz: float, origin_hz: float, timebase: Timebase, loop: Loop, numbers: Iterator[int]
    ) -> None:
        self._center_hz, self._origin_hz = center_hz, origin_hz
        self._timebase, self._qpsk, self._numbers = timebase, loop == Loop.QPSK, numbers
        self._key: tuple[int, int, int | None] | None = None
        self._satellite: str | None = None
        self._arc = 0
        self._first_epoch = self._last_epoch = 0
        self._first_cycles = self._offset_hz = 0.0
        self._smoother = RangeSmoother()

    @property
    def epochs(self) -> int:
        """The length of the current arc."""
        return self._last_epoch - self._first_epoch + 1

    def observe(
        self,
        reading: Reading,
        frequency_hz: int,
        satellite: str | None,
        frame_start: int | None,
        ranging: bool,
    ) -> Observable:
        """`ranging` says that `frame_start` has been borne out since the signal last broke.

        Doppler is the received frequency less the channel's, and phase is minus its integral, so that it
        grows with range. The pseudorange is c (t - (k - frame_start) / R) modulo a frame, where symbol k is
        arriving at the receiver's time t, and R is the symbol rate.
        """
        epoch, cycles = reading.epoch, reading.phase_cycles
        key = reading.segment, frequency_hz, frame_start
        if key != self._key or self._satellite not in (None, satellite):
            self._key = key
            self._begin(epoch, cycles, frequency_hz, frame_start)
        elif epoch > self._last_epoch + 1:
            self._smoother.skip(epoch - self._last_epoch - 1)
        self._last_epoch, self._satellite = epoch, satellite
        epochs = epoch - self._first_epoch
        phase_cycles = self._first_cycles - cycles - self._offset_hz * (epochs * EPOCH_INTERVAL_NS / NS_PER_S)
        range_m, range_sigma_m = self._smoother.update(
            (epochs * _EPOCH_SYMBOLS - reading.symbols) * _SYMBOL_M,
            reading.symbols_sigma * _SYMBOL_M,
            phase_cycles * SPEED_OF_LIGHT_MPS / frequency_hz,
        )
        pseudorange_m = None
        if ranging and frame_start is not None:
            first_symbols = (self._first_epoch * _EPOCH_SYMBOLS + frame_start) % FRAME_SYMBOLS
            pseudorange_m = _rounded((range_m + first_symbols * _SYMBOL_M) % _AMBIGUITY_M, 1e2)
        return Observable(
            time_ns=epoch * EPOCH_INTERVAL_NS,
            frequency_hz=frequency_hz,
            satellite=satellite,
            doppler_hz=_rounded(reading.frequency_hz + self._offset_hz, 1e5),
            doppler_sigma_hz=_rounded(reading.frequency_sigma_hz + 5e-6, 1e5),  # Sigmas round up.
            phase_cycles=_rounded(phase_cycles, 1e6),
            phase_sigma_cycles=_rounded(reading.phase_sigma_cycles + 5e-7, 1e6),
            ambiguity_cycles=0.25 if self._qpsk else 0.5,
            arc=self._arc,
            pseudorange_m=pseudorange_m,
            pseudorange_sigma_m=None if pseudorange_m is None else _rounded(range_sigma_m, 1e2),
            cn0_dbhz=_rounded(reading.cn0_dbhz, 1e2),
            s4=None if math.isnan(reading.s4) else _rounded(reading.s4, 1e3),
        )

    def _begin(self, epoch: int, cycles: float, frequency_hz: int, frame_start: int | None) -> None:
        self._arc, self._first_epoch, self._smoother = next(self._numbers), epoch, RangeSmoother()
        self._offset_hz = self._center_hz + self._origin_hz - frequency_hz
        # The tuner ran on through lost samples, but the channelizer's mixer did not.
        first_cycles = -self._offset_hz * self._timebase.epoch_s(epoch)
        first_cycles -= (self._center_hz - frequency_hz) * self._timebase.skipped_s
        if frame_start is not None:
            # Count the de-rotation from the frame's start, so that all receivers share the half-cycle grid.
            first_cycles -= (frame_start - 1) % 2 / 4 + self._qpsk / 8
        self._first_cycles = first_cycles - round(first_cycles - cycles)


def _rounded(value: float, steps: float) -> float:
    """As `round` to decimals, at a quarter of its cost."""
    return (value * steps + 0.5) // 1 / steps
