"""What the burst receiver has to tell people."""

from orbcore.signals.iridium import RING_ALERT_HZ

SWAPPED = "I and Q were swapped, which mirrors the band; this has been corrected"
CONSTANT = "the samples never change; check that the radio was running, and its gain"
AT_THE_EDGE = f"the ring alerts are at the edge of the band; tune nearer to {RING_ALERT_HZ / 1e6:.3f} MHz"
UNREAD = (
    "Iridium's bursts are heard, but none reads as a ring alert; check the centre frequency, "
    "and give the antenna more open sky"
)
_AVOIDING_LOSS = "if this recurs, lower the sample rate or the computer's load"


def interference(frequency_hz: float) -> str:
    return (
        f"interference near {frequency_hz / 1e6:.3f} MHz may hide ring alerts; "
        "move the antenna away from computers and cables"
    )


def repaired(lost_samples: int, whole_frames_known: bool, elapsed_s: float) -> str:
    frames = "" if whole_frames_known else ", and perhaps whole frames of 90 ms more,"
    return (
        f"{lost_samples:,} samples{frames} went missing shortly before {elapsed_s:.1f} s, and later times "
        f"have been repaired from the frames; {_AVOIDING_LOSS}"
    )


def unrepaired(elapsed_s: float) -> str:
    return (
        f"samples may have gone missing before {elapsed_s:.1f} s, and the frames do not show how many, "
        f"so a new arc began; {_AVOIDING_LOSS}"
    )
