"""Turns a carrier's readings into observables, once its channel is known."""

from collections.abc import Iterator

from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.messages.receiver import EPOCH_INTERVAL_NS, Observable
from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from orbcore.timescale import NS_PER_S
from receiver.settings import Loop
from receiver.timebase import Timebase
from receiver.tracking.carrier import Reading
from receiver.tracking.smoothing import RangeSmoother
from receiver.tracking.windows import Measurement

_SYMBOL_M = SPEED_OF_LIGHT_MPS / SYMBOL_RATE_HZ
_EPOCH_SYMBOLS = SYMBOL_RATE_HZ * EPOCH_INTERVAL_NS // NS_PER_S


class Arcs:
    """`origin_hz` is the radio frequency that the readings are relative to; `numbers` gives arc numbers."""

    def __init__(self, origin_hz: float, timebase: Timebase, loop: Loop, numbers: Iterator[int]) -> None:
        self._origin_hz, self._timebase, self._loop, self._numbers = origin_hz, timebase, loop, numbers
        self._key: tuple[int, int, int | None] | None = None
        self._arc = 0
        self._whole_cycles = 0
        self._first_epoch = 0
        self._smoother = RangeSmoother()

    def observe(
        self,
        reading: Reading,
        frequency_hz: int,
        satellite: str | None,
        frame_start: int | None,
        ranging: bool,
    ) -> Observable:
        """`ranging` says that `frame_start` has been borne out since the signal last broke."""
        measurement, offset_hz = reading.measurement, self._origin_hz - frequency_hz
        phase_cycles = -measurement.phase_cycles - offset_hz * self._timebase.epoch_s(reading.epoch)
        if frame_start is not None:
            # Count the de-rotation from the frame's start, so that all receivers share the half-cycle grid.
            phase_cycles -= (frame_start - 1) % 2 / 4 + (1 / 8 if self._loop == Loop.QPSK else 0)
        if self._key != (key := (reading.stretch, frequency_hz, frame_start)):
            self._key, self._arc, self._smoother = key, next(self._numbers), RangeSmoother()
            self._whole_cycles, self._first_epoch = round(phase_cycles), reading.epoch
        phase_cycles -= self._whole_cycles
        range_m, range_sigma_m = self._smoother.update(
            self._delay_m(reading.epoch, measurement),
            measurement.symbols_sigma * _SYMBOL_M,
            phase_cycles * SPEED_OF_LIGHT_MPS / frequency_hz,
        )
        pseudorange_m = None
        if ranging and frame_start is not None:
            symbols = (self._first_epoch * _EPOCH_SYMBOLS + frame_start) % SYMBOL_RATE_HZ
            pseudorange_m = round((range_m + symbols * _SYMBOL_M) % SPEED_OF_LIGHT_MPS, 2)
        return Observable(
            time_ns=reading.epoch * EPOCH_INTERVAL_NS,
            frequency_hz=frequency_hz,
            satellite=satellite,
            doppler_hz=round(measurement.frequency_hz + offset_hz, 5),
            doppler_sigma_hz=round(measurement.frequency_sigma_hz + 5e-6, 5),
            phase_cycles=round(phase_cycles, 6),
            phase_sigma_cycles=round(measurement.phase_sigma_cycles + 5e-7, 6),
            ambiguity_cycles=0.5 if self._loop == Loop.SDPSK else 0.25,
            arc=self._arc,
            pseudorange_m=pseudorange_m,
            pseudorange_sigma_m=None if pseudorange_m is None else round(range_sigma_m, 2),
            cn0_dbhz=round(reading.cn0_dbhz, 2),
        )

    def _delay_m(self, epoch: int, measurement: Measurement) -> float:
        """The receiver's clock minus the symbol clock, apart from a constant."""
        return ((epoch - self._first_epoch) * _EPOCH_SYMBOLS - measurement.symbols) * _SYMBOL_M
