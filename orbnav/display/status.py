"""The latest of everything that a run's processes have said."""

import time
from typing import TypeVar

from orbcore.messages.base import Message
from orbcore.messages.bridge import BaseStatus, BridgeStatus, LinkStatus
from orbcore.messages.navigation import Solution
from orbcore.messages.radio import RadioStatus
from orbcore.messages.receiver import Epoch, ReceiverStatus
from orbcore.timescale import NS_PER_S, to_ns
from orbnav.display.clock import ReceiverClock
from orbnav.display.forecast import Forecast
from orbnav.progress import RunState

_MAX_NAMES = 64
_SILENCE_S = 10.0
_SENDERS: dict[type, str] = {
    Epoch: "receiver",
    ReceiverStatus: "receiver",
    Solution: "navfilter",
    BridgeStatus: "bridge",
}
_Value = TypeVar("_Value")


class Status(RunState):
    """Attributes are replaced and never changed in place, so other threads may read them."""

    def __init__(self, navigates: bool = True) -> None:
        super().__init__(navigates)
        self.clock = ReceiverClock()
        self.receiver: ReceiverStatus | None = None
        self.radio: RadioStatus | None = None
        self.bases: dict[str, BaseStatus] = {}
        self.links: dict[str, LinkStatus] = {}
        self.base_used_ns: dict[str, int] = {}
        self.forecast: Forecast | None = None
        self._heard_s: dict[str, float] = {}  # On the host's monotonic clock.

    def take(self, message: Message | None) -> None:
        if message is None:
            return
        super().take(message)
        self.clock.take(message)
        if sender := _SENDERS.get(type(message)):
            self._heard_s = self._heard_s | {sender: time.monotonic()}
        match message:
            case ReceiverStatus():
                self.receiver = message
            case RadioStatus():
                self.radio = message
            case BridgeStatus():
                self.bases = _merged(self.bases, {each.base: each for each in message.bases})
                self.links = _merged(self.links, {each.link: each for each in message.links})
            case Solution():
                self.base_used_ns = _merged(self.base_used_ns, dict.fromkeys(message.bases, message.time_ns))

    @property
    def now_ns(self) -> int | None:
        """The UTC time that the run has reached, if it knows."""
        times_ns = [self.solution.time_ns] if self.solution else []
        if self.epoch and (not self.stream or self.stream.start_time_known or self.clock.ahead_s):
            times_ns.append(self.epoch.time_ns - to_ns(self.clock.ahead_s))
        return max(times_ns, default=None)

    @property
    def fix_age_s(self) -> float:
        return ((self.now_ns or 0) - self.solution.time_ns) / NS_PER_S if self.solution else 0.0

    @property
    def silences_s(self) -> dict[str, float]:
        """How long ago each process was last heard."""
        return {sender: time.monotonic() - heard_s for sender, heard_s in self._heard_s.items()}

    @property
    def silent(self) -> dict[str, float]:
        """The processes that should have spoken by now. A navfilter may have nothing to say."""
        return {
            name: age_s
            for name, age_s in self.silences_s.items()
            if age_s > _SILENCE_S and name != "navfilter"
        }

    @property
    def base_ages_s(self) -> dict[str, float | None]:
        """Of each base's latest packet or, where no bridge tells, of its latest use in a solution."""
        latest_ns, silence_s = self.solution.time_ns if self.solution else 0, self.silent.get("bridge", 0.0)
        used = {name: (latest_ns - used_ns) / NS_PER_S for name, used_ns in self.base_used_ns.items()}
        told = {
            name: None if each.age_s is None else each.age_s + silence_s for name, each in self.bases.items()
        }
        return {**used, **told}


def _merged(known: dict[str, _Value], news: dict[str, _Value]) -> dict[str, _Value]:
    return dict(list((known | news).items())[-_MAX_NAMES:])
