"""Time is integer nanoseconds of Unix time: UTC, with leap seconds not counted."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from orbcore.arrays import Floats

NS_PER_S = 1_000_000_000
NS_PER_DAY = 86_400 * NS_PER_S
SECONDS_PER_WEEK = 604_800
GPS_EPOCH_S = 315_964_800  # 1980-01-06
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNIX_EPOCH_JULIAN_DATE = 2_440_587.5


def to_ns(seconds: float) -> int:
    """Nanoseconds, without the rounding that multiplying a large float would add."""
    whole = int(seconds)
    return whole * NS_PER_S + round((seconds - whole) * NS_PER_S)


def parse_time_ns(text: str) -> int:
    """Read ISO 8601 (UTC unless it names an offset) or Unix seconds. Raises ValueError."""
    text = text.strip()
    fraction = re.search(r"[.,](\d+)", text)
    fraction_ns = int(fraction[1][:9].ljust(9, "0")) if fraction else 0
    whole = text.replace(fraction[0], "", 1) if fraction else text
    if whole.isdecimal():
        return int(whole) * NS_PER_S + fraction_ns
    if ordinal := re.match(r"(\d{4})-(\d{3})(?=T)", whole):  # The day of the year, as CCSDS allows.
        whole = f"{datetime.strptime(ordinal[0], '%Y-%j'):%Y-%m-%d}{whole[ordinal.end() :]}"
    moment = datetime.fromisoformat(whole.upper().removesuffix("UTC").strip())
    since_epoch = moment.replace(tzinfo=moment.tzinfo or UTC) - _UNIX_EPOCH
    return since_epoch // timedelta(seconds=1) * NS_PER_S + fraction_ns


def format_time(time_ns: int, decimals: int = 0) -> str:
    """ISO 8601 in UTC, cut to the given decimals of a second."""
    seconds, fraction_ns = divmod(time_ns, NS_PER_S)
    fraction = f".{fraction_ns:09d}"[: decimals + 1] if decimals else ""
    return f"{_UNIX_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}{fraction}Z"


def julian_date(time_ns: int, offsets_s: ArrayLike = 0.0) -> tuple[Floats, Floats]:
    """The two-part Julian date of time_ns + offsets_s, as sgp4 and ERFA take it."""
    days, rest_ns = divmod(time_ns, NS_PER_DAY)
    fraction = (rest_ns / NS_PER_S + np.asarray(offsets_s, float)) / 86_400
    return np.full_like(fraction, _UNIX_EPOCH_JULIAN_DATE + days), fraction
