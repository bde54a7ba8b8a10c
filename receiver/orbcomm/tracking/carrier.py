"""One carrier from acquisition to loss: its symbols, and its readings divided into lock segments."""

from struct import Struct
from typing import Any

import numpy as np

from orbcore.arrays import Samples
from receiver.frontend.channelizer import CHUNK_SAMPLES, Chunk
from receiver.orbcomm.acquisition.lines import SDPSK
from receiver.orbcomm.acquisition.search import Detection
from receiver.orbcomm.tracking.demodulator import interpolator
from receiver.orbcomm.tracking.lock import MAX_WINDOWS, track
from receiver.orbcomm.tracking.loops import start
from receiver.orbcomm.tracking.state import NO_EPOCH, READING, S4_WINDOWS, SUMS, Reading
from receiver.settings import Loop, Settings
from receiver.timebase import Timebase

_MAX_REJECTIONS = 9  # Epochs in a row, after which searching afresh is the better bet.
_JAMMED_RATIO = 1.5  # Of the power in its band. Less would not break lock, even on the weakest carrier.
_READING_LAYOUT = Struct("".join(READING[name].char for name in Reading._fields))  # Quicker than NumPy's own.
_SUSTAINED_WINDOWS = 10  # Longer than a fade upsets the loops.


class Carrier:
    def __init__(
        self, detection: Detection, center_hz: float, bin_hz: float, timebase: Timebase, settings: Settings
    ) -> None:
        estimate = detection.estimate
        if settings.loop == Loop.QPSK and detection.modulation is SDPSK:  # That loop wants the diagonals.
            estimate = estimate._replace(phase_cycles=estimate.phase_cycles - 1 / 8)
        self.origin_hz = detection.bin * bin_hz  # What readings are relative to, within the band.
        self.frequency_hz = self.origin_hz + estimate.frequency_hz  # From the centre of the band.
        self.bin = detection.bin  # Where its matched filter belongs now.
        self.snr = estimate.signal_power / estimate.noise_power  # Es/N0.
        self.symbol_count = self.segment = self.rejections = 0
        self._first_bin, self._bin_hz, self._timebase = detection.bin, bin_hz, timebase
        self._next_sample = detection.first
        self._states = start(estimate, center_hz + self.origin_hz, timebase.rate_hz, settings)
        self._state = self._states[0]
        self._timing = self._state["timing"]
        self._symbols, self._readings = np.empty(CHUNK_SAMPLES, np.complex64), np.empty(MAX_WINDOWS, READING)
        self._reading_bytes, self._taps = self._readings.view(np.uint8).data, interpolator()
        self._spoilt_epochs = np.empty(0, np.int64)
        self._align()

    @property
    def lost(self) -> bool:
        return self.rejections >= _MAX_REJECTIONS

    @property
    def jammed(self) -> bool:
        """Whether it was lost to more power in its band than the peaks of its own scintillation."""
        before, during = np.split(self._intensities()["mean"], [-_MAX_REJECTIONS])
        if not self.lost or len(before) < _SUSTAINED_WINDOWS:
            return False
        return bool(np.median(during) > _JAMMED_RATIO * np.quantile(before, 0.9))

    @property
    def sustained_noise_power(self) -> float:
        """The least of the last second. Interference raises it, and a fade that upsets the loops does not."""
        return min(self._intensities()["noise_power"][-_SUSTAINED_WINDOWS:].tolist(), default=0.0)

    @property
    def cn0_dbhz(self) -> float:
        return float(self._state["cn0_dbhz"])

    @property
    def signal_power(self) -> float:
        return float(self._state["signal_power"])

    @property
    def noise_power(self) -> float:
        return float(self._state["noise_power"])

    @property
    def rate_hzps(self) -> float:
        return float(self._state["mean_rate_hzps"])

    def symbol_clock(self) -> tuple[int, float]:
        """When symbol number `symbol_count` arrives, and the nanoseconds from each symbol to the next."""
        rate_hz, timing = self._timebase.rate_hz, self._timing
        time_ns = self._timebase.time_ns((self._next_sample + timing.item(0)) / rate_hz)
        return time_ns, 1e9 * timing.item(1) / rate_hz

    def process(self, chunk: Chunk, rows: Samples) -> tuple[Samples, list[Reading]]:
        """From the rows cut at `bin`: de-rotated symbols, until the next call, and the epochs in lock."""
        symbols, readings, self.segment, self.rejections, offset_hz, scale = track(
            self._states, rows, chunk.first, chunk.length, self.bin - self._first_bin, self._taps,
            self._spoilt_epochs, self._symbols, self._readings,
        )  # fmt: skip
        self.symbol_count += symbols
        self.frequency_hz, self.snr = self.origin_hz + offset_hz, scale / 2
        self.bin = round(self.frequency_hz / self._bin_hz)
        self._next_sample = chunk.first + CHUNK_SAMPLES
        fields = _READING_LAYOUT.iter_unpack(self._reading_bytes[: readings * _READING_LAYOUT.size])
        return self._symbols[:symbols], list(map(Reading._make, fields))

    def interrupt(self) -> None:
        """Something else has shown that the phase broke."""
        self.segment = self._state["segment"] = self.segment + 1

    def spoil(self, moments_s: list[float]) -> None:
        """Samples are missing at these moments, so their windows end the lock segment."""
        self._spoilt_epochs = np.array([self._timebase.nearest_epoch(each) for each in moments_s], np.int64)

    def retime(self) -> None:
        """The time base has stepped, so the epochs fall elsewhere among the samples."""
        self.interrupt()
        self._align()

    def _intensities(self) -> Any:
        """The INTENSITY of the latest windows, oldest first."""
        count = int(self._state["intensity_count"])
        return self._state["intensities"][np.arange(max(count - S4_WINDOWS, 0), count) % S4_WINDOWS]

    def _align(self) -> None:
        """Begin the sums afresh, for the epoch nearest to the start of the next chunk."""
        state, timebase = self._state, self._timebase
        start_s = self._next_sample / timebase.rate_hz
        state["epoch"] = epoch = timebase.nearest_epoch(start_s)
        state["epoch_position"] = (timebase.epoch_s(epoch) - start_s) * timebase.rate_hz
        state["sums"] = np.zeros((), SUMS)
        state["last"]["epoch"] = NO_EPOCH
