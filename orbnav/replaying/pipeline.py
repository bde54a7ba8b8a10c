"""A receiver and any bases feeding a navfilter, as processes, from the first sample to the outcome."""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from threading import Event
from typing import TYPE_CHECKING, Protocol

from orbcore.messages.base import Message
from orbcore.messages.navigation import Outcome
from orbcore.messages.receiver import EPOCH_INTERVAL_NS, Epoch
from orbcore.messages.transport import Subscriber, poll
from orbcore.timescale import NS_PER_S
from orbnav.display.in_step import InStep
from orbnav.outcome import NO_FIX_STATUS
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
) -> Outcome:
    """Run all to their end, or until `stop` is set, and show it. Raises ChildError."""
    with Supervisor(display.say) as supervisor:
        observables, solutions = supervisor.address("receiver"), supervisor.address("navfilter")
        # Each waits for its subscribers and keeps to their pace: we are one, and the navfilter the other.
        receiver = ("--publish", observables, "--subscribers", 2, "--quiet", *receiver_arguments)
        navfilter = ("--publish", solutions, "--subscribers", 1, "--quiet", *navfilter_arguments)
        supervisor.start(
            "receiver", orbnav_argv("receiver", *receiver, "--", recording), pass_stdin=recording == "-"
        )
        for number, base in enumerate(bases, 1):
            navfilter += ("--bridge", base.start(supervisor, number))
        supervisor.start("navfilter", orbnav_argv("navfilter", *navfilter, observables))
        with (
            Subscriber[Message](observables, display.kinds) as from_receiver,
            Subscriber[Message](solutions, display.kinds) as from_navfilter,
            closing(_Feed(from_receiver, from_navfilter, display, speed, stop)) as feed,
        ):
            while _supervise(supervisor, stop):
                feed.step(_TICK_S)
            while not (from_receiver.ended and from_navfilter.ended):
                if not feed.step(_TICK_S if stop.is_set() else _LAST_MESSAGE_S):
                    break
    state = display.status
    if state.outcome is None and not stop.is_set():
        raise ChildError("the navfilter ended without a result", 1)
    return state.outcome or Outcome(solution=state.solution, reason="the run was interrupted")


class _Feed:
    """Passes messages to the display. The processes keep to our pace, so reading slowly slows the replay."""

    def __init__(
        self,
        receiver: Subscriber[Message],
        navfilter: Subscriber[Message],
        display: "Display",
        speed: float,
        stop: Event,
    ) -> None:
        self._receiver, self._navfilter, self._display, self._stop = receiver, navfilter, display, stop
        self._in_step = InStep()
        self._epoch_s = EPOCH_INTERVAL_NS / NS_PER_S / speed
        self._resume_s = -math.inf

    def step(self, timeout_s: float) -> bool:
        """False if nothing came in time."""
        early_s = 0.0 if self._stop.is_set() else self._resume_s - time.monotonic()
        if early_s > 0:
            ready = poll([self._navfilter], min(early_s, _TICK_S))
        else:
            ready = poll([self._receiver, self._navfilter], timeout_s)
        now_s = time.monotonic()
        if self._navfilter in ready and (message := self._navfilter.receive()):
            self._in_step.from_navfilter(message, now_s)
        if self._receiver in ready and (message := self._receiver.receive()):
            self._in_step.from_receiver(message)
            if isinstance(message, Epoch):
                self._resume_s = max(self._resume_s, now_s - _MAX_CATCH_UP_S) + self._epoch_s
        for message in self._in_step.due(now_s):
            self._display.take(message)
        return bool(ready) or early_s > 0

    def close(self) -> None:
        for message in self._in_step.rest():
            self._display.take(message)


def _supervise(supervisor: Supervisor, stop: Event) -> bool:
    """Whether any child still runs. One that failed ends the run."""
    running = [child.running for child in supervisor.children.values()]
    for child in supervisor.children.values():
        if failure := child.failure(accepted=(0, NO_FIX_STATUS)):
            supervisor.stop(_GRACE_AFTER_FAILURE_S)
            raise failure
    if stop.is_set():
        supervisor.stop()
    return any(running)
