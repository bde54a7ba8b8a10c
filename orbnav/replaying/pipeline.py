"""Receivers and any bases feeding a navfilter, as processes, from the first sample to the outcome."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from threading import Event
from typing import TYPE_CHECKING, Protocol

from orbcore.messages.base import Message
from orbcore.messages.navigation import Outcome
from orbcore.messages.receiver import EPOCH_INTERVAL_NS, Epoch
from orbcore.messages.transport import Subscriber, poll
from orbcore.timescale import NS_PER_S
from orbnav.display.in_step import InStep
from orbnav.outcome import NO_FIX_STATUS
from orbnav.replaying.radios import Radio
from orbnav.supervisor import ChildError, Supervisor, orbnav_argv

if TYPE_CHECKING:
    from orbnav.display.live import Display

_TICK_S = 0.1
_LAST_MESSAGE_S = 5.0  # How long what a child sent before it ended may take to reach us.
_GRACE_AFTER_FAILURE_S = 3.0
_MAX_CATCH_UP_S = 0.5


class Base(Protocol):
    def start(self, supervisor: Supervisor, number: int) -> str:
        """Start a base's processes, and give the address of its epochs."""


def run_pipeline(
    recording: str,
    receiver_arguments: Sequence[object],
    navfilter_arguments: Sequence[object],
    display: "Display",
    stop: Event,
    bases: Sequence[Base] = (),
    speed: float = math.inf,
    radios: Sequence[Radio] = (),
    first_name: str = "",
) -> Outcome:
    """Run all to their end, or until `stop` is set, and show it. Raises ChildError."""
    with Supervisor(display.say) as supervisor, ExitStack() as stack:
        observables = {"": _start_receiver(supervisor, "receiver", recording, receiver_arguments)}
        hints = {}
        for radio in radios:
            name, path = f"receiver of radio {radio.name}", str(radio.recording)
            observables[radio.name] = _start_receiver(supervisor, name, path, radio.receiver_arguments)
            hints[name] = radio.hint
        solutions = supervisor.address("navfilter")
        navfilter = ("--publish", solutions, "--subscribers", 1, "--quiet", *navfilter_arguments)
        for number, base in enumerate(bases, 1):
            navfilter += ("--bridge", base.start(supervisor, number))
        sources = (
            f"{name or first_name}={address}".removeprefix("=") for name, address in observables.items()
        )
        supervisor.start("navfilter", orbnav_argv("navfilter", *navfilter, *sources))

        def subscribe(address: str) -> Subscriber[Message]:
            return stack.enter_context(Subscriber(address, display.kinds))

        receivers = {subscribe(address): name for name, address in observables.items()}
        feed = stack.enter_context(closing(_Feed(receivers, subscribe(solutions), display, speed, stop)))
        while _supervise(supervisor, stop, hints):
            feed.step(_TICK_S)
        while not feed.ended and feed.step(_TICK_S if stop.is_set() else _LAST_MESSAGE_S):
            pass
    state = display.status
    if state.outcome is None and not stop.is_set():
        raise ChildError("the navfilter ended without a result", 1)
    return state.outcome or Outcome(solution=state.solution, reason="the run was interrupted")


def _start_receiver(supervisor: Supervisor, name: str, recording: str, arguments: Sequence[object]) -> str:
    """Its address. It waits for two subscribers and keeps to their pace: we are one, and the navfilter."""
    address = supervisor.address(f"radio-{len(supervisor.children)}")
    lossless = "--publish", address, "--subscribers", 2, "--quiet"
    argv = orbnav_argv("receiver", *lossless, *arguments, "--", recording)
    supervisor.start(name, argv, pass_stdin=recording == "-")
    return address


class _Feed:
    """Passes messages to the display. The processes keep to our pace, so reading slowly slows the replay."""

    def __init__(
        self,
        receivers: Mapping[Subscriber[Message], str],
        navfilter: Subscriber[Message],
        display: "Display",
        speed: float,
        stop: Event,
    ) -> None:
        self._radios, self._navfilter, self._display, self._stop = receivers, navfilter, display, stop
        self._in_step = InStep()
        self._epoch_s = EPOCH_INTERVAL_NS / NS_PER_S / speed
        self._resume_s = -math.inf
        self._epochs = dict.fromkeys(receivers, 0)

    @property
    def ended(self) -> bool:
        return all(each.ended for each in (*self._radios, self._navfilter))

    def step(self, timeout_s: float) -> bool:
        """False if nothing came in time."""
        early_s = 0.0 if self._stop.is_set() else self._resume_s - time.monotonic()
        furthest = max(self._epochs.values())  # That radio keeps to the pace, and the others catch up.
        listening = [each for each, count in self._epochs.items() if early_s <= 0 or count < furthest]
        starting = [each for each, count in self._epochs.items() if not (count or each.ended)]
        if starting and not self._stop.is_set():  # One may be compiling, and the others would run ahead.
            listening = starting
        ready = poll([*listening, self._navfilter], min(early_s, _TICK_S) if early_s > 0 else timeout_s)
        now_s = time.monotonic()
        for subscriber in ready:
            if (message := subscriber.receive()) is None:
                continue
            if subscriber is self._navfilter:
                self._in_step.from_navfilter(message, now_s)
                continue
            self._in_step.from_receiver(message, self._radios[subscriber])
            if isinstance(message, Epoch):
                self._epochs[subscriber] += 1
        if max(self._epochs.values()) > furthest:
            self._resume_s = max(self._resume_s, now_s - _MAX_CATCH_UP_S) + self._epoch_s
        for radio in self._radios.values():
            for message in self._in_step.due(now_s, radio):
                self._display.take(message, radio)
        return bool(ready) or early_s > 0

    def close(self) -> None:
        for radio in self._radios.values():
            for message in self._in_step.rest(radio):
                self._display.take(message, radio)


def _supervise(supervisor: Supervisor, stop: Event, hints: Mapping[str, str]) -> bool:
    """Whether any child still runs. One that failed ends the run."""
    running = [child.running for child in supervisor.children.values()]
    for child in supervisor.children.values():
        if failure := child.failure(accepted=(0, NO_FIX_STATUS)):
            supervisor.stop(_GRACE_AFTER_FAILURE_S)
            raise (
                failure
                if failure.killed
                else ChildError(f"{failure}{hints.get(child.name, '')}", failure.status)
            )
    if stop.is_set():
        supervisor.stop()
    return any(running)
