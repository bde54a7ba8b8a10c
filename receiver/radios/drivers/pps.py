"""Sets a radio's clock to UTC at a pulse per second, so that its timestamps are times."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from orbcore.host_clock import HostClock

_ATTEMPTS = 3
_PULSE_PATIENCE_S = 2.5
_REPORT_DELAY_S = 0.2  # A GPS receiver names a second some time after its pulse.


@dataclass(frozen=True)
class PulseClock:
    last_pulse_s: Callable[[], float]  # The radio's clock at its latest pulse.
    set_next_pulse: Callable[[int], None]
    sensor: Callable[[str], str | None]  # None if there is no such sensor.

    def set_to_utc(self, source: str) -> str | None:
        """Why it could not be done, if it could not. Without GPS, the host names the second."""
        gps = "gps" in source.lower() and self.sensor("gps_locked") is not None
        if gps and self.sensor("gps_locked") != "true":
            return "the radio's GPS has no lock, so times come from the host; check its antenna"
        for _ in range(_ATTEMPTS):
            if not self._await_pulse():
                return f"no pulse per second came from {source}, so times come from the host; check the cable"
            self.set_next_pulse(self._second(gps) + 1)
            # On a busy host the pulse may have passed before it was set, so look at the result.
            if self._await_pulse() and self._second(gps) == round(self.last_pulse_s()):
                return None
        return f"the radio's clock could not be set from {source}, so times come from the host"

    def _await_pulse(self) -> bool:
        before, deadline = self.last_pulse_s(), time.monotonic() + _PULSE_PATIENCE_S
        while self.last_pulse_s() == before:
            if time.monotonic() > deadline:
                return False
            time.sleep(0.02)
        time.sleep(_REPORT_DELAY_S)
        return True

    def _second(self, gps: bool) -> int:
        """Of the latest pulse. Some radios wait for the next pulse, and then name that."""
        named = self.sensor("gps_time") if gps else None
        return int(named) if named else round(HostClock().now_ns() / 1e9 - _REPORT_DELAY_S)
