"""GPS time, which counts leap seconds and weeks."""

from datetime import UTC, datetime
from functools import lru_cache

import erfa

from orbcore.timescale import GPS_EPOCH_S, NS_PER_DAY, NS_PER_S, SECONDS_PER_WEEK

_TAI_MINUS_GPS_S = 19
_WEEK_NS = SECONDS_PER_WEEK * NS_PER_S
ERA_NS = 1024 * _WEEK_NS  # The broadcast week number has ten bits.


def gps_minus_utc_s(time_ns: int) -> int:
    """By ERFA's table, which a newer pyerfa brings up to date."""
    return _leap_seconds_on(max(time_ns // NS_PER_DAY, 0))


@lru_cache(maxsize=16)
def _leap_seconds_on(day: int) -> int:
    moment = datetime.fromtimestamp(day * NS_PER_DAY // NS_PER_S, UTC)
    table = erfa.leap_seconds.get()
    passed = table[12 * table["year"] + table["month"] <= 12 * moment.year + moment.month]
    return max(0, round(passed["tai_utc"][-1]) - _TAI_MINUS_GPS_S)


def utc_from_gps_ns(gps_ns: int) -> int:
    """From GPS time that is written as a date, or counted from 1970 as Unix time is."""
    return gps_ns - NS_PER_S * gps_minus_utc_s(gps_ns - NS_PER_S * gps_minus_utc_s(gps_ns))


def gps_week_time(time_ns: int) -> tuple[int, int]:
    """The week since 1980, which does not roll over, and the nanoseconds into it."""
    return divmod(time_ns + (gps_minus_utc_s(time_ns) - GPS_EPOCH_S) * NS_PER_S, _WEEK_NS)


def undo_week_rollover(time_ns: int, near_ns: int) -> int:
    """Old receivers give dates that are 1024 weeks early. Any other disagreement is left alone."""
    eras = round((near_ns - time_ns) / ERA_NS)
    moved_ns = time_ns + eras * ERA_NS
    return moved_ns if eras > 0 and abs(moved_ns - near_ns) < 7 * NS_PER_DAY else time_ns
