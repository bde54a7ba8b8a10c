"""When a process that has ended, or hangs, is started again."""

from dataclasses import dataclass

_FIRST_WAIT_S, _MAX_WAIT_S = 0.5, 10.0
_SETTLED_S = 60.0
HUNG_S = 60.0


@dataclass
class Restarts:
    """One process's history. Times are on a monotonic clock."""

    speaks: bool  # Whether it publishes all the time, so that silence means a hang.
    due_s: float | None = 0.0  # None while it runs.
    starts: int = 0
    _started_s: float = 0.0
    _heard_s: float | None = None
    _wait_s: float = 0.0

    def started(self, now_s: float) -> None:
        self.due_s, self.starts, self._started_s, self._heard_s = None, self.starts + 1, now_s, None

    def heard(self, now_s: float) -> None:
        self._heard_s = now_s

    def hangs(self, now_s: float) -> bool:
        return self.speaks and self._heard_s is not None and now_s - self._heard_s > HUNG_S

    def never_worked(self, now_s: float) -> bool:
        """If so, an error is a mistake in the set-up, which no restart would cure."""
        return self.starts == 1 and self._heard_s is None and now_s - self._started_s < _SETTLED_S

    def ended(self, now_s: float) -> float:
        """The wait before the next start, which doubles for as long as it keeps failing."""
        settled = now_s - self._started_s >= _SETTLED_S
        self._wait_s = _FIRST_WAIT_S if settled else min(max(2 * self._wait_s, _FIRST_WAIT_S), _MAX_WAIT_S)
        self.due_s = now_s + self._wait_s
        return self._wait_s
