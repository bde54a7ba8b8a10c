"""Decides whether GNSS can be believed, by what the filter would know without it."""

import copy
from collections import deque

import msgspec
from scipy.special import chdtrc

from navfilter.core.stan import StanFilter
from navfilter.events import Event, StationEpoch
from orbcore.messages.sensors import GnssFix, GnssRanges
from orbcore.timescale import NS_PER_S

_FORK_NS = 30 * NS_PER_S
_SHADOWS = 2
_SHADOW_EPOCH_NS = NS_PER_S  # Phase accumulates, so a shadow loses little by taking few epochs.
_FALSE_ALARM_CHANCE = 1e-6
_ALARM_NS = 2 * NS_PER_S
_AGREEMENT_CHANCE = 1e-3
_AGREEMENT_NS = 5 * NS_PER_S
_UNBACKED_NS = 60 * NS_PER_S
_FLAG_NS = 3 * NS_PER_S


class GnssGuard:
    """A jump fails the filter's own gate, but a slow drift drags the filter along.

    So GNSS is also judged by shadows: copies of the filter that have done without it for up to a minute.
    If one contradicts it, that shadow becomes the filter, and GNSS stays aside until it agrees again.
    """

    def __init__(self) -> None:
        self._shadows: deque[StanFilter] = deque(maxlen=_SHADOWS)
        self._forked_ns: int | None = None
        self._followed_ns: dict[str, int] = {}
        self._fault: str | None = None  # What GNSS did, while it is set aside.
        self._dissent_ns: int | None = None  # Since when it has spoken against that verdict.
        self._backed_ns = 0  # When a satellite last bore out the filter against it.

    def follow(self, stan: StanFilter, event: Event) -> None:
        """Pass on an event that is not GNSS."""
        if stan.time_ns - stan.aiding.gnss_used_ns > _FORK_NS:
            self._shadows.clear()
            self._forked_ns = None
        if self._shadows and isinstance(event, StationEpoch):
            if (
                event.observables
                and abs(event.time_ns - self._followed_ns.get(event.station, 0)) >= _SHADOW_EPOCH_NS
            ):
                self._followed_ns[event.station] = event.time_ns
            elif event.ephemerides:
                event = msgspec.structs.replace(event, observables=())
            else:
                return
        for shadow in self._shadows:
            shadow.process(event)

    def judge(self, stan: StanFilter, gnss: GnssFix | GnssRanges) -> tuple[StanFilter, bool]:
        """The filter to go on with, and whether it should take this measurement."""
        time_ns = gnss.time_ns
        if self._fault:
            if self._has_lasted(_chance(stan, gnss) > _AGREEMENT_CHANCE, time_ns, _AGREEMENT_NS):
                self._fault = None
            else:
                self._backed_ns = max(self._backed_ns, stan.rover.used_ns if stan.rover else 0)
                stan.journal.flag(f"GNSS set aside: it {self._fault} from the solution", time_ns + _FLAG_NS)
            return stan, self._fault is None

        jumped = stan.aiding.gnss_refused
        witness = next((each for each in self._shadows if _chance(each, gnss) < _FALSE_ALARM_CHANCE), None)
        if self._has_lasted(jumped or witness is not None, time_ns, _ALARM_NS):
            self._fault, self._backed_ns = "jumped away" if jumped else "drifted away", time_ns
            self._shadows.clear()
            stan.aiding.gnss_refused = False
            if witness and not jumped:
                witness.journal.take_over(stan.journal)
                witness.solution_due_ns = max(witness.solution_due_ns, stan.solution_due_ns)
                return witness, False
            return stan, False
        self._forked_ns = self._forked_ns or time_ns
        if time_ns - self._forked_ns >= _FORK_NS and self._dissent_ns is None:
            self._forked_ns = time_ns
            self._shadows.append(copy.deepcopy(stan))
        return stan, True

    def has_given_up(self, time_ns: int) -> bool:
        """With no satellite to say which of the two is wrong, dead reckoning cannot hold out for long."""
        return (
            self._fault is not None and self._dissent_ns is None and time_ns - self._backed_ns > _UNBACKED_NS
        )

    def _has_lasted(self, dissents: bool, time_ns: int, duration_ns: int) -> bool:
        self._dissent_ns = (self._dissent_ns or time_ns) if dissents else None
        if lasted := self._dissent_ns is not None and time_ns - self._dissent_ns >= duration_ns:
            self._dissent_ns = None
        return lasted


def _chance(stan: StanFilter, gnss: GnssFix | GnssRanges) -> float:
    """How often sound GNSS would be at least this far from the filter's estimate."""
    innovation = stan.aiding.gnss_innovation(gnss, stan.vehicle)
    return float(chdtrc(len(innovation.value), innovation.chi_square()))
