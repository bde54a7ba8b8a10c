"""In a replay the receiver runs minutes ahead of the navfilter. This shows them at the same moment."""

import math
from collections import deque
from collections.abc import Iterator

from orbcore.messages.base import Message
from orbcore.timescale import NS_PER_S
from orbnav.display.clock import ReceiverClock

_LEAD_S = 1.5  # A little over the time between solutions.
_PATIENCE_S = 3.0  # A navfilter that has no fix says nothing.
_MAX_HELD = 6000  # More than the queues between the processes hold.


class InStep:
    """Holds back whichever is ahead. Each one's messages keep their order, and none is dropped."""

    def __init__(self) -> None:
        self._clock = ReceiverClock()
        self._receiver: deque[Message] = deque()
        self._navfilter: deque[Message] = deque()
        self._receiver_s = self._navfilter_s = -math.inf  # How far each has got, on its own clock.
        self._navfilter_heard_s: float | None = None

    def from_receiver(self, message: Message) -> None:
        self._clock.take(message)
        self._receiver.append(message)
        self._receiver_s = _time_s(message, self._receiver_s)

    def from_navfilter(self, message: Message, wall_s: float) -> None:
        self._clock.take(message)
        self._navfilter.append(message)
        self._navfilter_s, self._navfilter_heard_s = _time_s(message, self._navfilter_s), wall_s

    def due(self, wall_s: float) -> Iterator[Message]:
        if self._navfilter_heard_s is None:
            if not self._receiver:
                return
            self._navfilter_heard_s = wall_s  # Give it time to start.
        ahead_s = self._clock.ahead_s
        silent = not self._navfilter and wall_s - self._navfilter_heard_s > _PATIENCE_S
        yield from _until(self._receiver, math.inf if silent else self._navfilter_s + ahead_s + _LEAD_S)
        yield from _until(self._navfilter, self._receiver_s - ahead_s + _LEAD_S)

    def rest(self) -> Iterator[Message]:
        yield from _until(self._receiver, math.inf)
        yield from _until(self._navfilter, math.inf)


def _until(held: deque[Message], limit_s: float) -> Iterator[Message]:
    while held and (len(held) > _MAX_HELD or _time_s(held[0], -math.inf) <= limit_s):
        yield held.popleft()


def _time_s(message: Message, default_s: float) -> float:
    time_ns = getattr(message, "time_ns", None)
    return default_s if time_ns is None else time_ns / NS_PER_S
