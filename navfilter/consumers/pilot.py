"""What the pilot is told. The autopilot passes each line on to the ground station as STATUSTEXT."""

from enum import IntEnum
from typing import NamedTuple

_MIN_INTERVAL_S = 3.0  # Ground stations read warnings aloud.
_REPEAT_S = 30.0  # A telemetry link loses messages, and a ground station may join late.


class Severity(IntEnum):
    """MAV_SEVERITY. Ground stations show a warning or worse over the instruments."""

    CRITICAL = 2
    WARNING = 4
    NOTICE = 5


class StatusText(NamedTuple):
    severity: Severity
    text: str  # At most 50 characters.


class Alert:
    """One condition: told when it begins, now and then while it lasts, and when it ends."""

    def __init__(self, severity: Severity) -> None:
        self._severity = severity
        self._raised = False
        self._told_s = -_REPEAT_S

    def update(self, raised: bool, now_s: float) -> Severity | None:
        """The severity of what to tell now, if anything is due."""
        changed, quiet_s = raised != self._raised, now_s - self._told_s
        if not ((changed and quiet_s >= _MIN_INTERVAL_S) or (raised and quiet_s >= _REPEAT_S)):
            return None
        self._raised, self._told_s = raised, now_s
        return self._severity if raised else Severity.NOTICE


class PilotAlerts:
    def __init__(self) -> None:
        self._gnss, self._fix = Alert(Severity.CRITICAL), Alert(Severity.WARNING)
        self._had_fix = False

    def update(self, no_fix: str | None, gnss_set_aside: bool | None, now_s: float) -> list[StatusText]:
        """`no_fix` is why there is none. `gnss_set_aside` is None while there is no solution to say."""
        lines = []
        if gnss_set_aside is not None and (severity := self._gnss.update(gnss_set_aside, now_s)):
            text = "GNSS set aside, may be spoofed" if gnss_set_aside else "GNSS agrees again"
            lines.append(StatusText(severity, f"orbnav: {text}"))
        if no_fix is None and not self._had_fix:
            self._had_fix = True
            lines.append(StatusText(Severity.NOTICE, "orbnav: fix acquired"))
        if self._had_fix and (severity := self._fix.update(no_fix is not None, now_s)):
            lines.append(
                StatusText(severity, f"orbnav: fix lost, {no_fix}" if no_fix else "orbnav: fix regained")
            )
        return lines
