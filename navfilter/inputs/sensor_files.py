"""Files of sensor readings, as messages."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from navfilter.sensors.files import read_sensor_log
from orbcore.files.tables import Column, Table, header_names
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

Numbered = tuple[int, SensorMessage]  # With its line number.


@dataclass(frozen=True)
class ImuUnits:
    """What turns an IMU table's numbers into rad/s, m/s^2 and UTC."""

    gyro_radps: float = 1.0
    accel_mps2: float = 1.0
    delay_s: float = 0.0  # Its times are late by this.


def _table(path: Path, *numbers: str, more: tuple[Column, ...] = ()) -> Table:
    return Table(path, [Column("time", "time"), *(Column(name, "number") for name in numbers), *more])


def read_sensor(
    path: Path, kind: type[ImuSample | Altitude | GnssFix | WheelSpeed | Airspeed], units: ImuUnits
) -> Iterator[Numbered]:
    """One sensor's messages, from a table, a log of NMEA or a MAVLink .tlog. Those of a log are counted."""
    if (log := read_sensor_log(path)) is not None:
        return enumerate((message for message in log if isinstance(message, kind)), 1)
    if kind is ImuSample:
        return _read_imu(path, units)
    if kind is Altitude:
        return _read_altimeter(path)
    if kind is WheelSpeed or kind is Airspeed:
        rows = _table(path, "speed_mps", "sigma_mps")
        return ((number, kind(time_ns=row.pop("time"), **row)) for number, row in rows)
    return _read_ranges(path) if "pseudorange_m" in header_names(path) else _read_fixes(path)


def _read_imu(path: Path, units: ImuUnits) -> Iterator[Numbered]:
    gyro, accel, delay_ns = units.gyro_radps, units.accel_mps2, to_ns(units.delay_s)
    for number, row in _table(path, "gyro_x", "gyro_y", "gyro_z", "accel_x", "accel_y", "accel_z"):
        gyro_radps = gyro * row["gyro_x"], gyro * row["gyro_y"], gyro * row["gyro_z"]
        accel_mps2 = accel * row["accel_x"], accel * row["accel_y"], accel * row["accel_z"]
        yield number, ImuSample(time_ns=row["time"] - delay_ns, gyro_radps=gyro_radps, accel_mps2=accel_mps2)


def _read_altimeter(path: Path) -> Iterator[Numbered]:
    for number, row in _table(path, "height_m", "sigma_m"):
        yield number, Altitude(time_ns=row["time"], height_m=row["height_m"], sigma_m=row["sigma_m"])


def _read_fixes(path: Path) -> Iterator[Numbered]:
    vertical = Column("vertical_sigma_m", "number", required=False)
    for number, row in _table(path, "lat_deg", "lon_deg", "height_m", "sigma_m", more=(vertical,)):
        yield number, GnssFix(time_ns=row.pop("time"), **row)


def _read_ranges(path: Path) -> Iterator[Numbered]:
    table = _table(path, "pseudorange_m", "sigma_m", "x_m", "y_m", "z_m", more=(Column("satellite", "text"),))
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
        yield rows[0][0], GnssRanges(time_ns=time_ns, ranges=tuple(ranges.values()))
