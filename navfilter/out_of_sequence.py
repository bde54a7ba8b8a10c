"""Late and out-of-order events: go back to a snapshot, and take everything since in the right order."""

import bisect
import copy
from collections import deque

from navfilter.events import Event
from navfilter.journal import Journal
from navfilter.navigator import Navigator, Report
from orbcore.timescale import NS_PER_S

_INTERVAL_NS = NS_PER_S  # Between snapshots, and between rewinds, however many events are late.
_FURTHEST_AHEAD_NS = 10 * NS_PER_S
_LEAP_VOTES = 20


class OutOfSequenceBuffer:
    """Solutions are never held back. A late event counts from the next rewind, at most a second later."""

    def __init__(self, navigator: Navigator, window_s: float, journal: Journal) -> None:
        self.navigator = navigator
        self._journal = journal
        self._window_s, self._window_ns = window_s, round(window_s * NS_PER_S)
        self._events: list[tuple[int, Event]] = []  # In time order.
        self._snapshots: deque[tuple[int, Navigator]] = (
            deque()
        )  # Each has taken all the events before its time.
        self._newest_ns: int | None = None
        self._late_ns: int | None = None  # The earliest event that is not yet taken.
        self._rewound_ns = 0
        self._leap_votes = 0

    def push(self, event: Event) -> list[Report]:
        time_ns = self.navigator.utc_ns(event)
        if self._newest_ns is None or self.navigator.starts_session(event):
            return self._start_over(time_ns, event)
        if time_ns > self._newest_ns + _FURTHEST_AHEAD_NS:
            # One wild time would make all else late. Only when nothing is on time has time itself moved on.
            self._leap_votes += 1
            return self._start_over(time_ns, event) if self._leap_votes > _LEAP_VOTES else self._drop("early")
        if time_ns < self._newest_ns - self._window_ns or time_ns < self._snapshots[0][0]:
            return self._drop("late")
        self._leap_votes = 0
        bisect.insort(self._events, (time_ns, event), key=_time_of)
        if time_ns < self._newest_ns:
            self._late_ns = min(time_ns, self._late_ns or time_ns)
            return []
        reports = self._take(time_ns, event)
        if time_ns - self._rewound_ns >= _INTERVAL_NS:
            reports += self.catch_up()
        return reports

    def catch_up(self) -> list[Report]:
        """Take in the events that came late. Solutions that were already given stand.

        They move the estimate of the time, so one more may fall due, which is returned.
        """
        if self._late_ns is None:
            return []
        while self._snapshots[-1][0] > self._late_ns:
            self._snapshots.pop()
        self._newest_ns, snapshot = self._snapshots[-1]
        reported_ns, self.navigator, self._late_ns = self.navigator.reported_ns, copy.deepcopy(snapshot), None
        self.navigator.reported_ns = reported_ns
        if stan := self.navigator.filter:
            stan.journal.take_residuals()  # They have been given, and would be again after every rewind.
        since = self._events[bisect.bisect_left(self._events, self._newest_ns, key=_time_of) :]
        reports = [report for time_ns, event in since for report in self._take(time_ns, event)]
        self._rewound_ns = self._newest_ns
        return reports

    def _take(self, time_ns: int, event: Event) -> list[Report]:
        assert self._newest_ns is not None
        if time_ns > self._newest_ns and time_ns - self._snapshots[-1][0] >= _INTERVAL_NS:
            self._snapshots.append((self._newest_ns + 1, copy.deepcopy(self.navigator)))
            oldest_ns = min(time_ns - self._window_ns, self._late_ns or time_ns)
            while len(self._snapshots) > 1 and self._snapshots[1][0] <= oldest_ns:
                self._snapshots.popleft()
            del self._events[: bisect.bisect_left(self._events, self._snapshots[0][0], key=_time_of)]
        self._newest_ns = time_ns
        return self.navigator.process(event)

    def _start_over(self, time_ns: int, event: Event) -> list[Report]:
        reports = self.catch_up()
        reports += self.navigator.process(event)
        self._events, self._newest_ns, self._leap_votes = [], time_ns, 0
        self._rewound_ns = 0  # The time may have gone back.
        self._snapshots = deque([(time_ns, copy.deepcopy(self.navigator))])
        return reports

    def _drop(self, fault: str) -> list[Report]:
        self._journal.counts[f"inputs_too_{fault}"] += 1
        self._journal.notice(
            f"some inputs came too {fault} to be used (the window is {self._window_s:g} s);"
            " check the links, and that every sensor keeps UTC"
        )
        return []


def _time_of(timed: tuple[int, Event]) -> int:
    return timed[0]
