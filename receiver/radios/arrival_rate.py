"""The rate at which a radio's samples arrive, by the host's clock. A driver's word for it can be wrong."""

from collections import deque
from statistics import median

from orbcore.timescale import NS_PER_S
from receiver.radios.wire import Block

_WINDOWS = 3  # A stall and the rush after it, or one unreported loss, spoil fewer.


class RateCheck:
    """Finds a rate that is further out than `tolerance`, the same way, in several windows running."""

    def __init__(self, rate_hz: float, window_s: float, tolerance: float) -> None:
        self._rate_hz, self._window_s, self._tolerance = rate_hz, window_s, tolerance
        self._rates_hz: deque[float] = deque(maxlen=_WINDOWS)
        self._start: Block | None = None

    def push(self, block: Block) -> None:
        if self._start is None or block.overflows != self._start.overflows:
            self._start = block
        samples = block.first + block.length - self._start.first - self._start.length
        elapsed_s = (block.arrival_ns - self._start.arrival_ns) / NS_PER_S
        if elapsed_s > 0 and max(elapsed_s, samples / self._rate_hz) >= self._window_s:
            self._rates_hz.append(samples / elapsed_s)
            self._start = block

    @property
    def wrong_rate_hz(self) -> float | None:
        """The measured rate, unless it is as stated or too soon to say."""
        if len(self._rates_hz) < _WINDOWS:
            return None
        fast = min(self._rates_hz) > self._rate_hz * (1 + self._tolerance)
        slow = max(self._rates_hz) < self._rate_hz * (1 - self._tolerance)
        return median(self._rates_hz) if fast or slow else None
