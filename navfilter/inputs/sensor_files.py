"""Files of sensor readings, as messages in the file's own order."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from navfilter.inputs.columns import ColumnNames
from navfilter.sensors.files import open_sensor_log
from navfilter.sensors.nmea import VERTICAL_RATIO, sigma_from_dop_m
from navfilter.sensors.ordering import Numbered, shifted
from orbcore.errors import InputError
from orbcore.files import units as unit
from orbcore.files.headers import key_of
from orbcore.files.notes import ReaderNotes
from orbcore.files.tables import Column, Table, header_names
from orbcore.geoid import geoid_height_m
from orbcore.messages.sensors import (
    Airspeed,
    Altitude,
    GnssFix,
    GnssRange,
    GnssRanges,
    ImuSample,
    SensorMessage,
    WheelSpeed,
)
from orbcore.timescale import to_ns

# As the flags and --column call them.
SENSOR_NAMES: dict[type[SensorMessage], str] = {
    ImuSample: "imu",
    GnssFix: "gnss",
    Altitude: "altimeter",
    WheelSpeed: "odometer",
    Airspeed: "airspeed",
}
# For a table that states none: on the poor side of what such a sensor gives.
_UNSTATED_SIGMA_M, _UNSTATED_SIGMA_MPS = 10.0, 1.0


def _number(name: str, aliases: str, units: unit.Units, required: bool = True) -> Column:
    return Column(name, "number", tuple(aliases.split()), required, units)


def _axes(name: str, aliases: str, units: unit.Units) -> list[Column]:
    return [_number(f"{name}_{axis}", aliases.replace("?", axis), units) for axis in "xyz"]


# Besides the usual short names, those of EuRoC, of ROS's sensor_msgs, of MAVLink and of PX4's logs.
_IMU = (
    *_axes(
        "gyro", "gyroscope? gyr? g? w? w_RS_S_? *angular_velocity.? ?gyro angular_rate?", unit.ANGULAR_RATE
    ),
    *_axes(
        "accel",
        "accelerometer? acceleration? acc? a? a_RS_S_? *linear_acceleration.? ?acc",
        unit.ACCELERATION,
    ),
)
_HEIGHT = _number("height_m", "height ellipsoidal_height ellipsoid_height alt_hae *altitude alt", unit.LENGTH)
_SIGMA = _number("sigma_m", "sigma std accuracy horizontal_accuracy h_acc", unit.LENGTH, False)
_FIXES = (
    _number("lat_deg", "lat *latitude", unit.ANGLE_DEG),
    _number("lon_deg", "lon lng long *longitude", unit.ANGLE_DEG),
    _number("height_m", " ".join((*_HEIGHT.aliases, "altitude_msl alt_msl height_msl h_msl")), unit.LENGTH),
    _SIGMA,
    _number("vertical_sigma_m", "vertical_sigma vertical_accuracy v_acc", unit.LENGTH, False),
    _number("hdop", "", {}, False),
    _number("variance_m2", "*position_covariance0", {}, False),
    _number("vertical_variance_m2", "*position_covariance8", {}, False),
    _number("ros_status", "*status.status", {}, False),
)
_RANGES = (
    Column("satellite", "text"),
    *(_number(f"{name}_m", name, unit.LENGTH) for name in ("pseudorange", "sigma", "x", "y", "z")),
)
_SPEEDS = {
    kind: (_number("speed_mps", aliases, unit.SPEED), _number("sigma_mps", "sigma std", unit.SPEED, False))
    for kind, aliases in (
        (WheelSpeed, "wheel_speed vehicle_speed speed velocity *twist.linear.x"),
        (Airspeed, "true_airspeed tas airspeed speed"),
    )
}


@dataclass(frozen=True)
class ImuUnits:
    """What turns an IMU table's numbers into rad/s, m/s^2 and UTC. At one, the header's unit holds."""

    gyro_radps: float = 1.0
    accel_mps2: float = 1.0
    delay_s: float = 0.0  # Its times are late by this.


def read_sensor(
    path: Path,
    kind: type[SensorMessage],
    units: ImuUnits,
    names: ColumnNames | None = None,
    notes: ReaderNotes | None = None,
    near_ns: int | None = None,
) -> Iterator[Numbered]:
    """One sensor's messages, from a table or from a log. `near_ns` dates NMEA that has no date."""
    names, notes = names or ColumnNames(), notes or ReaderNotes(path)
    if (log := open_sensor_log(path, notes, kind, near_ns)) is not None:
        delay_ns = to_ns(units.delay_s) * (kind is ImuSample)
        return ((number, shifted(message, -delay_ns)) for number, message in log)

    def table(*columns: Column) -> Table:
        return names.open(SENSOR_NAMES[kind], path, columns, notes)

    if kind is ImuSample:
        return _read_imu(table(*_IMU), units)
    if kind is Altitude:
        return _read_altimeter(table(_HEIGHT, _SIGMA), notes)
    if kind in _SPEEDS:
        return _read_speeds(table(*_SPEEDS[kind]), kind, notes)
    if names.renames("pseudorange_m") or any(name.startswith("pseudorange") for name in header_names(path)):
        return _read_ranges(table(*_RANGES), notes)
    return _read_fixes(table(*_FIXES), notes)


def _read_imu(table: Table, units: ImuUnits) -> Iterator[Numbered]:
    def override(flag: float, column: str) -> float:
        return 1.0 if flag == 1 else flag / (table.factors[column] or 1.0)

    gyro, accel = override(units.gyro_radps, "gyro_x"), override(units.accel_mps2, "accel_x")
    delay_ns = to_ns(units.delay_s)
    for number, row in table:
        gyro_radps = gyro * row["gyro_x"], gyro * row["gyro_y"], gyro * row["gyro_z"]
        accel_mps2 = accel * row["accel_x"], accel * row["accel_y"], accel * row["accel_z"]
        yield number, ImuSample(time_ns=row["time"] - delay_ns, gyro_radps=gyro_radps, accel_mps2=accel_mps2)


def _sigma(stated: float | None, default: float, unit_name: str, notes: ReaderNotes) -> float:
    if stated is None:
        notes.remark(f"has rows with no sigma, which is taken as {default:g} {unit_name}")
    return default if stated is None else stated


def _note_datum(table: Table, notes: ReaderNotes) -> None:
    """ROS defines its altitude, but a logger's may as well be above sea level."""
    name = key_of(table.headers["height_m"])
    if (
        name.startswith("alt")
        and "hae" not in name
        and "msl" not in name
        and "ros_status" not in table.present
    ):
        notes.remark("gives an altitude, which is taken as above the ellipsoid, not above sea level")


def _read_altimeter(table: Table, notes: ReaderNotes) -> Iterator[Numbered]:
    if "msl" in key_of(table.headers["height_m"]):
        raise InputError(f"{table.path} gives heights above sea level; give them above the ellipsoid")
    _note_datum(table, notes)
    for number, row in table:
        sigma_m = _sigma(row["sigma_m"], _UNSTATED_SIGMA_M, "m", notes)
        yield number, Altitude(time_ns=row["time"], height_m=row["height_m"], sigma_m=sigma_m)


def _read_speeds(table: Table, kind: Any, notes: ReaderNotes) -> Iterator[Numbered]:
    for number, row in table:
        sigma_mps = _sigma(row["sigma_mps"], _UNSTATED_SIGMA_MPS, "m/s", notes)
        yield number, kind(time_ns=row["time"], speed_mps=row["speed_mps"], sigma_mps=sigma_mps)


def _read_fixes(table: Table, notes: ReaderNotes) -> Iterator[Numbered]:
    _note_datum(table, notes)
    above_sea_level = "msl" in key_of(table.headers["height_m"])
    for number, row in table:
        lat_deg, lon_deg, height_m = row["lat_deg"], row["lon_deg"], row["height_m"]
        if (row["ros_status"] or 0) < 0 or lat_deg == lon_deg == height_m == 0:
            notes.leave_out("rows with no fix", number)
            continue
        sigma_m, vertical_sigma_m = (
            row["sigma_m"],
            row["vertical_sigma_m"] or _root(row["vertical_variance_m2"]),
        )
        if sigma_m is None:
            implied_m = _root(row["variance_m2"]) or (sigma_from_dop_m(row["hdop"]) if row["hdop"] else None)
            sigma_m = _sigma(implied_m, _UNSTATED_SIGMA_M, "m", notes)
            vertical_sigma_m = vertical_sigma_m or VERTICAL_RATIO * sigma_m
        if above_sea_level and abs(lat_deg) <= 90:
            height_m += geoid_height_m(lat_deg, lon_deg)
        fix = GnssFix(
            time_ns=row["time"],
            lat_deg=lat_deg,
            lon_deg=lon_deg,
            height_m=height_m,
            sigma_m=sigma_m,
            vertical_sigma_m=vertical_sigma_m,
        )
        yield number, fix


def _root(variance: float | None) -> float | None:
    """ROS writes zero for a covariance that is unknown."""
    return math.sqrt(variance) if variance and variance > 0 else None


def _read_ranges(table: Table, notes: ReaderNotes) -> Iterator[Numbered]:
    for time_ns, group in groupby(table, key=lambda numbered: numbered[1]["time"]):
        rows = list(group)
        ranges = {
            row["satellite"]: GnssRange(
                satellite=row["satellite"],
                pseudorange_m=row["pseudorange_m"],
                sigma_m=row["sigma_m"],
                position_m=(row["x_m"], row["y_m"], row["z_m"]),
            )
            for _, row in rows
        }
        notes.leave_out("rows that repeat a satellite and a time", rows[0][0], len(rows) - len(ranges))
        yield rows[0][0], GnssRanges(time_ns=time_ns, ranges=tuple(ranges.values()))
