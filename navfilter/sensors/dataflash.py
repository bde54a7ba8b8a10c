"""ArduPilot's own logs, .bin, which hold the IMU at the rate that it was logged on board.

The fields are those of LogStructure.h in ArduPilot's AP_InertialSensor, AP_GPS,
AP_Baro and AP_Logger. Of several sensors of a kind, the first is read. Axes are forward, right and down.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median_low
from typing import Any

import numpy as np

from navfilter.sensors.air_data import BAROMETER_INTERVAL_NS, pressure_altitude, true_airspeed_mps
from navfilter.sensors.dataflash_records import read_records
from navfilter.sensors.nmea import MIN_SATELLITES, UNSTATED_HDOP, VERTICAL_RATIO, sigma_from_dop_m
from orbcore.errors import InputError
from orbcore.files.notes import ReaderNotes
from orbcore.geoid import geoid_height_m
from orbcore.gps_time import utc_from_gps_ns
from orbcore.messages.sensors import Airspeed, Altitude, GnssFix, ImuSample, SensorMessage
from orbcore.timescale import GPS_EPOCH_S, NS_PER_S, SECONDS_PER_WEEK

_RECORDS: dict[type[SensorMessage], set[str]] = {
    ImuSample: {"IMU"},
    GnssFix: {"GPS", "GPA"},
    Altitude: {"BARO"},
    Airspeed: {"ARSP", "BARO"},
}
_GPS_FIELDS = "TimeUS", "Status", "GMS", "GWk", "NSats", "HDop", "Lat", "Lng", "Alt"
_FIX_3D = 3
_MAX_WEEK = 5000
_TYPE_MAVLINK = 14  # A GPS_TYPE whose positions come from a companion computer, perhaps from us.
_USUAL_LAG_NS = 120_000_000  # From a fix's instant to its arrival, as ArduPilot takes it for u-blox.
_CLOCK_PIECE_NS = 30 * NS_PER_S
_MAX_CLOCK_STEP_NS = 3 * NS_PER_S // 2  # More than a crystal drifts in a flight, so GNSS time was wrong.
_AIRSPEED_SIGMA_MPS = 1.5
_AIRSPEED_INTERVAL_NS = 90_000_000
_UNKNOWN_ACCURACY_M = 655.0  # Sixteen bits of centimetres, saturated.


def read_dataflash(
    path: Path, notes: ReaderNotes, kind: type[SensorMessage] | None
) -> Iterator[SensorMessage]:
    receiver = _first_true_receiver(path)
    decoder = _Decoder(_BootTime(path, receiver), receiver, notes)
    wanted = _RECORDS.get(kind, set()) if kind else set().union(*_RECORDS.values())
    for record in read_records(path, wanted | {"GPS"}, notes):
        yield from decoder.take(record)
    yield from decoder.pending_fix()


def _first_true_receiver(path: Path) -> int:
    """The second GPS, if the first is fed over MAVLink."""
    return int(
        any(
            getattr(each, "Name", "") in ("GPS_TYPE", "GPS1_TYPE")
            and getattr(each, "Value", 0) == _TYPE_MAVLINK
            for each in read_records(path, {"PARM"})
        )
    )


def _has_fix(record: Any, receiver: int) -> bool:
    return bool(
        record.Status >= _FIX_3D
        and record.NSats >= MIN_SATELLITES
        and 0 < record.GWk < _MAX_WEEK
        and 0 <= record.GMS <= 1000 * SECONDS_PER_WEEK
        and getattr(record, "I", 0) == receiver
    )


def _fix_time_ns(record: Any) -> int:
    return utc_from_gps_ns((GPS_EPOCH_S + record.GWk * SECONDS_PER_WEEK) * NS_PER_S + record.GMS * 1_000_000)


class _BootTime:
    """UTC = t_boot + (t_fix + lag - t_arrival), with the median of the bracket over each half minute."""

    def __init__(self, path: Path, receiver: int) -> None:
        pieces = defaultdict(list)
        for record in read_records(path, {"GPS"}):
            if not all(isinstance(getattr(record, name, None), int | float) for name in _GPS_FIELDS):
                raise InputError(
                    f"{path} is damaged, or from firmware too old to read; give its .tlog instead"
                )
            if _has_fix(record, receiver):
                boot_ns = 1000 * record.TimeUS
                pieces[boot_ns // _CLOCK_PIECE_NS].append(
                    (boot_ns, _fix_time_ns(record) + _USUAL_LAG_NS - boot_ns)
                )
        if not pieces:
            raise InputError(f"{path} has no GNSS fix to take its time from; give a log that has one")
        medians = sorted([median_low(each) for each in zip(*piece, strict=True)] for piece in pieces.values())
        self._offset_ns = median_low(offset_ns for _, offset_ns in medians)
        points = np.array([(boot_ns, offset_ns - self._offset_ns) for boot_ns, offset_ns in medians], float)
        self._boot_ns, self._drift_ns = points[np.abs(points[:, 1]) < _MAX_CLOCK_STEP_NS].T.copy()

    def utc_ns(self, record: Any) -> int:
        boot_ns: int = 1000 * record.TimeUS
        return boot_ns + self._offset_ns + round(np.interp(boot_ns, self._boot_ns, self._drift_ns))


class _Decoder:
    def __init__(self, clock: _BootTime, receiver: int, notes: ReaderNotes) -> None:
        self._clock, self._receiver, self._notes = clock, receiver, notes
        self._position: Any = None  # A GPS record, whose accuracy comes in the GPA record after it.
        self._pressure_hpa: float | None = None
        self._barometer_ns = self._airspeed_ns = 0

    def take(self, record: Any) -> Iterator[SensorMessage]:
        name = record.get_type()
        if getattr(record, "I", 0) != (self._receiver if name in _RECORDS[GnssFix] else 0):
            return
        try:
            if name == "GPA":
                yield from self.pending_fix(record)
            elif name == "GPS":
                yield from self.pending_fix()
                self._position = record if _has_fix(record, self._receiver) else None
            elif message := self._reading(name, record, self._clock.utc_ns(record)):
                yield message
        except (AttributeError, TypeError, ValueError):
            self._notes.leave_out(f"{name} records that are unhealthy or cannot be read")

    def pending_fix(self, accuracy: Any = None) -> Iterator[GnssFix]:
        position, self._position = self._position, None
        if position is None or abs(position.Lat) > 90:
            return
        stated_m = (getattr(accuracy, name, 0.0) for name in ("HAcc", "VAcc"))
        sigma_m, vertical_sigma_m = (each if each < _UNKNOWN_ACCURACY_M else 0.0 for each in stated_m)
        sigma_m = sigma_m or sigma_from_dop_m(position.HDop or UNSTATED_HDOP)
        yield GnssFix(
            time_ns=_fix_time_ns(position),
            lat_deg=position.Lat,
            lon_deg=position.Lng,
            height_m=position.Alt + geoid_height_m(position.Lat, position.Lng),
            sigma_m=sigma_m,
            vertical_sigma_m=vertical_sigma_m or VERTICAL_RATIO * sigma_m,
        )

    def _reading(self, name: str, record: Any, time_ns: int) -> SensorMessage | None:
        if not all(getattr(record, flag, 1) for flag in ("GH", "AH", "H", "Health")):
            raise ValueError("unhealthy")
        if name == "IMU":
            gyro_radps, accel_mps2 = (
                (record.GyrX, record.GyrY, record.GyrZ),
                (record.AccX, record.AccY, record.AccZ),
            )
            if not math.isfinite(math.hypot(*gyro_radps, *accel_mps2)):
                raise ValueError("not a number")
            return ImuSample(time_ns=time_ns, gyro_radps=gyro_radps, accel_mps2=accel_mps2)
        if name == "BARO" and abs(time_ns - self._barometer_ns) >= BAROMETER_INTERVAL_NS:
            if altitude := pressure_altitude(record.Press / 100, time_ns):
                self._barometer_ns, self._pressure_hpa = time_ns, record.Press / 100
            return altitude
        if (
            name == "ARSP"
            and self._pressure_hpa
            and abs(time_ns - self._airspeed_ns) >= _AIRSPEED_INTERVAL_NS
        ):
            self._airspeed_ns, speed_mps = time_ns, true_airspeed_mps(record.Airspeed, self._pressure_hpa)
            return Airspeed(time_ns=time_ns, speed_mps=speed_mps, sigma_mps=_AIRSPEED_SIGMA_MPS)
        return None
