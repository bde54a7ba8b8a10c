"""A receiver and any bases feeding a navfilter, as processes, from the first sample to the outcome."""

from collections.abc import Sequence
from threading import Event
from typing import Protocol

from orbcore.messages.base import Message
from orbcore.messages.navigation import Outcome, Solution
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.messages.transport import Subscriber, poll
from orbnav.progress import ProgressDisplay, RunState
from orbnav.supervisor import ChildError, Supervisor, orbnav_argv

NO_FIX_STATUS = 3
_TICK_S = 0.1
_LAST_MESSAGE_S = 5.0  # How long what a child sent before it ended may take to reach us.
_GRACE_AFTER_FAILURE_S = 3.0


class Base(Protocol):
    def start(self, supervisor: Supervisor, number: int) -> str:
        """Start a base's processes, and give the address of its epochs."""


def run_pipeline(
    recording: str,
    receiver_arguments: Sequence[object],
    navfilter_arguments: Sequence[object],
    state: RunState,
    stop: Event,
    quiet: bool,
    bases: Sequence[Base] = (),
) -> Outcome:
    """Run all to their end, or until `stop` is set, keeping `state` current. Raises ChildError."""
    with ProgressDisplay(quiet) as display, Supervisor(display.say) as supervisor:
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
            Subscriber[Message](observables, [StreamInfo, Epoch]) as from_receiver,
            Subscriber[Message](solutions, [Solution, Outcome]) as from_navfilter,
        ):
            while _supervise(supervisor, stop):
                for subscriber in poll([from_receiver, from_navfilter], _TICK_S):
                    state.take(subscriber.receive())
                display.show(state)
            patience_s = _TICK_S if stop.is_set() else _LAST_MESSAGE_S
            while state.outcome is None and (message := from_navfilter.receive(patience_s)):
                state.take(message)
    if state.outcome is None and not stop.is_set():
        raise ChildError("the navfilter ended without a result", 1)
    return state.outcome or Outcome(solution=state.solution, reason="the run was interrupted")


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
