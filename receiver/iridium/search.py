"""Finds every ring alert in the band by successive cancellation, the strongest first."""

import math
from typing import NamedTuple

import numpy as np

from orbcore.arrays import Samples
from orbcore.iridium.ring_alert import Header
from orbcore.iridium.waveform import HALF_BANDWIDTH_HZ, SYMBOL_RATE_HZ
from orbcore.signals.iridium import RING_ALERT_HZ
from receiver.iridium.demodulator import SYMBOLS_AFTER, SYMBOLS_BEFORE, Burst
from receiver.iridium.detector import CONTEXT_BLOCKS, Tone, ToneDetector
from receiver.iridium.downconverter import BATCH_SAMPLES, Downconverter
from receiver.iridium.matched_filter import MatchedFilter

_STEP_S = 0.15  # Roughly. A shorter one costs more, and a longer one delays the observables.
_OVERLAP_BLOCKS = 12  # Satellites send together, and their paths differ by under 9 ms.
_MAX_ROUNDS = 3
_MAX_TONES = 64  # In a round, which bounds the work that a jammer can cause.
_SAME_BURST_S, _SAME_BURST_HZ = 1.5 / SYMBOL_RATE_HZ, 300.0


class RingAlert(NamedTuple):
    arrival_s: float  # Of the reference instant, from the first sample.
    arrival_sigma_s: float
    offset_hz: float  # From the nominal frequency, `centroid_s` after the arrival.
    offset_sigma_hz: float
    centroid_s: float
    duration_s: float  # Of the part after the arrival that was measured.
    es_n0: float
    header: Header
    header_symbols: Samples


class _Found(NamedTuple):
    start_s: float  # Of the burst's samples.
    burst: Burst
    header: Header | None

    @property
    def arrival_s(self) -> float:
        return self.start_s + self.burst.arrival_s

    def near(self, other: "_Found", within_s: float, within_hz: float) -> bool:
        apart_hz = abs(self.burst.offset_hz - other.burst.offset_hz)
        return abs(self.arrival_s - other.arrival_s) < within_s and apart_hz < within_hz

    def ring_alert(self, header: Header) -> RingAlert:
        burst, fit = self.burst, self.burst.fit
        return RingAlert(
            arrival_s=self.arrival_s,
            arrival_sigma_s=fit.delay_sigma_symbols / SYMBOL_RATE_HZ,
            offset_hz=burst.offset_hz,
            offset_sigma_hz=fit.turn_sigma_rad * SYMBOL_RATE_HZ / (2 * math.pi),
            centroid_s=fit.centroid_symbols / SYMBOL_RATE_HZ,
            duration_s=burst.end_symbols / SYMBOL_RATE_HZ,
            es_n0=fit.es_n0,
            header=header,
            header_symbols=burst.header_symbols,
        )


class BurstSearch:
    """Keeps the last step of the band, less the spurs and the ring alerts already found in it."""

    def __init__(self, downconverter: Downconverter, mirrored: bool) -> None:
        self._downconverter, self._mirrored = downconverter, mirrored
        self._rate_hz, self._channel_hz = downconverter.rate_hz, downconverter.channel_hz
        self._filter = MatchedFilter(self._rate_hz)
        self._detector = ToneDetector(self._rate_hz, downconverter.search_hz)
        self._block = self._detector.block_samples
        self._step = BATCH_SAMPLES * round(_STEP_S * self._rate_hz / BATCH_SAMPLES)
        self._before = math.ceil(SYMBOLS_BEFORE * self._filter.samples_per_symbol)
        self._after = math.ceil(SYMBOLS_AFTER * self._filter.samples_per_symbol)
        # A step searches these blocks, and looks back from the first when it uncovers something there.
        self._first_block = max(self._before // self._block + 1, CONTEXT_BLOCKS) + _OVERLAP_BLOCKS
        self._end_block = self._first_block + self._step // self._block
        self._kept = (self._first_block + self._after // self._block + 1) * self._block
        self._samples = np.zeros(self._kept + self._step, np.complex64)
        self._spectra = self._detector.spectra(self._samples)
        self._filled = self._kept
        self._origin = -self._kept  # The band sample that the buffer starts with.
        self._earlier: list[_Found] = []
        self.bursts = 0  # Of any kind.

    @property
    def settled_s(self) -> float:
        """No ring alert is still to come from before this."""
        return self._origin / self._rate_hz

    @property
    def interference_hz(self) -> float | None:
        """The radio frequency of a strong signal that is neither a burst nor a steady tone."""
        band_hz = self._detector.interference_hz
        return None if band_hz is None else RING_ALERT_HZ + band_hz - self._channel_hz

    def push(self, batch: Samples) -> list[RingAlert] | None:
        """Take a batch from the downconverter. If it completes a step, give that step's ring alerts."""
        self._downconverter.convert(batch, self._mirrored, self._samples[self._filled :][:BATCH_SAMPLES])
        self._filled += BATCH_SAMPLES
        if self._filled < len(self._samples):
            return None
        found = self._search()
        self._samples[: self._kept] = self._samples[-self._kept :]
        self._filled, self._origin = self._kept, self._origin + self._step
        self.bursts += len(found)
        self._earlier = found
        return [each.ring_alert(each.header) for each in found if each.header]

    def _search(self) -> list[_Found]:
        kept_blocks = self._kept // self._block
        self._spectra[:kept_blocks] = self._spectra[-kept_blocks:]
        self._spectra[kept_blocks:], floor = self._detector.remove_spurs(self._samples[self._kept :])
        found: list[_Found] = []
        tones = self._tones(self._first_block, self._end_block, floor)
        for _ in range(_MAX_ROUNDS):
            subtracted = [
                tone for tone in sorted(tones, reverse=True)[:_MAX_TONES] if self._read(tone, found)
            ]
            tones = list({each for tone in subtracted for each in self._uncovered(tone, floor)})
        alerts = [each for each in found if each.header]
        for each in alerts:
            longest_s = self._after / self._rate_hz
            if sum(each.near(other, longest_s, 2 * HALF_BANDWIDTH_HZ) for other in alerts) > 1:
                each.burst.measure_again()
        return found

    def _tones(self, first_block: int, end_block: int, floor: float) -> list[Tone]:
        start = first_block - CONTEXT_BLOCKS
        return self._detector.tones(self._spectra[start : end_block + CONTEXT_BLOCKS], start, floor)

    def _uncovered(self, subtracted: Tone, floor: float) -> list[Tone]:
        """The tones that a burst may have hidden or spoilt."""
        first = (subtracted.place - self._before) // self._block
        end = (subtracted.place + self._after) // self._block + 1
        self._spectra[first:end] = self._detector.spectra(
            self._samples[first * self._block : end * self._block]
        )
        first = max(subtracted.place // self._block, self._first_block) - _OVERLAP_BLOCKS
        tones = self._tones(first, min(end, self._end_block), floor)
        return [
            each for each in tones if abs(each.frequency_hz - subtracted.frequency_hz) < 2 * HALF_BANDWIDTH_HZ
        ]

    def _read(self, tone: Tone, found: list[_Found]) -> bool:
        """Add the tone's burst to those found, if it has one. True if a ring alert has been subtracted."""
        start = tone.place - self._before
        samples = self._samples[start : tone.place + self._after]
        burst = Burst(samples, self._before, tone.frequency_hz, self._filter, self._channel_hz)
        if not burst.synchronise():
            return False
        new = _Found((self._origin + start) / self._rate_hz, burst, None)
        same = [each for each in (*self._earlier, *found) if each.near(new, _SAME_BURST_S, _SAME_BURST_HZ)]
        if any(each.header for each in same):  # What subtracting a strong one has left.
            return False
        found[:] = [each for each in found if each not in same]
        found.append(new._replace(header=(header := burst.read_header())))
        if header:
            burst.measure()
            burst.subtract()
        return header is not None
