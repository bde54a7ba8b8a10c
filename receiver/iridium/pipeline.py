"""The whole burst receiver: blocks of samples in, messages out. It touches no file, socket or clock."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator

import numpy as np

from orbcore.arrays import Samples
from orbcore.iridium.waveform import MAX_DOPPLER_HZ, SYMBOL_RATE_HZ, TONE_SYMBOLS
from orbcore.messages.base import Message
from orbcore.messages.receiver import (
    EPOCH_INTERVAL_NS,
    Constellations,
    Epoch,
    Observable,
    ReceiverStatus,
    StreamInfo,
    next_epoch_ns,
)
from orbcore.timescale import NS_PER_S, to_ns
from receiver.frontend.fft import sliding_fft
from receiver.frontend.monitor import spectrum
from receiver.gaps import Gap
from receiver.iridium import notices
from receiver.iridium.downconverter import MAX_SAMPLE, Downconverter
from receiver.iridium.frame_clock import FrameClock, Heard
from receiver.iridium.satellites import Satellites
from receiver.iridium.search import BurstSearch, RingAlert

_FLUSH_S = 0.3  # So many zeros push every sample through. A known gap is filled with them, up to this.
_SURE_ALERTS = 3  # That show which way round I and Q are.
_MIN_UNREAD_BURSTS = 30  # With no ring alert among them, before that is remarked on.
_SPECTRUM_BINS = 512
_NOTICE_LIFE_S = 3600.0
_COUNTS = ("epochs", "observables", "ring_alerts", "gaps", "time_repairs", "lost_samples")


class BurstReceiver:
    """Every decision is made on the sample count, so the messages do not depend on block size or speed.

    Until ring alerts have shown which way round I and Q are, the band and its mirror image are both searched.
    """

    def __init__(self, info: StreamInfo) -> None:
        self.info = info
        self._downconverter = Downconverter(info)
        self._searches = {mirrored: BurstSearch(self._downconverter, mirrored) for mirrored in (False, True)}
        self._votes = Counter[bool]()
        self._satellites, self._frame_clock = Satellites(), FrameClock()
        self._found: list[RingAlert] = []  # Until none can come before them.
        self._ready: deque[Observable] = deque()
        self._next_epoch_ns = next_epoch_ns(info.start_time_ns)
        self._names: set[str] = set()
        self._counts = Counter(dict.fromkeys(_COUNTS, 0))
        self._notices: dict[str, tuple[float, str]] = {}  # The latest on each subject, and its time.
        self._unknown_gaps_s: deque[float] = deque()
        self._taken = self._filled = self._skipped = self._second = 0  # The first three count samples.
        self._settled_s = 0.0
        self._alive = False  # Whether the samples have ever varied.

    def run(self, blocks: Iterable[Samples | Gap]) -> Iterator[Message]:
        """All the messages of a stream, StreamInfo first."""
        yield self.info
        for block in blocks:
            yield from self.process(block)
        yield from self.finish()

    def process(self, samples: Samples | Gap) -> list[Message]:
        """Take the next samples, any number of them, or word that some are missing."""
        if isinstance(samples, Gap):
            return self._skip(samples.lost_samples)
        if len(samples):
            self._filled = 0
        self._taken += len(samples)
        return self._push(samples)

    def finish(self) -> list[Message]:
        """The stream has ended: give all that was held."""
        messages = self._push(self._zeros(math.ceil(_FLUSH_S * self.info.sample_rate_hz)))
        self._ready += self._frame_clock.expire(None)
        end_ns = self._time_ns(self._settled_s)
        return [*messages, *self._epochs(next_epoch_ns(end_ns) + 1), self.status()]

    def status(self, notice_life_s: float = math.inf) -> ReceiverStatus:
        recent = [text for at_s, text in self._notices.values() if self._now_s - at_s < notice_life_s]
        bursts = max(search.bursts for search in self._searches.values())
        return ReceiverStatus(
            time_ns=self._time_ns(self._settled_s),
            elapsed_s=round(self._now_s, 6),
            channels=self._satellites.channels(self._settled_s + self._skipped_s),
            satellites=tuple(sorted(self._names)),
            counts={**self._counts, "bursts": bursts, "withheld": self._frame_clock.withheld},
            notices=(*self._why_silent(bursts), *recent),
        )

    @property
    def _skipped_s(self) -> float:
        return self._skipped / self.info.sample_rate_hz

    @property
    def _now_s(self) -> float:
        """How far the search has come since the stream began, gaps included."""
        return (self._time_ns(self._settled_s) - self.info.start_time_ns) / NS_PER_S

    def _time_ns(self, searched_s: float) -> int:
        return self.info.start_time_ns + to_ns(searched_s + self._skipped_s) + self._frame_clock.correction_ns

    def _zeros(self, count: int) -> Samples:
        return np.broadcast_to(np.complex64(0), count)

    def _skip(self, lost: int | None) -> list[Message]:
        self._counts.update(gaps=int(lost != 0), lost_samples=lost or 0)
        if lost is None:
            self._unknown_gaps_s.append(self._taken / self.info.sample_rate_hz)
            return []
        filled = min(lost, math.ceil(_FLUSH_S * self.info.sample_rate_hz) - self._filled)
        self._filled += filled
        self._taken += filled
        messages = self._push(self._zeros(filled))
        self._skipped += lost - filled
        return messages

    def _push(self, samples: Samples) -> list[Message]:
        messages: list[Message] = []
        for batch in self._downconverter.push(samples):
            steps = {mirrored: search.push(batch) for mirrored, search in self._searches.items()}
            if None not in steps.values():
                self._found += self._right_way_round({way: alerts for way, alerts in steps.items() if alerts})
                messages += self._step(batch)
        return messages

    def _right_way_round(self, alerts: dict[bool, list[RingAlert]]) -> list[RingAlert]:
        """An imbalance of I and Q makes a faint image of a burst, which reads well in the mirror."""
        if not alerts:
            return []
        mirrored = max(alerts, key=lambda way: max(each.es_n0 for each in alerts[way]))
        self._votes[mirrored] += len(alerts[mirrored])
        if len(self._searches) > 1 and self._votes[mirrored] >= self._votes[not mirrored] + _SURE_ALERTS:
            del self._searches[not mirrored]
            if mirrored:
                self._note("swapped", notices.SWAPPED)
        return alerts[mirrored]

    def _step(self, batch: Samples) -> Iterator[Message]:
        searched_s = next(iter(self._searches.values())).settled_s
        self._settled_s = min(searched_s, self._taken / self.info.sample_rate_hz)
        self._found.sort(key=lambda alert: alert.arrival_s)
        while self._found and self._found[0].arrival_s < searched_s:
            self._take(self._found.pop(0))
        self._pass_gaps(searched_s - TONE_SYMBOLS / SYMBOL_RATE_HZ)
        now_ns = self._time_ns(self._settled_s)
        self._ready += self._frame_clock.expire(now_ns)
        self._report_repairs()
        yield from self._epochs(min(now_ns, self._frame_clock.held_from_ns() or now_ns))
        if (second := int(self._now_s)) > self._second:
            self._second = second
            yield from self._show(batch, now_ns)

    def _show(self, batch: Samples, now_ns: int) -> Iterator[Message]:
        """What the displays get each second."""
        mirrored, search = next(iter(self._searches.items()))
        self._alive = self._alive or bool((batch != batch[0]).any())
        if self._alive and search.interference_hz:
            self._note("interference", notices.interference(search.interference_hz))
        self._satellites.forget_before(self._settled_s + self._skipped_s)
        spectra = sliding_fft(batch.conj() if mirrored else batch, _SPECTRUM_BINS, _SPECTRUM_BINS, MAX_SAMPLE)
        yield spectrum(spectra, self.info, now_ns)
        yield Constellations(time_ns=now_ns, channels=self._satellites.symbols())
        yield self.status(_NOTICE_LIFE_S)

    def _take(self, alert: RingAlert) -> None:
        self._counts["ring_alerts"] += 1
        self._pass_gaps(alert.arrival_s - TONE_SYMBOLS / SYMBOL_RATE_HZ)
        if self._unknown_gaps_s and self._unknown_gaps_s[0] < alert.arrival_s + alert.duration_s:
            self._frame_clock.withheld += 1
            return
        alert = alert._replace(arrival_s=alert.arrival_s + self._skipped_s)
        observable = self._satellites.observe(alert, self.info.start_time_ns + to_ns(alert.arrival_s))
        self._ready += self._frame_clock.check(Heard(observable, alert.header.beam))

    def _pass_gaps(self, searched_s: float) -> None:
        while self._unknown_gaps_s and self._unknown_gaps_s[0] < searched_s:
            self._ready += self._frame_clock.note_gap(self._time_ns(self._unknown_gaps_s.popleft()))

    def _epochs(self, end_ns: int) -> Iterator[Epoch]:
        """Every epoch before a time."""
        while (time_ns := self._next_epoch_ns) < end_ns:
            observables = []
            while self._ready and self._ready[0].time_ns <= time_ns:
                observables.append(self._ready.popleft())
            self._next_epoch_ns += EPOCH_INTERVAL_NS
            self._counts["epochs"] += 1
            self._counts["observables"] += len(observables)
            self._names.update(each.satellite for each in observables if each.satellite)
            yield Epoch(time_ns=time_ns, observables=tuple(observables), radio=self.info.radio)

    def _note(self, subject: str, text: str) -> None:
        self._notices[subject] = self._now_s, text

    def _report_repairs(self) -> None:
        while self._frame_clock.repairs:
            if repair := self._frame_clock.repairs.pop(0):
                lost = round(repair.lost_ns * self.info.sample_rate_hz / NS_PER_S)
                self._counts.update(time_repairs=1, lost_samples=lost)
                self._note("lost", notices.repaired(lost, repair.whole_frames_known, self._now_s))
            else:
                self._note("jump", notices.unrepaired(self._now_s))

    def _why_silent(self, bursts: int) -> Iterator[str]:
        if self._counts["ring_alerts"]:
            return
        low_hz, high_hz = (each - self._downconverter.channel_hz for each in self._downconverter.search_hz)
        if self._second and not self._alive:
            yield notices.CONSTANT
        elif min(-low_hz, high_hz) < MAX_DOPPLER_HZ:
            yield notices.AT_THE_EDGE
        elif bursts >= _MIN_UNREAD_BURSTS:
            yield notices.UNREAD
