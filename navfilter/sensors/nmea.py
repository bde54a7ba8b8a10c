"""Fixes from a GNSS receiver's NMEA 0183 sentences."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import reduce
from operator import xor

from orbcore.geoid import geoid_height_m
from orbcore.gps_time import undo_week_rollover
from orbcore.messages.sensors import GnssFix
from orbcore.timescale import NS_PER_DAY, NS_PER_S, to_ns

MAX_SENTENCE_BYTES = 256  # The standard allows 82, and precise receivers run a little over.
MIN_SATELLITES = 4  # With fewer, the height is a guess or the fix is not from GNSS.
METRES_PER_DOP = 5.0  # The range error of a receiver on its own.
VERTICAL_RATIO = 2.5  # A typical vertical sigma over that along a horizontal axis.
SENTENCE = re.compile(rb"\$([A-Z]{5},[ -#%%-)+-~]{0,%d})\*([0-9A-Fa-f]{2})" % (MAX_SENTENCE_BYTES - 10))

# By GGA's quality. The others are no fix, dead reckoning, typed in and simulated.
_METRES_PER_DOP = {"1": METRES_PER_DOP, "2": 2.0, "3": METRES_PER_DOP, "4": 0.05, "5": 1.0, "9": 2.0}
_SIGMAS_HOLD_NS = 2 * NS_PER_S


def checksum(body: bytes) -> int:
    return reduce(xor, body, 0)


class NmeaDecoder:
    """Takes bytes in pieces of any size, with anything at all between the sentences.

    GGA has no date. It comes from RMC or ZDA, or else from `near_ns`, which must be within 12 hours.
    """

    def __init__(self) -> None:
        self.lacked_date = False  # Whether a fix has been left out for want of one.
        self.dated_ns: int | None = None  # The latest time whose date the receiver has vouched for.
        self._rest = b""
        self._sigmas: tuple[int, float, float] | None = None  # Time of day, horizontal and vertical.

    def feed(self, data: bytes, near_ns: int | None = None) -> list[GnssFix]:
        fixes = []
        for kind, fields in self._sentences(data):
            with suppress(ValueError, IndexError, OverflowError):
                if kind == "GGA" and (fix := self._fix(fields, near_ns)):
                    fixes.append(fix)
                elif kind in ("RMC", "ZDA"):
                    self._take_date(kind, fields, near_ns)
                elif kind == "GST" and all(fields[5:8]):
                    north_m, east_m, up_m = map(_positive, fields[5:8])
                    self._sigmas = _time_of_day_ns(fields[0]), max(north_m, east_m), up_m
        return fixes

    def _sentences(self, data: bytes) -> Iterator[tuple[str, list[str]]]:
        data, end = self._rest + data, 0
        for match in SENTENCE.finditer(data):
            end = match.end()
            if checksum(match[1]) == int(match[2], 16):
                name, *fields = match[1].decode().split(",")
                if not name.startswith("P"):  # A maker's own, such as Garmin's PGRMC.
                    yield name[2:], fields
        self._rest = data[end:][-MAX_SENTENCE_BYTES:]

    def _take_date(self, kind: str, fields: list[str], near_ns: int | None) -> None:
        if kind == "RMC" and fields[1] == "A":
            day, month, year = int(fields[8][:2]), int(fields[8][2:4]), int(fields[8][4:6])
            year += 1900 if year >= 80 else 2000
        elif kind == "ZDA" and all(fields[:4]):
            day, month, year = map(int, fields[1:4])
        else:
            return
        if not 1980 <= year < 2200:
            raise ValueError(year)
        time_ns = to_ns(datetime(year, month, day, tzinfo=UTC).timestamp()) + _time_of_day_ns(fields[0])
        self.dated_ns = undo_week_rollover(time_ns, near_ns or time_ns)

    def _fix(self, fields: list[str], near_ns: int | None) -> GnssFix | None:
        clock, lat, north, lon, east, quality, satellites, hdop, altitude, _, separation = fields[:11]
        if quality not in _METRES_PER_DOP or int(satellites or MIN_SATELLITES) < MIN_SATELLITES:
            return None
        of_day_ns, reference_ns = _time_of_day_ns(clock), self.dated_ns or near_ns
        if reference_ns is None:
            self.lacked_date = True
            return None
        if of_day_ns >= NS_PER_DAY:  # A leap second, which Unix time cannot name.
            return None
        time_ns = of_day_ns + round((reference_ns - of_day_ns) / NS_PER_DAY) * NS_PER_DAY
        lat_deg, lon_deg = _degrees(lat, north, "NS", 90), _degrees(lon, east, "EW", 180)
        # The receiver's own geoid is the one that it took off.
        height_m = float(altitude) + (float(separation) if separation else geoid_height_m(lat_deg, lon_deg))
        if not math.isfinite(height_m):
            raise ValueError(altitude)
        if self._sigmas and abs(of_day_ns - self._sigmas[0]) <= _SIGMAS_HOLD_NS:
            _, sigma_m, vertical_sigma_m = self._sigmas
        else:
            sigma_m = _positive(hdop) * _METRES_PER_DOP[quality] / math.sqrt(2)
            vertical_sigma_m = VERTICAL_RATIO * sigma_m
        self.dated_ns = self.dated_ns and time_ns
        return GnssFix(
            time_ns=time_ns,
            lat_deg=lat_deg,
            lon_deg=lon_deg,
            height_m=height_m,
            sigma_m=sigma_m,
            vertical_sigma_m=vertical_sigma_m,
        )


def _time_of_day_ns(text: str) -> int:
    if not re.fullmatch(r"(([01]\d|2[0-3])[0-5]\d[0-5]\d|235960)(\.\d*)?", text):
        raise ValueError(text)
    return (3600 * int(text[:2]) + 60 * int(text[2:4])) * NS_PER_S + to_ns(float(text[4:]))


def _degrees(text: str, side: str, sides: str, limit_deg: float) -> float:
    degrees, minutes = divmod(float(text), 100)
    angle_deg = degrees + minutes / 60
    if not (0 <= angle_deg <= limit_deg and minutes <= 60):
        raise ValueError(text)
    return (1, -1)[tuple(sides).index(side)] * angle_deg


def _positive(text: str) -> float:
    if not 0 < (value := float(text)) < math.inf:
        raise ValueError(text)
    return value
