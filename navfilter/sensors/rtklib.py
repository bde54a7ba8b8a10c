"""RTKLIB's solution files, .pos, in each of the forms of time and of position that it writes."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from navfilter.sensors.nmea import VERTICAL_RATIO
from navfilter.sensors.ordering import Numbered
from orbcore.errors import InputError
from orbcore.files.cells import parse_number, parse_time
from orbcore.files.headers import read_rows
from orbcore.files.notes import ReaderNotes
from orbcore.frames import geodetic_from_ecef
from orbcore.geoid import geoid_height_m
from orbcore.gps_time import utc_from_gps_ns
from orbcore.messages.sensors import GnssFix
from orbcore.timescale import GPS_EPOCH_S, NS_PER_S, SECONDS_PER_WEEK, to_ns

_TITLES = r"%\s+(GPST|UTC|JST)[\s,;]+(latitude\(deg\)|latitude\(d'\"\)|x-ecef|e-baseline)"
_JST_NS = 9 * 3600 * NS_PER_S
# By its quality Q, where the sigmas are zero: fixed, float, SBAS, DGPS, single, PPP. The rest is no fix.
_SIGMAS_M = {1: 0.05, 2: 1.0, 3: 2.0, 4: 2.0, 5: 5.0, 6: 1.0}
_MAX_WEEK = 9999


@dataclass
class _Form:
    """RTKLIB's defaults, until the header says otherwise."""

    time_scale: str = "GPST"
    coordinates: str = "latitude(deg)"
    above_geoid: bool = False
    stated: bool = False


def is_solution_file(path: Path, start: bytes) -> bool:
    return path.suffix.lower() == ".pos" or re.search(_TITLES.encode(), start) is not None


def read_solutions(path: Path, notes: ReaderNotes) -> Iterator[Numbered]:
    form = _Form()
    for number, line in enumerate(read_rows(path), 1):
        if line.lstrip().startswith("%"):
            _take_header(form, line, path)
        elif fields := re.sub("[,;]", " ", line).split():
            if not form.stated:
                notes.remark("has no header, so it is taken as GPS time and heights above the ellipsoid")
            try:
                fix = _fix(form, fields)
            except ValueError:
                if line.endswith("\n"):
                    raise InputError(
                        f"{path}, line {number}: not a solution as RTKLIB writes it; correct or delete it"
                    ) from None
                notes.leave_out("a last row that was cut short", number)
                continue
            if fix:
                yield number, fix
            else:
                notes.leave_out("rows with no fix", number)


def _take_header(form: _Form, line: str, path: Path) -> None:
    if titles := re.search(_TITLES, line):
        form.time_scale, form.coordinates, form.stated = titles[1], titles[2], True
    if datum := re.search(r"lat/lon/height=(\w+)/(\w+)", line):
        form.above_geoid = datum[2] == "geodetic"
    if form.coordinates == "e-baseline" or (datum and datum[1] != "WGS84"):
        raise InputError(
            f"{path} is not in WGS 84; have RTKLIB write latitude, longitude and height, or ECEF"
        )


def _fix(form: _Form, fields: list[str]) -> GnssFix | None:
    count = 7 if "d'" in form.coordinates else 3
    # One more than is used, since the last may have been cut.
    *place, quality, _satellites, first_m, second_m, third_m, _ = map(parse_number, fields[2 : count + 8])
    if len(place) != count:
        raise ValueError(fields)
    if quality not in _SIGMAS_M:
        return None
    sigma_m, vertical_sigma_m = max(first_m, second_m), third_m
    if form.coordinates == "x-ecef":
        place = [float(each) for each in geodetic_from_ecef(np.array(place))]
        sigma_m = vertical_sigma_m = max(sigma_m, third_m)
    elif count == 7:
        place = [_degrees(*place[:3]), _degrees(*place[3:6]), place[6]]
    lat_deg, lon_deg, height_m = place
    if abs(lat_deg) > 90:
        raise ValueError(fields)
    sigma_m = sigma_m or _SIGMAS_M[int(quality)]
    return GnssFix(
        time_ns=_utc_ns(form.time_scale, *fields[:2]),
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        height_m=height_m + (geoid_height_m(lat_deg, lon_deg) if form.above_geoid else 0.0),
        sigma_m=sigma_m,
        vertical_sigma_m=vertical_sigma_m or VERTICAL_RATIO * sigma_m,
    )


def _degrees(degrees: float, minutes: float, seconds: float) -> float:
    """Just south of the equator, the degrees are -0."""
    return math.copysign(abs(degrees) + minutes / 60 + seconds / 3600, degrees)


def _utc_ns(scale: str, day: str, time: str) -> int:
    """From a date and a time of day, or from a week and the seconds into it."""
    if not day.isdecimal():
        time_ns = parse_time(f"{day} {time}")
    elif int(day) <= _MAX_WEEK and 0 <= (seconds := parse_number(time)) <= SECONDS_PER_WEEK:
        time_ns = (GPS_EPOCH_S + int(day) * SECONDS_PER_WEEK) * NS_PER_S + to_ns(seconds)
    else:
        raise ValueError(day)
    return utc_from_gps_ns(time_ns) if scale == "GPST" else time_ns - _JST_NS * (scale == "JST")
