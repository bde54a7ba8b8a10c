"""When a process that has ended, or hangs, is started again."""

from dataclasses import dataclass

_FIRST_WAIT_S, _MAX_WAIT_S = 0.5, 10.0
_SETTLED_S = 60.0
HUNG_S = 60.0
_MAX_PATIENCE_S = 16 * HUNG_S  # A first start compiles the kernels, which takes minutes on a small computer.


@dataclass
class Restarts:
    """One process's history. Times are on a monotonic clock."""

    speaks: bool  # Whether it publishes all the time, so that silence means a hang.
    due_s: float | None = 0.0  # None while it runs.
    starts: int = 0
    _started_s: float = 0.0
    _heard_s: float | None = None
    _wait_s: float = 0.0
    patience_s: float = HUNG_S  # The silence that counts as a hang.

    def started(self, now_s: float) -> None:
        self.due_s, self.starts, self._started_s, self._heard_s = None, self.starts + 1, now_s, None

    def heard(self, now_s: float) -> None:
        self._heard_s = now_s
        if now_s - self._started_s >= self.patience_s + _SETTLED_S:
            self.patience_s = HUNG_S

    def hangs(self, now_s: float) -> bool:
        return self.speaks and now_s - self._last_sign_s > self.patience_s

    def never_worked(self, now_s: float) -> bool:
        """If so, an error is a mistake in the set-up, which no restart would cure."""
        return self.starts == 1 and self._heard_s is None and now_s - self._started_s < _SETTLED_S

    def ended(self, now_s: float) -> float:
        """The wait before the next start, which doubles for as long as it keeps failing."""
        if self.hangs(now_s) and self._last_sign_s - self._started_s < _SETTLED_S:  # It may only be slow.
            self.patience_s = min(2 * self.patience_s, _MAX_PATIENCE_S)
        settled = now_s - self._started_s >= _SETTLED_S
        self._wait_s = _FIRST_WAIT_S if settled else min(max(2 * self._wait_s, _FIRST_WAIT_S), _MAX_WAIT_S)
        self.due_s = now_s + self._wait_s
        return self._wait_s

    @property
    def _last_sign_s(self) -> float:
        return self._started_s if self._heard_s is None else self._heard_s
