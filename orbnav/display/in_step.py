"""In a replay the receiver runs minutes ahead of the navfilter. This shows them at the same moment."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator

from orbcore.messages.base import Message
from orbcore.timescale import NS_PER_S
from orbnav.display.clock import RadioClocks

_LEAD_S = 1.5  # A little over the time between solutions.
_PATIENCE_S = 3.0  # A navfilter that has no fix says nothing.
_MAX_HELD = 6000  # More than the queues between the processes hold.


class _Held:
    """One process's messages that are yet to be shown."""

    def __init__(self) -> None:
        self.messages: deque[Message] = deque()
        self.reached_s = -math.inf  # On its own clock.

    def add(self, message: Message) -> None:
        self.messages.append(message)
        self.reached_s = _time_s(message, self.reached_s)

    def until(self, limit_s: float) -> Iterator[Message]:
        held = self.messages
        while held and (len(held) > _MAX_HELD or _time_s(held[0], -math.inf) <= limit_s):
            yield held.popleft()


class InStep:
    """Holds back whichever is ahead. Each one's messages keep their order, and none is dropped.

    Ask for each radio's in turn. The navfilter's come with those of the first, which has no name.
    """

    def __init__(self) -> None:
        self._clocks = RadioClocks()
        self._receivers: dict[str, _Held] = defaultdict(_Held)
        self._navfilter = _Held()
        self._navfilter_heard_s: float | None = None

    def from_receiver(self, message: Message, radio: str = "") -> None:
        self._clocks.take(message, radio)
        self._receivers[radio].add(message)

    def from_navfilter(self, message: Message, wall_s: float) -> None:
        self._clocks.take(message)
        self._navfilter.add(message)
        self._navfilter_heard_s = wall_s

    def due(self, wall_s: float, radio: str = "") -> Iterator[Message]:
        receiver, navfilter = self._receivers[radio], self._navfilter
        if self._navfilter_heard_s is None:
            if not receiver.messages:
                return
            self._navfilter_heard_s = wall_s  # Give it time to start.
        silent = not navfilter.messages and wall_s - self._navfilter_heard_s > _PATIENCE_S
        reached_s = navfilter.reached_s + self._clocks[radio].ahead_s
        yield from receiver.until(math.inf if silent else reached_s + _LEAD_S)
        if not radio:
            utc_s = max(each.reached_s - self._clocks[name].ahead_s for name, each in self._receivers.items())
            yield from navfilter.until(utc_s + _LEAD_S)

    def rest(self, radio: str = "") -> Iterator[Message]:
        yield from self._receivers[radio].until(math.inf)
        if not radio:
            yield from self._navfilter.until(math.inf)


def _time_s(message: Message, default_s: float) -> float:
    time_ns = getattr(message, "time_ns", None)
    return default_s if time_ns is None else time_ns / NS_PER_S
