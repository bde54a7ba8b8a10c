"""Fixes from a GNSS receiver's NMEA 0183 sentences."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import reduce
from operator import xor
from typing import NamedTuple

from orbcore.geoid import geoid_height_m
from orbcore.gps_time import undo_week_rollover
from orbcore.messages.sensors import GnssFix
from orbcore.timescale import NS_PER_DAY, NS_PER_S, to_ns

MAX_SENTENCE_BYTES = 256  # The standard allows 82, and precise receivers run a little over.
MIN_SATELLITES = 4  # With fewer, the height is a guess or the fix is not from GNSS.
METRES_PER_DOP = 5.0  # The range error of a receiver on its own.
UNSTATED_HDOP = 3.0  # A poor sky's.
VERTICAL_RATIO = 2.5  # A typical vertical sigma over that along a horizontal axis.
SENTENCE = re.compile(rb"\$([A-Z]{5},[ -#%%-)+-~]{0,%d})\*([0-9A-Fa-f]{2})" % (MAX_SENTENCE_BYTES - 10))

# By GGA's quality. The others are no fix, dead reckoning, typed in and simulated.
_METRES_PER_DOP = {"1": METRES_PER_DOP, "2": 2.0, "3": METRES_PER_DOP, "4": 0.05, "5": 1.0, "9": 2.0}
_QUALITY_OF_MODE = {"R": "4", "F": "5", "D": "2", "P": "3", "A": "1"}  # The best first.
_POSITION_START = re.compile(rb"\$[A-Z]{2}(?:GGA|GNS),")
_DAMAGED = "sentences that are damaged"
_SIGMAS_HOLD_NS = 2 * NS_PER_S


def checksum(body: bytes) -> int:
    return reduce(xor, body, 0)


def sigma_from_dop_m(hdop: float, metres_per_dop: float = METRES_PER_DOP) -> float:
    """Along each horizontal axis: sigma = HDOP * UERE / sqrt(2)."""
    return hdop * metres_per_dop / math.sqrt(2)


class _Position(NamedTuple):
    """The fields that GGA and GNS share."""

    clock: str
    lat: str
    north: str
    lon: str
    east: str
    quality: str  # As GGA gives it.
    satellites: str
    hdop: str
    altitude: str
    separation: str


class NmeaDecoder:
    """Takes bytes in pieces of any size, with anything at all between the sentences.

    GGA and GNS have no date. It comes from RMC or ZDA, or else from `near_ns`, which must be within 12 hours.
    """

    def __init__(self) -> None:
        self.lacked_date = False  # Whether a fix has been left out for want of one.
        self.dated_ns: int | None = None  # The latest time whose date the receiver has vouched for.
        self.left_out: Counter[str] = Counter()  # By reason.
        self._rest = b""
        self._sigmas: tuple[int, float, float] | None = None  # Time of day, horizontal and vertical.
        self._has_fix = False  # Until it has, a receiver's ZDA gives the date that it starts up with.
        self._given_ns: int | None = None  # The latest fix's time of day.
        self._refused: tuple[str, str] | None = (
            None  # A clock and a reason, until the other sentence is seen.
        )
        self._gsa_satellites: int | None = None  # Over a run of GSA sentences, one for each constellation.
        self._previous_kind = ""
        self._gsa_hdop = ""

    def feed(self, data: bytes, near_ns: int | None = None) -> list[GnssFix]:
        fixes = []
        for kind, fields in self._sentences(data):
            try:
                if kind in ("GGA", "GNS") and (fix := self._fix(_position(kind, fields), near_ns)):
                    fixes.append(fix)
                elif kind in ("RMC", "ZDA"):
                    self._take_date(kind, fields, near_ns)
                elif kind == "GSA":
                    so_far = (self._gsa_satellites or 0) * (self._previous_kind == "GSA")
                    self._gsa_satellites, self._gsa_hdop = so_far + sum(map(bool, fields[2:14])), fields[15]
                elif kind == "GST" and all(fields[5:8]):
                    north_m, east_m, up_m = map(_positive, fields[5:8])
                    self._sigmas = _time_of_day_ns(fields[0]), max(north_m, east_m), up_m
            except (ValueError, IndexError, OverflowError):
                if kind in ("GGA", "GNS"):
                    self.left_out[_DAMAGED] += 1
            self._previous_kind = kind
        return fixes

    def _sentences(self, data: bytes) -> Iterator[tuple[str, list[str]]]:
        data, end = self._rest + data, 0
        for match in SENTENCE.finditer(data):
            sound = checksum(match[1]) == int(match[2], 16)
            if damaged := len(_POSITION_START.findall(data, end, match.start() if sound else match.end())):
                self.left_out[_DAMAGED] += damaged
            end = match.end()
            if sound:
                name, *fields = match[1].decode().split(",")
                if not name.startswith("P"):  # A maker's own, such as Garmin's PGRMC.
                    yield name[2:], fields
        self._rest = data[end:][-MAX_SENTENCE_BYTES:]

    def _take_date(self, kind: str, fields: list[str], near_ns: int | None) -> None:
        if kind == "RMC" and fields[1] == "A":
            day, month, year = int(fields[8][:2]), int(fields[8][2:4]), int(fields[8][4:6])
            year += 1900 if year >= 80 else 2000
        elif kind == "ZDA" and self._has_fix and all(fields[:4]):
            day, month, year = map(int, fields[1:4])
        else:
            return
        if not 1980 <= year < 2200:
            raise ValueError(year)
        time_ns = to_ns(datetime(year, month, day, tzinfo=UTC).timestamp()) + _time_of_day_ns(fields[0])
        self.dated_ns = undo_week_rollover(time_ns, near_ns or time_ns)

    def _fix(self, position: _Position, near_ns: int | None) -> GnssFix | None:
        """One for each instant, from whichever of GGA and GNS first gives it."""
        if position.clock and _time_of_day_ns(position.clock) == self._given_ns:
            return None
        self._has_fix = position.quality in _METRES_PER_DOP and bool(position.lat)
        if not self._has_fix:
            return self._refuse(position, "sentences with no fix")
        # GGA may count GPS alone, so a fix from no satellites is one from other constellations.
        counts = [
            each for each in (int(position.satellites or 0) or None, self._gsa_satellites) if each is not None
        ]
        if max(counts, default=MIN_SATELLITES) < MIN_SATELLITES:
            return self._refuse(position, "fixes from under four satellites")
        of_day_ns, reference_ns = _time_of_day_ns(position.clock), self.dated_ns or near_ns
        if reference_ns is None:
            self.lacked_date = True
            return None
        if of_day_ns >= NS_PER_DAY:
            return self._refuse(position, "fixes within a leap second, which Unix time cannot name")
        time_ns = of_day_ns + round((reference_ns - of_day_ns) / NS_PER_DAY) * NS_PER_DAY
        lat_deg = _degrees(position.lat, position.north, "NS", 90)
        lon_deg = _degrees(position.lon, position.east, "EW", 180)
        # The receiver's own geoid is the one that it took off.
        geoid_m = float(position.separation) if position.separation else geoid_height_m(lat_deg, lon_deg)
        if not math.isfinite(height_m := float(position.altitude) + geoid_m):
            raise ValueError(position.altitude)
        sigma_m, vertical_sigma_m = self._sigmas_m(position, of_day_ns)
        if self._refused and self._refused[0] == position.clock:
            self.left_out -= Counter([self._refused[1]])
        self.dated_ns, self._given_ns, self._refused = self.dated_ns and time_ns, of_day_ns, None
        return GnssFix(
            time_ns=time_ns,
            lat_deg=lat_deg,
            lon_deg=lon_deg,
            height_m=height_m,
            sigma_m=sigma_m,
            vertical_sigma_m=vertical_sigma_m,
        )

    def _refuse(self, position: _Position, reason: str) -> GnssFix | None:
        if not (position.clock and self._refused and self._refused[0] == position.clock):
            self.left_out[reason] += 1
            self._refused = position.clock, reason
        return None

    def _sigmas_m(self, position: _Position, of_day_ns: int) -> tuple[float, float]:
        """Horizontal and vertical. A dilution of zero is one that was not worked out."""
        if self._sigmas and abs(of_day_ns - self._sigmas[0]) <= _SIGMAS_HOLD_NS:
            return self._sigmas[1:]
        stated = next((each for each in (position.hdop, self._gsa_hdop) if each.strip("0.")), None)
        hdop = _positive(stated) if stated else UNSTATED_HDOP
        sigma_m = sigma_from_dop_m(hdop, _METRES_PER_DOP[position.quality])
        return sigma_m, VERTICAL_RATIO * sigma_m


def _position(kind: str, fields: list[str]) -> _Position:
    """GNS has a letter for each constellation where GGA has a quality, and no units after its heights."""
    clock, lat, north, lon, east, quality, satellites, hdop, altitude, *rest = fields
    if kind == "GNS":
        quality = next((each for mode, each in _QUALITY_OF_MODE.items() if mode in quality), "0")
    return _Position(clock, lat, north, lon, east, quality, satellites, hdop, altitude, rest[kind == "GGA"])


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
