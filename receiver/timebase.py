"""From seconds since the first sample to the receiver's clock, and to epochs."""

from dataclasses import dataclass

from orbcore.messages.receiver import EPOCH_INTERVAL_NS
from orbcore.timescale import NS_PER_S, to_ns


@dataclass(frozen=True)
class Timebase:
    """Epoch n is at n * EPOCH_INTERVAL_NS of Unix time."""

    start_time_ns: int
    rate_hz: float  # Of channel samples.

    def time_ns(self, elapsed_s: float) -> int:
        return self.start_time_ns + to_ns(elapsed_s)

    def epoch_s(self, epoch: int) -> float:
        return (epoch * EPOCH_INTERVAL_NS - self.start_time_ns) / NS_PER_S

    def nearest_epoch(self, elapsed_s: float) -> int:
        return (self.time_ns(elapsed_s) + EPOCH_INTERVAL_NS // 2) // EPOCH_INTERVAL_NS

    def next_epoch(self, elapsed_s: float) -> int:
        """The first at or after a time."""
        return -(-self.time_ns(elapsed_s) // EPOCH_INTERVAL_NS)
