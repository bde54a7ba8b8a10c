"""From seconds of samples to the receiver's clock, and to epochs."""

from dataclasses import dataclass

from orbcore.messages.receiver import EPOCH_INTERVAL_NS
from orbcore.timescale import NS_PER_S, to_ns


@dataclass
class Timebase:
    """Epoch n is at n * EPOCH_INTERVAL_NS of Unix time. `elapsed_s` counts the samples that arrived."""

    start_time_ns: int
    rate_hz: float  # Of channel samples.
    skipped_s: float = 0.0  # The length of those that did not.

    def time_ns(self, elapsed_s: float) -> int:
        return self.start_time_ns + to_ns(elapsed_s + self.skipped_s)

    def epoch_s(self, epoch: int) -> float:
        return (epoch * EPOCH_INTERVAL_NS - self.start_time_ns) / NS_PER_S - self.skipped_s

    def nearest_epoch(self, elapsed_s: float) -> int:
        return (self.time_ns(elapsed_s) + EPOCH_INTERVAL_NS // 2) // EPOCH_INTERVAL_NS

    def next_epoch(self, elapsed_s: float) -> int:
        """The first at or after a time."""
        return -(-self.time_ns(elapsed_s) // EPOCH_INTERVAL_NS)
