"""SIGINT and SIGTERM as a request to stop cleanly."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event

INTERRUPTED_STATUS = 130

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def stop_on_interrupt() -> Iterator[Event]:
    """Give an event that the first signal sets. A second Ctrl-C raises KeyboardInterrupt.

    Look at `is_set()` between steps of the work, and hand the event to publishers and subscribers as `stop`.
    """
    stop = Event()

    def on_signal(number: int, _frame: object) -> None:
        if not stop.is_set():
            stop.set()
        elif number == signal.SIGINT:
            raise KeyboardInterrupt

    before = {number: signal.signal(number, on_signal) for number in _SIGNALS}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
