"""Fixes from gpsd's JSON reports."""

from contextlib import suppress

import msgspec

from navfilter.sensors.nmea import VERTICAL_RATIO
from orbcore.geoid import geoid_height_m
from orbcore.gps_time import undo_week_rollover
from orbcore.messages.sensors import GnssFix
from orbcore.timescale import parse_time_ns

WATCH = b'?WATCH={"enable":true,"json":true};\n'
MAX_REPORT_BYTES = 1 << 16
_NOT_MEASURED = 5, 7, 8  # Its status for dead reckoning, a surveyed position and a simulation.
_SIGMAS_IN_95_PERCENT = 2.0
_UNSTATED_ERROR_M = 15.0  # What gpsd itself takes for a dilution of one.


class _Report(msgspec.Struct, rename={"kind": "class", "ellipsoid_m": "altHAE", "sea_level_m": "altMSL"}):
    kind: str
    device: str = ""
    mode: int = 0
    status: int = 1
    time: str | None = None
    lat: float | None = None
    lon: float | None = None
    ellipsoid_m: float | None = None
    sea_level_m: float | None = None
    alt: float | None = None  # Above sea level, from gpsd before 3.20.
    epx: float = 0.0
    epy: float = 0.0
    eph: float = 0.0
    epv: float = 0.0


class GpsdDecoder:
    """gpsd may also be reading orbnav's own NMEA, from `own_port`. That is not GNSS, and is passed over."""

    def __init__(self, own_port: int | None = None) -> None:
        self._own_port = own_port
        self._rest = b""

    def feed(self, data: bytes, near_ns: int) -> list[GnssFix]:
        *lines, rest = (self._rest + data).split(b"\n")
        self._rest = rest[-MAX_REPORT_BYTES:]
        fixes = []
        for line in lines:
            with suppress(msgspec.DecodeError, ValueError, OverflowError, RecursionError):
                wanted = len(line) <= MAX_REPORT_BYTES and b'"TPV"' in line
                if wanted and (fix := self._fix(msgspec.json.decode(line, type=_Report), near_ns)):
                    fixes.append(fix)
        return fixes

    def _fix(self, report: _Report, near_ns: int) -> GnssFix | None:
        if report.kind != "TPV" or report.mode < 3 or report.status in _NOT_MEASURED:
            return None
        if report.device.startswith("tcp://") and report.device.endswith(f":{self._own_port}"):
            return None
        if report.time is None or report.lat is None or report.lon is None:
            return None
        height_m = report.ellipsoid_m
        if height_m is None:
            sea_level_m = report.alt if report.sea_level_m is None else report.sea_level_m
            if sea_level_m is None:
                return None
            height_m = sea_level_m + geoid_height_m(report.lat, report.lon)
        sigma_m = (max(report.epx, report.epy) or report.eph or _UNSTATED_ERROR_M) / _SIGMAS_IN_95_PERCENT
        return GnssFix(
            time_ns=undo_week_rollover(parse_time_ns(report.time), near_ns),
            lat_deg=report.lat,
            lon_deg=report.lon,
            height_m=height_m,
            sigma_m=sigma_m,
            vertical_sigma_m=report.epv / _SIGMAS_IN_95_PERCENT or VERTICAL_RATIO * sigma_m,
        )
