"""The search: look for the lines where the energy detector finds power, and where hints point.

Under an empty sky it stands by: the channelizer transforms one chunk in a few, and only its power is looked
at. A rise of power brings a search at once. One comes now and then anyway, for carriers too faint for that.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from orbcore.arrays import Floats, Ints
from receiver.frontend.channelizer import (
    CHUNK_SAMPLES,
    HOP_SAMPLES,
    MARGIN_SAMPLES,
    Channelizer,
    Chunk,
    extract,
)
from receiver.orbcomm.acquisition.energy_detector import CELL_BINS, EnergyDetector
from receiver.orbcomm.acquisition.lines import SDPSK, Estimate, Modulation, detect, refine

_SEARCH_CHUNKS = 8  # About 0.75 s, over which a pass's phase is still a parabola.
_FIRST_SEARCH_CHUNKS = 4  # A quick look, so that strong carriers and short recordings do not wait.
_VIGIL_SEARCHES = 9  # From the start or the last carrier until standby, so that a fade's end is not missed.
_STANDBY_SEARCHES = 6  # Left out in a row, at most: about 4.5 s.
_CELLS_PER_BATCH = 8
_NEAREST_NEIGHBOUR_HZ = 4000.0  # Nearer to a tracked carrier, only `look_under` finds another.
_NEAREST_LINES_HZ = 120.0  # Nearer still, its lines are that carrier's own.
_FAINT_SNR = 0.5  # 34 dB-Hz.


class Detection(NamedTuple):
    first: int  # The channel sample at which the estimate holds.
    bin: int
    modulation: Modulation
    estimate: Estimate  # Relative to the bin.


class Hint(NamedTuple):
    """Where a carrier would be now, going by its satellite's other one."""

    frequency_hz: float
    rate_hzps: float


class Search:
    """Frequencies are relative to the centre of the band."""

    def __init__(
        self, channelizer: Channelizer, center_frequency_hz: float, modulations: Sequence[Modulation]
    ) -> None:
        self.detector = EnergyDetector(channelizer, center_frequency_hz)
        self.recent: deque[Chunk] = deque(maxlen=_SEARCH_CHUNKS)
        self._channelizer, self._modulations = channelizer, modulations
        self._reach_hz = CELL_BINS * channelizer.bin_hz / 2
        self._wide_filter = channelizer.response(self._reach_hz / 4)
        self._countdown = _FIRST_SEARCH_CHUNKS
        self._empty_searches = 0  # In a row, with nothing tracked.
        self._standby_chunks: int | None = None  # Since standby began. None while searching.

    def add(self, chunk: Chunk) -> bool:
        """Whether a search is due."""
        if self._standby_chunks is not None and not self._wakes(chunk, self._standby_chunks + 1):
            return False
        self.recent.append(chunk)
        self.detector.add(chunk)
        self._countdown = (self._countdown - 1) % _SEARCH_CHUNKS
        return self._countdown == 0

    def forget(self) -> None:
        """The next chunk does not follow on from the last."""
        self.recent.clear()
        self.detector.restart()
        self._countdown, self._empty_searches = _FIRST_SEARCH_CHUNKS, 0

    def rest(self, sky_is_empty: bool) -> None:
        """After a search: stand by, if nothing has been tracked for a while and no cell is in question."""
        self._empty_searches = self._empty_searches + 1 if sky_is_empty else 0
        if self._empty_searches >= _VIGIL_SEARCHES and self.detector.schedule.settled:
            self._standby_chunks = 0
            self._channelizer.stand_by(self.recent[-1])

    def mirror(self) -> None:
        """Turn the band over, ready to search the same samples again."""
        self.detector.restart()
        for _ in range(len(self.recent)):
            self.recent.append(self.recent.popleft().mirrored())
            self.detector.add(self.recent[-1])

    def run(self, tracked_hz: Sequence[float], hints: Sequence[Hint], mirror_too: bool) -> list[Detection]:
        """New carriers in the recent chunks."""
        taken_hz, found = list(tracked_hz), []
        cells, weights = self.detector.choose(tracked_hz, mirror_too)
        leads: list[tuple[Modulation, float, float | None]] = [
            (modulation, offset_hz, None)
            for modulation in self._modulations
            for _, offset_hz in sorted(self._candidates(cells, weights, modulation), reverse=True)
        ]
        leads += [(SDPSK, hz - rate_hzps * self._half_s(), rate_hzps) for hz, rate_hzps in hints]
        for modulation, offset_hz, rate_hzps in leads:
            free = all(abs(offset_hz - hz) >= _NEAREST_NEIGHBOUR_HZ for hz in taken_hz)
            if free and (detection := self._confirm(modulation, offset_hz, rate_hzps, weights)):
                found.append(detection)
                taken_hz.append(offset_hz)
        return found

    def look_under(
        self, crowded_hz: float, rate_hzps: float, tracked_hz: Sequence[float]
    ) -> Detection | None:
        """A second satellite within the band of a carrier that is tracked."""
        bin_hz, weights = self._channelizer.bin_hz, self.detector.spur_weights
        known_hz = crowded_hz - rate_hzps * self._half_s()
        cells = round(known_hz / bin_hz) + CELL_BINS * np.arange(-2, 3)
        for _, offset_hz in sorted(self._candidates(cells, weights, SDPSK, known_hz), reverse=True):
            free = all(abs(offset_hz - hz) >= _NEAREST_LINES_HZ for hz in tracked_hz)
            if free and (detection := self._confirm(SDPSK, offset_hz, None, weights)):
                return detection
        return None

    def _wakes(self, chunk: Chunk, chunks: int) -> bool:
        """Take a chunk on standby. The first is whole, but the channelizer cannot resume from it."""
        self._standby_chunks, left_out = chunks, chunks // _SEARCH_CHUNKS
        if chunks == 1 or not len(chunk.spectra):
            return False
        if left_out < _STANDBY_SEARCHES and not self.detector.has_changed(chunk):
            return False
        self._standby_chunks = None
        self._channelizer.resume()
        self.recent.clear()
        self.detector.skip(left_out)
        return True

    def _half_s(self) -> float:
        return len(self.recent) * CHUNK_SAMPLES / self._channelizer.rate_hz / 2

    def _candidates(
        self, cells: Ints, weights: Floats, modulation: Modulation, known_hz: float | None = None
    ) -> Iterator[tuple[float, float]]:
        """The power and frequency of each."""
        rate_hz, bin_hz = self._channelizer.rate_hz, self._channelizer.bin_hz
        for start in range(0, len(cells), _CELLS_PER_BATCH):
            batch = cells[start : start + _CELLS_PER_BATCH]
            rows = [extract(chunk, batch.tolist(), self._wide_filter, weights) for chunk in self.recent]
            offsets_hz = None if known_hz is None else known_hz - batch * bin_hz
            for index, hz, power in detect(rows, modulation, rate_hz, self._reach_hz, offsets_hz):
                yield power, batch.item(index) * bin_hz + hz

    def _confirm(
        self, modulation: Modulation, offset_hz: float, hint_hzps: float | None, weights: Floats
    ) -> Detection | None:
        channelizer = self._channelizer
        centre = round(offset_hz / channelizer.bin_hz)
        rows = [extract(chunk, [centre], channelizer.matched_filter, weights) for chunk in self.recent]
        samples = np.concatenate(rows)[..., MARGIN_SAMPLES : MARGIN_SAMPLES + HOP_SAMPLES].ravel()
        offset_hz -= centre * channelizer.bin_hz
        estimate = refine(samples, modulation, channelizer.rate_hz, offset_hz, hint_hzps)
        if not estimate:
            return None
        faint = estimate.signal_power < _FAINT_SNR * estimate.noise_power
        if faint and hint_hzps is None and self.detector.is_combed(centre):
            return None  # What is left of a muted comb, such as a weather satellite's, has faint lines too.
        return Detection(self.recent[0].first, centre, modulation, estimate)
