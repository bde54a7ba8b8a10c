"""The computer's time, as a live run keeps it: setting the system's clock moves nothing.

Radio drivers import this under the system's Python, so it keeps to Python 3.10 and the standard library.
"""

import ctypes
import os
import sys
import time

_OFFSET_VARIABLE = "ORBNAV_CLOCK_OFFSET_NS"
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
_TIME_ERROR = 5  # What adjtimex returns while nothing disciplines the clock.
_AGREEMENT_NS = 3 * 10**9  # Beyond the delay of a solution, and the error that a navfilter leaves standing.


def steady_ns() -> int:
    """A clock that all processes share, that is never set, and that on Linux runs on through a suspend."""
    return time.clock_gettime_ns(_STEADY)


def steady_s() -> float:
    return time.clock_gettime(_STEADY)


def system_offset_ns() -> int:
    """The system's clock less the steady one. It changes only when the clock is stepped."""
    readings = [(steady_ns(), time.time_ns(), steady_ns()) for _ in range(3)]
    before_ns, time_ns, _ = min(readings, key=lambda each: each[2] - each[0])  # One that nothing interrupted.
    return time_ns - before_ns


def clock_disciplined() -> bool | None:
    """None where the system does not say. A timex of zeros asks without setting."""
    if sys.platform != "linux":
        return None
    state = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512))
    return None if state < 0 else state != _TIME_ERROR


class HostClock:
    """UTC as the system had it when the run began. Children that are given `environment` share it."""

    def __init__(self) -> None:
        inherited = os.environ.get(_OFFSET_VARIABLE, "")
        self._first_offset_ns = int(inherited) if inherited else system_offset_ns()
        self.offset_ns = self._first_offset_ns  # From the steady clock.

    @property
    def environment(self) -> dict[str, str]:
        return {_OFFSET_VARIABLE: str(self.offset_ns)}

    def now_ns(self) -> int:
        return steady_ns() + self.offset_ns

    def steady_s(self) -> float:
        """For intervals, which a correction of UTC must not stretch."""
        return steady_s()

    def compare(self, utc_ns: int) -> None:
        """Take the present time by the satellites. A step that they bear out has put the clock right."""
        true_offset_ns = utc_ns - steady_ns()
        if abs(true_offset_ns - self.offset_ns) >= _AGREEMENT_NS:
            for offset_ns in (system_offset_ns(), self._first_offset_ns):
                if abs(true_offset_ns - offset_ns) < _AGREEMENT_NS:
                    self.offset_ns = offset_ns
