"""One carrier from acquisition to loss: its symbols, and its measurements divided into unbroken stretches."""

import math
from typing import NamedTuple

from orbcore.arrays import Samples
from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from receiver.acquisition.lines import SDPSK
from receiver.acquisition.search import Detection
from receiver.channelizer import CHUNK_SAMPLES, Chunk
from receiver.settings import Cn0Estimator, Loop, Settings
from receiver.timebase import Timebase
from receiver.tracking.loops import WINDOW_S, Loops, Sums
from receiver.tracking.windows import Measurement, follows, measure, moment_levels, svr_levels

_WINDOW_SYMBOLS = WINDOW_S * SYMBOL_RATE_HZ
_MOST_MISSES = 6  # Epochs in a row, after which searching afresh is the better bet.
_CN0_GAIN = 0.2


class Reading(NamedTuple):
    epoch: int
    stretch: int  # Changes whenever the phase may have broken.
    measurement: Measurement
    cn0_dbhz: float


class Carrier:
    def __init__(
        self, detection: Detection, first: int, bin_hz: float, timebase: Timebase, settings: Settings
    ) -> None:
        """Start at channel sample `first`."""
        self.origin_hz = detection.bin * bin_hz  # What measurements are relative to, within the band.
        self.stretch = 0
        self.misses = 0
        self.symbol_count = 0
        self._first_bin, self._bin_hz = detection.bin, bin_hz
        self._timebase, self._settings = timebase, settings
        start_s = first / timebase.rate_hz
        self._epoch = timebase.nearest_epoch(start_s)
        estimate = detection.estimate
        if settings.loop == Loop.QPSK and detection.modulation is SDPSK:  # That loop wants the diagonals.
            estimate = estimate._replace(phase_cycles=estimate.phase_cycles - 1 / 8)
        self.loops = Loops(estimate, timebase.epoch_s(self._epoch) - start_s, timebase.rate_hz, settings)
        self.frequency_hz = self.origin_hz + estimate.frequency_hz  # From the centre of the band.
        self._levels: tuple[float, float] | None = None
        self._previous: Measurement | None = None
        self._next_symbol_s = start_s

    @property
    def bin(self) -> int:
        """Where its matched filter belongs now."""
        return round(self.frequency_hz / self._bin_hz)

    @property
    def lost(self) -> bool:
        return self.misses >= _MOST_MISSES

    @property
    def cn0_dbhz(self) -> float:
        signal, noise = self._levels or (self.loops.signal_power, self.loops.noise_power)
        return 10 * math.log10(signal / noise * SYMBOL_RATE_HZ)

    def symbol_time_ns(self, index: int) -> int:
        """When a recent symbol arrived."""
        return self._timebase.time_ns(self._next_symbol_s - (self.symbol_count - index) / SYMBOL_RATE_HZ)

    def process(self, chunk: Chunk, rows: Samples) -> tuple[Samples, list[Reading]]:
        """Take the rows cut at `bin`, and give the de-rotated symbols and the epochs in lock."""
        symbols, windows = self.loops.run(chunk, rows, self.bin - self._first_bin)
        self.symbol_count += len(symbols)
        self.frequency_hz = self.origin_hz + self.loops.frequency_hz
        self._next_symbol_s = (chunk.first + CHUNK_SAMPLES + self.loops.position) / self._timebase.rate_hz
        readings = []
        for sums in windows:
            if sums.symbols > 0.98 * _WINDOW_SYMBOLS and (measurement := self._measure(sums)):
                readings.append(Reading(self._epoch, self.stretch, measurement, self.cn0_dbhz))
            self._epoch += 1
        return symbols, readings

    def _measure(self, sums: Sums) -> Measurement | None:
        previous, self._previous = self._previous, None
        if sums.power2 > 0:  # A radio that stalls may give zeros.
            levels = moment_levels(sums, self._settings.loop)
            self.loops.adapt(sums, *levels)
            self._previous = measure(sums, self._settings.loop, *levels)
        measurement, first = self._previous, self._levels is None
        if measurement:
            self._smooth(svr_levels(sums) if self._settings.cn0_estimator == Cn0Estimator.SVR else levels)
        if measurement and (follows(previous, measurement) if previous else first and not self.misses):
            self.misses = 0
            return measurement
        self.stretch += self.misses == 0
        self.misses += 1
        return None

    def _smooth(self, levels: tuple[float, float]) -> None:
        signal, noise = self._levels if self._levels and not self.misses else levels
        self._levels = signal + _CN0_GAIN * (levels[0] - signal), noise + _CN0_GAIN * (levels[1] - noise)
