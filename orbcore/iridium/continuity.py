"""What one ring alert says about the next from the same satellite."""

from typing import NamedTuple

from orbcore.iridium.waveform import MAX_DOPPLER_RATE_HZPS
from orbcore.signals.iridium import IRIDIUM, RING_ALERT_HZ
from orbcore.timescale import NS_PER_S

_DOPPLER_MARGIN_HZ = 300.0  # For noise, and a crystal that wanders.


class Arrival(NamedTuple):
    time_ns: int
    doppler_hz: float


def off_grid_ns(span_ns: int) -> int:
    """A span, less the nearest whole number of frames."""
    half_frame_ns = IRIDIUM.frame_period_ns // 2
    return (span_ns + half_frame_ns) % IRIDIUM.frame_period_ns - half_frame_ns


def unexplained_delay_s(first: Arrival, second: Arrival) -> float:
    """How much later the second came than whole frames and the Doppler account for.

        (t2 - t1, less the nearest whole number of frames) + (f1 + f2) (t2 - t1) / (2 carrier)

    A crystal's error cancels, since it moves the tuner and the sample clock alike.
    """
    span_ns, mean_hz = second.time_ns - first.time_ns, (first.doppler_hz + second.doppler_hz) / 2
    return (off_grid_ns(span_ns) + mean_hz * span_ns / RING_ALERT_HZ) / NS_PER_S


def doppler_follows(first: Arrival, second: Arrival) -> bool:
    """Whether one satellite's Doppler could change so fast."""
    span_s = abs(second.time_ns - first.time_ns) / NS_PER_S
    return abs(second.doppler_hz - first.doppler_hz) < MAX_DOPPLER_RATE_HZPS * span_s + _DOPPLER_MARGIN_HZ
