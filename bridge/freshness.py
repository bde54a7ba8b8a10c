"""Which packets are news, judged with no clock in common with the base."""

import math
from collections import Counter
from dataclasses import dataclass, field

from bridge.packet import Packet, Refused
from orbcore.messages.bridge import BaseStatus

MAX_BASES = 256
MAX_RATE_HZ = 500.0  # Packets of one base, which may come two seconds' worth at once.
MAX_SESSIONS = 64  # Remembered for each base.
_MAX_STREAMS = 8
_BURST_S = 2.0
_FORGET_S = 600.0  # After this much silence, a base may have to make room for another.
_FASTEST_DRIFT = 2e-4  # Between the steady clocks of two computers.


@dataclass
class _Session:
    first_heard_s: float
    accepted_s: float = -math.inf
    latest_ns: int = -1
    sequences: dict[int, int] = field(default_factory=dict)  # The latest of each stream.
    min_lag_s: float = math.inf
    min_lag_at_s: float = 0.0

    def missed_before(self, packet: Packet) -> int:
        if packet.stream not in self.sequences and len(self.sequences) >= _MAX_STREAMS:
            del self.sequences[next(iter(self.sequences))]
        latest = self.sequences.get(packet.stream, packet.sequence)
        self.sequences[packet.stream] = max(latest, packet.sequence)
        return max(0, packet.sequence - latest - 1)

    def delay_s(self, packet: Packet, now_s: float) -> float:
        """How much longer it took than the quickest packet, in which the clocks' offset cancels."""
        lag_s = now_s - packet.sent_ms / 1000
        drifted_s = self.min_lag_s + _FASTEST_DRIFT * (now_s - self.min_lag_at_s)
        self.min_lag_s, self.min_lag_at_s = min(lag_s, drifted_s), now_s
        return lag_s - self.min_lag_s


@dataclass
class _Base:
    counts: Counter[str] = field(default_factory=Counter)
    sessions: dict[int, _Session] = field(default_factory=dict)
    sent_s: float | None = None  # When its latest good packet would have come by the quickest way.
    busy_until_s: float = -math.inf  # When its packets so far would have come at the highest rate.

    def session(self, number: int, now_s: float) -> _Session:
        if number not in self.sessions and len(self.sessions) >= MAX_SESSIONS:
            del self.sessions[min(self.sessions, key=lambda each: self.sessions[each].accepted_s)]
        return self.sessions.setdefault(number, _Session(now_s))


class FreshnessCheck:
    """`now_s` is any steady clock."""

    def __init__(self, max_delay_s: float, max_rate_hz: float = MAX_RATE_HZ) -> None:
        self._max_delay_s, self._max_rate_hz = max_delay_s, max_rate_hz
        self._bases: dict[str, _Base] = {}

    def admit(self, packet: Packet, now_s: float, link_counts: Counter[str]) -> bool:
        """Judge an authentic packet, and count it for its base and its link."""
        name = packet.content.base
        try:
            base = self._base(name, now_s)
            session = base.session(packet.content.session, now_s)
            self.count(name, "lost", link_counts, session.missed_before(packet))
            self._judge(base, session, packet, now_s)
        except Refused as refused:
            self.count(name, refused.fault, link_counts)
            return False
        self.count(name, "received", link_counts)
        return True

    def latest_ns(self, packet: Packet) -> int:
        """The time of the latest epoch of its session so far, or -1."""
        base = self._bases.get(packet.content.base)
        session = base.sessions.get(packet.content.session) if base else None
        return session.latest_ns if session else -1

    def count(self, name: str | None, verdict: str, link_counts: Counter[str], packets: int = 1) -> None:
        """A name that no authentic packet has borne stays unknown, so that noise cannot invent bases."""
        link_counts[verdict] += packets
        if name in self._bases:
            self._bases[name].counts[verdict] += packets

    def status(self, now_s: float) -> tuple[BaseStatus, ...]:
        return tuple(
            BaseStatus(base=name, age_s=None if base.sent_s is None else now_s - base.sent_s, **base.counts)
            for name, base in self._bases.items()
        )

    def _base(self, name: str, now_s: float) -> _Base:
        if name not in self._bases and len(self._bases) >= MAX_BASES:
            quietest = min(self._bases, key=lambda each: self._bases[each].busy_until_s)
            if now_s - self._bases[quietest].busy_until_s < _FORGET_S:
                raise Refused("excess")
            del self._bases[quietest]
        return self._bases.setdefault(name, _Base())

    def _judge(self, base: _Base, session: _Session, packet: Packet, now_s: float) -> None:
        if packet.content.epoch.time_ns <= session.latest_ns:
            raise Refused("replayed")
        session.latest_ns = packet.content.epoch.time_ns
        if (delay_s := session.delay_s(packet, now_s)) > self._max_delay_s:
            raise Refused("stale")
        # After a restart the earlier session is silent. If it goes on, the newcomer is a recording or a twin.
        since_s = max(session.first_heard_s, now_s - self._max_delay_s)
        if any(
            each.first_heard_s < session.first_heard_s and each.accepted_s > since_s
            for each in base.sessions.values()
        ):
            raise Refused("replayed")
        if base.busy_until_s > now_s + _BURST_S:
            raise Refused("excess")
        base.busy_until_s = max(base.busy_until_s, now_s) + 1 / self._max_rate_hz
        session.accepted_s, base.sent_s = now_s, now_s - delay_s
