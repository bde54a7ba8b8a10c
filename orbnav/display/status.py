"""The latest of everything that a run's processes have said."""

import time
from collections.abc import Sequence
from typing import TypeVar

from orbcore.messages.base import Message
from orbcore.messages.bridge import BaseStatus, BridgeStatus, LinkStatus
from orbcore.messages.navigation import Diagnostics, Solution
from orbcore.messages.radio import RadioStatus
from orbcore.messages.receiver import Epoch, ReceiverStatus
from orbcore.timescale import NS_PER_S
from orbnav.display.forecast import Forecast
from orbnav.display.radio_state import RadioState
from orbnav.display.words import printable
from orbnav.progress import RunState

_MAX_NAMES = 64
_SILENCE_S = 10.0
_SENDERS: dict[type, str] = {Solution: "navfilter", BridgeStatus: "bridge"}
_Value = TypeVar("_Value")


class Status(RunState):
    """Attributes are replaced and never changed in place, so other threads may read them.

    `stream`, `epoch`, `clock`, `receiver` and `radio` are the first radio's, and `radios` has them all.
    """

    def __init__(self, navigates: bool = True, further_radios: Sequence[str] = ()) -> None:
        super().__init__(navigates)
        self.radios = {name: RadioState(name) for name in ("", *further_radios)}
        self.clock = self.radios[""].clock
        self.diagnostics: Diagnostics | None = None
        self.bases: dict[str, BaseStatus] = {}
        self.links: dict[str, LinkStatus] = {}
        self.base_used_ns: dict[str, int] = {}
        self.forecast: Forecast | None = None
        self._heard_s: dict[str, float] = {}  # On the host's monotonic clock.

    def take(self, message: Message | None, radio: str = "") -> None:
        """`radio` is whose receiver sent it."""
        if message is None:
            return
        if radio not in self.radios:
            self.radios = self.radios | {radio: RadioState(radio)}
        if not radio:
            super().take(message)
        for state in self.radios.values() if isinstance(message, Solution) else [self.radios[radio]]:
            state.take(message)
        from_receiver = isinstance(message, Epoch | ReceiverStatus)
        if sender := self.radios[radio].process if from_receiver else _SENDERS.get(type(message)):
            self._heard_s = self._heard_s | {sender: time.monotonic()}
        match message:
            case Diagnostics():
                self.diagnostics = message
            case BridgeStatus():
                self.bases = _merged(self.bases, {each.base: each for each in message.bases})
                self.links = _merged(self.links, {each.link: each for each in message.links})
            case Solution():
                self.base_used_ns = _merged(self.base_used_ns, dict.fromkeys(message.bases, message.time_ns))

    @property
    def receiver(self) -> ReceiverStatus | None:
        return self.radios[""].receiver

    @property
    def radio(self) -> RadioStatus | None:
        return self.radios[""].hardware

    @property
    def several_radios(self) -> bool:
        return len(self.radios) > 1

    @property
    def started(self) -> bool:
        return any(each.epoch for each in self.radios.values())

    @property
    def elapsed_s(self) -> float:
        return max(each.elapsed_s for each in self.radios.values())

    @property
    def duration_s(self) -> float | None:
        return max(each.duration_s or 0.0 for each in self.radios.values()) or None

    def summary(self) -> str:
        if not self.started:
            return "starting"
        parts = [f"{self.elapsed_s:.0f}" + (f" of {self.duration_s:.0f} s" if self.duration_s else " s")]
        if fix := self.solution:
            parts.append(f"{'UNTRUSTED ' * (not fix.trusted)}fix +/- {fix.horizontal_sigma_m:,.0f} m")
        elif self.navigates:
            parts.append("no fix yet")
        return printable(
            ", ".join(parts + [each.describe_sky() for each in self.radios.values() if each.epoch])
        )

    @property
    def now_ns(self) -> int | None:
        """The UTC time that the run has reached, if it knows."""
        times_ns = [each.utc_ns for each in self.radios.values()]
        times_ns += [self.solution.time_ns] if self.solution else []
        return max((each for each in times_ns if each is not None), default=None)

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
        excused = {"navfilter", *(each.process for each in self.radios.values() if each.ended)}
        return {
            name: age_s
            for name, age_s in self.silences_s.items()
            if age_s > _SILENCE_S and name not in excused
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
