"""When two inputs' times do not meet: which of them is wrong, and on what scale it probably is."""

from enum import IntEnum
from typing import NamedTuple

from orbcore.errors import InputError
from orbcore.gps_time import ERA_NS, gps_minus_utc_s
from orbcore.timescale import GPS_EPOCH_S, NS_PER_S, format_time

_HOUR_NS = 3600 * NS_PER_S
# Whole hours first, which settles a tie.
ZONES_NS = tuple(
    round(hours * _HOUR_NS)
    for hours in (*range(-12, 0), *range(1, 15), -9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5)
)
_FIRST_SET_CLOCK_NS = 10**9 * NS_PER_S  # 2001.


class Authority(IntEnum):
    """How far an input's times are believed."""

    LOGGER = 0
    RECORDING = 1
    GNSS = 2
    BROADCAST = 3


class TimeSpan(NamedTuple):
    name: str  # As sentences have it.
    first_ns: int
    last_ns: int | None  # None where the end is not known yet.
    authority: Authority = Authority.LOGGER
    flag_name: str | None = None  # What --time-offset calls it. A recording has --start-time.

    def meets(self, other: "TimeSpan", shift_ns: int = 0) -> bool:
        """Whether they overlap, once this one is shifted."""
        too_early = self.last_ns is not None and self.last_ns + shift_ns < other.first_ns
        return not (too_early or (other.last_ns is not None and self.first_ns + shift_ns > other.last_ns))


def describe_zone(zone_ns: int) -> str:
    hours, minutes = divmod(abs(zone_ns) // (60 * NS_PER_S), 60)
    return f"UTC{'+-'[zone_ns < 0]}{hours}" + (f":{minutes}" if minutes else "")


def certain_shift(span: TimeSpan, other: TimeSpan) -> tuple[int, str] | None:
    """A shift of years that makes them meet, which no chance would, and what it says of the first."""
    gps_epoch_ns = (GPS_EPOCH_S - gps_minus_utc_s(other.first_ns)) * NS_PER_S
    shifts = {eras * ERA_NS: f"is dated {1024 * eras} weeks early, as GPS weeks roll over" for eras in (1, 2)}
    shifts[gps_epoch_ns] = "counts GPS time from 1980"
    near = _bounded(other)
    found = ((shift_ns, cause) for shift_ns, cause in shifts.items() if _bounded(span).meets(near, shift_ns))
    return None if span.meets(other) else next(found, None)


def check_meeting(one: TimeSpan, other: TimeSpan) -> None:
    """The error blames the one that is less to be believed, and the first of two equals."""
    if one.meets(other):
        return
    suspect, reference = sorted(
        (one, other), key=lambda each: (each.first_ns >= _FIRST_SET_CLOCK_NS, each.authority)
    )
    runs = f"runs from {format_time(suspect.first_ns)}"
    runs += f" to {format_time(suspect.last_ns)}" if suspect.last_ns is not None else ""
    raise InputError(
        f"{suspect.name} {runs}, which misses {reference.name} (from {format_time(reference.first_ns)});"
        f" {_cause_and_cure(suspect, reference)}"
    )


def _bounded(span: TimeSpan) -> TimeSpan:
    """A guess at a cause must not rest on an end that is unknown."""
    return span if span.last_ns is not None else span._replace(last_ns=span.first_ns + _HOUR_NS // 4)


def _cause_and_cure(suspect: TimeSpan, reference: TimeSpan) -> str:
    def cure(shift_ns: int) -> str:
        if suspect.flag_name:
            return f"if so, give --time-offset {suspect.flag_name}={shift_ns // NS_PER_S}"
        return f"if so, give its receiver --start-time {format_time(suspect.first_ns + shift_ns, 3)}"

    if certain := certain_shift(suspect, reference):
        return f"it probably {certain[1]}: {cure(certain[0])}"
    if suspect.first_ns < _FIRST_SET_CLOCK_NS:
        flag = f"--time-offset {suspect.flag_name}=SECONDS" if suspect.flag_name else "--start-time"
        return f"it seems to count from boot, or from a clock that was not set: give it UTC, or {flag}"
    zones_ns = [each for each in ZONES_NS if _bounded(suspect).meets(_bounded(reference), -each)]
    if zones_ns:
        zone_ns = min(zones_ns, key=lambda each: abs(suspect.first_ns - each - reference.first_ns))
        unless = f", unless {reference.name} is" if reference.authority < Authority.GNSS else ""
        return f"it seems to be in local time, {describe_zone(zone_ns)}{unless}: {cure(-zone_ns)}"
    if suspect.meets(reference, leap_ns := -gps_minus_utc_s(reference.first_ns) * NS_PER_S):
        return f"it seems to be in GPS time, not UTC: {cure(leap_ns)}"
    return "give files of the same run, with their times in UTC"
