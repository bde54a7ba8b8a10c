"""Copies of the filter that do without GNSS, to judge it by."""

import copy
from collections.abc import Iterable
from typing import Self

import msgspec

from navfilter.core.stan import StanFilter
from navfilter.events import Event, StationEpoch
from orbcore.messages.sensors import ImuSample
from orbcore.timescale import NS_PER_S

_MAX_SHADOWS = 2
_PHASE_INTERVAL_NS = 2 * NS_PER_S  # Phase accumulates, so a shadow loses little by taking it seldom.
_STEP_NS = NS_PER_S // 2  # Most IMU samples are only queued. A full step lets the filter relinearise.
_NEVER_NS = 2**62


def run_silently(stan: StanFilter, events: Iterable[Event]) -> None:
    """Take events without making solutions. None falls due again until solution_due_ns is set."""
    stan.solution_due_ns, step_due_ns = _NEVER_NS, 0
    for event in events:
        if not isinstance(event, ImuSample):
            stan.process(event)
        elif event.time_ns < step_due_ns:
            stan.aiding.take(event, stan.vehicle)
        else:
            step_due_ns = event.time_ns + _STEP_NS
            stan.process(event)


class Shadows:
    """Events wait in a backlog until a verdict is wanted, so shadows cost nothing while GNSS is absent."""

    def __init__(self) -> None:
        self.filters: list[StanFilter] = []  # The oldest first.
        self.backlog: list[Event] = []
        self._phase_taken_ns: dict[str, int] = {}
        self._shared = False  # With a snapshot, so they must be copied before they change.

    def __deepcopy__(self, _memo: object) -> Self:
        self._shared = True
        twin = copy.copy(self)
        twin.backlog, twin._phase_taken_ns = self.backlog.copy(), self._phase_taken_ns.copy()
        return twin

    def fork(self, stan: StanFilter) -> None:
        shadow = copy.deepcopy(stan)
        shadow.estimator.hold_levels()
        self.filters = [*self.caught_up(), shadow][-_MAX_SHADOWS:]

    def caught_up(self) -> list[StanFilter]:
        if self._shared:
            self.filters, self._shared = copy.deepcopy(self.filters), False
        events = [kept for event in self.backlog if (kept := self._thinned(event))]
        self.backlog.clear()
        for shadow in self.filters:
            run_silently(shadow, events)
        return self.filters

    def promote(self, shadow: StanFilter, stan: StanFilter) -> StanFilter:
        """Make one that has caught up the filter, in place of stan."""
        shadow.journal.catch_up_with(stan.journal)
        shadow.estimator.resume_levels()
        shadow.solution_due_ns = stan.solution_due_ns
        self.clear()
        return shadow

    def clear(self) -> None:
        self.filters, self.backlog = [], []

    def _thinned(self, event: Event) -> Event | None:
        if not isinstance(event, StationEpoch):
            return event
        if abs(event.time_ns - self._phase_taken_ns.get(event.station, 0)) >= _PHASE_INTERVAL_NS:
            self._phase_taken_ns[event.station] = event.time_ns
            return event
        bursts = tuple(each for each in event.observables if each.phase_cycles is None)
        return msgspec.structs.replace(event, observables=bursts) if bursts or event.ephemerides else None
