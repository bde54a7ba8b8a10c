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
from receiver.tracking.demodulator import Sums
from receiver.tracking.loops import Loops
from receiver.tracking.windows import (
    WINDOW_SYMBOLS,
    Measurement,
    is_tone,
    lock_sigmas,
    measure,
    moment_levels,
    phase_follows,
    svr_levels,
    timing_follows,
)

_MOST_MISSES = 9  # Epochs in a row, after which searching afresh is the better bet.
# The log-likelihood ratio that the signal has gone: epochs stop, the loop is blind, and its limit.
_DOUBTED, _GONE, _SURELY_GONE = 3.0, 9.0, 12.0
_WEAKEST_LOCK_SIGMAS, _STRONG_LOCK_SIGMAS = 2.2, 6.0
_STRONG_SNR = 1.0  # From which one window is enough to pull in.
_SVR_GAIN = 0.2


class Reading(NamedTuple):
    stretch: int  # Changes whenever the phase may have broken.
    measurement: Measurement
    cn0_dbhz: float


class Carrier:
    def __init__(
        self, detection: Detection, center_hz: float, bin_hz: float, timebase: Timebase, settings: Settings
    ) -> None:
        self.origin_hz = detection.bin * bin_hz  # What measurements are relative to, within the band.
        self.stretch = 0
        self.slipped_at = -1  # The symbol at which the timing last jumped, as it does when samples are lost.
        self.misses = 0
        self.symbol_count = 0
        self._first_bin, self._bin_hz = detection.bin, bin_hz
        self._timebase, self._settings = timebase, settings
        estimate = detection.estimate
        if settings.loop == Loop.QPSK and detection.modulation is SDPSK:  # That loop wants the diagonals.
            estimate = estimate._replace(phase_cycles=estimate.phase_cycles - 1 / 8)
        self.loops = Loops(estimate, center_hz + self.origin_hz, timebase.rate_hz, settings)
        self.frequency_hz = self.origin_hz + estimate.frequency_hz  # From the centre of the band.
        self._next_sample = detection.first
        self._previous: Measurement | None = None
        self._last: Reading | None = None
        self._broke_at = -1
        self._svr_levels: tuple[float, float] | None = None
        self._absence, self._faded, self._loud_misses, self._averaged = 0.0, False, 0, 0
        self._spoilt_epochs: set[int] = set()
        self._align()

    @property
    def bin(self) -> int:
        """Where its matched filter belongs now."""
        return round(self.frequency_hz / self._bin_hz)

    @property
    def lost(self) -> bool:
        return self.misses >= _MOST_MISSES

    @property
    def jammed(self) -> bool:
        """Whether it was lost to more power in its band, rather than less."""
        return self.lost and 2 * self._loud_misses > self.misses

    @property
    def cn0_dbhz(self) -> float:
        signal, noise = self._svr_levels or (self.loops.signal_power, self.loops.noise_power)
        return 10 * math.log10(signal / noise * SYMBOL_RATE_HZ)

    def symbol_clock(self) -> tuple[int, float]:
        """When symbol number `symbol_count` arrives, and the nanoseconds from each symbol to the next."""
        elapsed_s = (self._next_sample + self.loops.position) / self._timebase.rate_hz
        return self._timebase.time_ns(elapsed_s), 1e9 / self.loops.symbol_rate_hz

    def process(self, chunk: Chunk, rows: Samples) -> tuple[Samples, list[Reading]]:
        """Take the rows cut at `bin`, and give the de-rotated symbols and the epochs in lock."""
        symbols, windows = self.loops.run(chunk, rows, self.bin - self._first_bin)
        self.symbol_count += len(symbols)
        self.frequency_hz = self.origin_hz + self.loops.frequency_hz
        self._next_sample = chunk.first + CHUNK_SAMPLES
        readings = []
        for sums in windows:
            if sums.symbols > 0.98 * WINDOW_SYMBOLS:  # The first may be short.
                if measurement := self._judge(sums):
                    readings.append(self._accept(measurement))
                else:
                    self._miss(sums)
            self._epoch += 1
        return symbols, readings

    def interrupt(self) -> None:
        """Something else has shown that the phase broke."""
        self.stretch += 1

    def spoil(self, moments_s: list[float]) -> None:
        """Samples are missing at these moments, so their windows end the stretch."""
        self._spoilt_epochs = {self._timebase.nearest_epoch(each) for each in moments_s}

    def retime(self) -> None:
        """The time base has stepped, so the epochs fall elsewhere among the samples."""
        self.stretch += 1
        self._previous = self._last = None
        self._align()

    def _align(self) -> None:
        start_s = self._next_sample / self._timebase.rate_hz
        self._epoch = self._timebase.nearest_epoch(start_s)
        self.loops.start_window(self._timebase.epoch_s(self._epoch) - start_s)

    def _judge(self, sums: Sums) -> Measurement | None:
        """The window's measurement, if it is in lock and follows from the one before."""
        if self._epoch in self._spoilt_epochs:
            self.stretch += 1
            self.slipped_at, self._previous = self.symbol_count, None
            return None
        if not self._in_lock(sums) or is_tone(sums):
            return None
        loops = self.loops
        self._adapt(sums)
        if not (measurement := measure(self._epoch, sums, loops.signal_power, loops.noise_power)):
            return None
        previous, faded = self._previous, self._faded
        self._previous, self._faded = measurement, False
        if previous is None:
            return None if self.misses else measurement
        if timing_follows(previous, measurement, loops.symbol_rate_hz) and phase_follows(
            previous, measurement, faded
        ):
            return measurement
        self.stretch += 1
        self._broke_at = self.symbol_count
        return None

    def _accept(self, measurement: Measurement) -> Reading:
        """A jump of phase alone disturbs the timing too, so that is judged once the loops have settled."""
        last, self._last = self._last, Reading(self.stretch, measurement, self.cn0_dbhz)
        broke = last and last.stretch != self.stretch
        if last and broke and not timing_follows(last.measurement, measurement, self.loops.symbol_rate_hz):
            self.slipped_at = max(self.slipped_at, self._broke_at)
        self.misses = self._loud_misses = 0
        return self._last

    def _in_lock(self, sums: Sums) -> bool:
        """A sequential test, in which one window decides for a strong signal and several for a weak one."""
        expected = _STRONG_LOCK_SIGMAS
        if self._settings.loop == Loop.SDPSK:
            share = self.loops.signal_power / (self.loops.signal_power + self.loops.noise_power)
            expected = min(max(share * math.sqrt(WINDOW_SYMBOLS), _WEAKEST_LOCK_SIGMAS), expected)
        evidence = expected * (expected / 2 - lock_sigmas(sums, self._settings.loop))
        self._absence = min(max(self._absence + evidence, 0.0), _SURELY_GONE)
        self._faded |= self._absence > _GONE
        return self._absence < _DOUBTED and sums.power2 > 0

    def _adapt(self, sums: Sums) -> None:
        """Average the levels for longer the weaker they are, but follow a change that is beyond doubt."""
        signal, noise = self.loops.signal_power, self.loops.noise_power
        new_signal, new_noise = moment_levels(sums, self._settings.loop)
        scatter = math.sqrt(noise * (noise + 2 * signal) / WINDOW_SYMBOLS)
        changed = abs(new_signal - signal) > 6 * scatter or not 0.7 < new_noise / noise < 1.4
        self._averaged = 1 if changed else self._averaged + 1
        gain = max(1 / self._averaged, 0.25 * signal / (signal + noise))
        if not changed and self._averaged < 4 and signal < noise:  # The search's estimate is worth as much.
            gain = 0.25
        self.loops.tune(signal + gain * (new_signal - signal), noise + gain * (new_noise - noise))
        if self._settings.cn0_estimator == Cn0Estimator.SVR:
            levels = svr_levels(sums)
            signal, noise = self._svr_levels if self._svr_levels and not changed else levels
            self._svr_levels = (
                signal + _SVR_GAIN * (levels[0] - signal),
                noise + _SVR_GAIN * (levels[1] - noise),
            )

    def _miss(self, sums: Sums) -> None:
        self.misses += 1
        signal, noise = self.loops.signal_power, self.loops.noise_power
        power = (sums.in_phase2 + sums.quadrature2) / sums.symbols
        self._loud_misses += power > 1.5 * (signal + noise)
        if signal > _STRONG_SNR * noise and noise + 0.8 * signal < power < 1.5 * (signal + noise):
            self.loops.reopen()
