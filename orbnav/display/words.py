"""Quantities and other people's text, as they are shown."""

import math
from datetime import UTC, datetime

from orbcore.messages.receiver import StreamInfo

_MAX_TEXT = 400


def printable(text: str, longest: int = _MAX_TEXT) -> str:
    """One line with no control character, which a terminal would obey."""
    shown = "".join(each if each.isprintable() else "?" for each in text[:longest].replace("\t", " "))
    return shown + "..." * (len(text) > longest)


def distance(metres: float) -> str:
    if abs(metres) >= 9_999.5:
        return f"{metres / 1e3:,.1f} km"
    return f"{metres:,.{2 if abs(metres) < 0.995 else 1 if abs(metres) < 99.95 else 0}f} m"


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return "?"
    minutes, rest_s = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours >= 48:
        return f"{hours // 24} d {hours % 24} h"
    if hours:
        return f"{hours} h {minutes:02d} min"
    return f"{minutes} min {rest_s:02d} s" if minutes else f"{rest_s} s"


def moment(time_s: float, pattern: str = "%Y-%m-%d %H:%M:%S UTC") -> str:
    try:
        return format(datetime.fromtimestamp(time_s, UTC), pattern)
    except (OverflowError, ValueError, OSError):
        return "?"


def channel(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e6:.4f}"


def tuning(stream: StreamInfo) -> str:
    return f"{stream.sample_rate_hz / 1e3:,g} kS/s at {channel(stream.center_frequency_hz)} MHz"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def mode(name: str) -> str:
    return {"tracking": "GNSS", "stan": "STAN"}.get(name, name.capitalize())


def radio(name: str) -> str:
    return name or "radio1"


def of_radio(title: str, name: str, several: bool) -> str:
    return f"{title}, {radio(name)}" if several else title


def capitalised(text: str) -> str:
    """Unlike str.capitalize, it spares IMU."""
    return text[:1].upper() + text[1:]


def figure(value: float) -> str:
    """Two or three significant digits."""
    return f"{value:,.0f}" if abs(value) >= 99.5 else f"{value:.2g}"


def uncertain(value: float, sigma: float) -> str:
    """To the sigma's second digit."""
    decimals = min(max(1 - math.floor(math.log10(sigma)), 0), 9) if 0 < sigma < math.inf else 3
    return f"{value:z,.{decimals}f} \u00b1 {sigma:,.{decimals}f}"
