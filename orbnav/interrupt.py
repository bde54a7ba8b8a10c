"""SIGINT and SIGTERM as a request to stop cleanly."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event
from typing import Any

INTERRUPTED_STATUS = 130

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_PATIENCE_S = 30  # Longer than a supervisor gives its children.


@contextmanager
def stop_on_interrupt(stop: Event | None = None) -> Iterator[Event]:
    """Give an event that the first signal sets. A second Ctrl-C raises KeyboardInterrupt.

    So does work that has not heeded SIGTERM after a while, since nobody may be there to send another.
    Look at `is_set()` between steps of the work, and hand the event to publishers and subscribers as `stop`.
    """
    event = stop or Event()

    def on_signal(number: int, _frame: object) -> None:
        if number == signal.SIGALRM or (number == signal.SIGINT and event.is_set()):
            raise KeyboardInterrupt
        event.set()
        if number == signal.SIGTERM and signal.SIGALRM not in before:
            before[signal.SIGALRM] = signal.signal(signal.SIGALRM, on_signal)
            signal.alarm(_PATIENCE_S)

    before: dict[int, Any] = {}
    before.update((number, signal.signal(number, on_signal)) for number in _SIGNALS)
    try:
        yield event
    finally:
        if signal.SIGALRM in before:
            signal.alarm(0)
        for number, handler in before.items():
            signal.signal(number, handler)
