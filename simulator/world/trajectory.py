"""The path of an antenna and the attitude of its vehicle, smooth enough to differentiate."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

from orbcore.arrays import Floats, Ints
from orbcore.constants import STANDARD_GRAVITY_MPS2
from orbcore.errors import InputError
from orbcore.files.tables import Column, Table
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.timescale import NS_PER_S, format_time

ATTITUDE_COLUMNS = ("roll_deg", "pitch_deg", "heading_deg")

_ENU_FROM_NED = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_CREEP_MPS = 1.0  # Below this, the direction of travel says little about attitude.
_MAX_TRACK_GAP_S = 30.0


class Trajectory:
    """Splines through positions and attitudes. Times are true seconds from the start."""

    def __init__(self, time_s: Floats, position_ecef_m: Floats, attitude_rad: Floats) -> None:
        self._origin_ecef_m = position_ecef_m[0]  # Kept apart, so that rounding stays out of the derivatives.
        self.moves = bool(np.ptp(position_ecef_m, axis=0).any())
        self._time_s = time_s
        degree = min(3, len(time_s) - 1)
        self._position = make_interp_spline(time_s, position_ecef_m - self._origin_ecef_m, degree)
        self._attitude = make_interp_spline(time_s, np.unwrap(attitude_rad, axis=0), degree)

    def carried(self, offset_frd_m: Floats) -> "Trajectory":
        """That of another point on the same vehicle."""
        time_s = self._time_s
        position_ecef_m = self.position_ecef_m(time_s) + self.ecef_from_vehicle(time_s) @ offset_frd_m
        return Trajectory(time_s, position_ecef_m, self._attitude(time_s))

    def position_ecef_m(self, time_s: ArrayLike) -> Floats:
        return self._origin_ecef_m + self._position(time_s)

    def velocity_ecef_mps(self, time_s: ArrayLike) -> Floats:
        return self._position(time_s, 1)

    def acceleration_ecef_mps2(self, time_s: ArrayLike) -> Floats:
        return self._position(time_s, 2)

    def velocity_enu_mps(self, time_s: ArrayLike) -> Floats:
        rotation = enu_from_ecef(self.position_ecef_m(time_s))
        return np.einsum("...ij,...j->...i", rotation, self.velocity_ecef_mps(time_s))

    def attitude_deg(self, time_s: ArrayLike) -> Floats:
        """Roll, pitch and heading (0 to 360) of forward-right-down against north-east-down."""
        angles_deg = np.degrees(self._attitude(time_s))
        angles_deg[..., 2] %= 360
        return angles_deg

    def heading_turns(self, time_s: ArrayLike) -> Floats:
        """The heading, counting whole turns."""
        return self._attitude(time_s)[..., 2] / (2 * np.pi)

    def ecef_from_vehicle(self, time_s: ArrayLike) -> Floats:
        """Rotations (..., 3, 3) from forward-right-down."""
        ned_from_vehicle = Rotation.from_euler("xyz", self._attitude(time_s)).as_matrix()
        ecef_from_enu = np.swapaxes(enu_from_ecef(self.position_ecef_m(time_s)), -1, -2)
        return ecef_from_enu @ _ENU_FROM_NED @ ned_from_vehicle


def natural_attitude_rad(
    time_s: Floats, speed_mps: Floats, climb_mps: Floats, heading_rad: Floats, banks: bool
) -> Floats:
    """Nose along the path, but level when it rises straight up; an aircraft's turns are coordinated."""
    roll = np.arctan(speed_mps * np.gradient(heading_rad, time_s) / STANDARD_GRAVITY_MPS2) * banks
    pitch = np.arctan(climb_mps * speed_mps / (speed_mps**2 + _CREEP_MPS**2))
    return np.column_stack([roll, pitch, heading_rad])


class Track(NamedTuple):
    """A path from a file."""

    path: Path
    time_ns: Ints
    position_ecef_m: Floats
    attitude_rad: Floats | None

    def trajectory(self, start_ns: int, duration_s: float, banks: bool) -> Trajectory:
        time_s = (self.time_ns - start_ns) / NS_PER_S
        if time_s[0] > 1e-6 or time_s[-1] < duration_s - 1e-6:
            raise InputError(
                f"{self.path} runs from {format_time(int(self.time_ns[0]))} to "
                f"{format_time(int(self.time_ns[-1]))}, which does not cover the scenario; "
                "change start or duration_s"
            )
        if self.attitude_rad is not None:
            return Trajectory(time_s, self.position_ecef_m, self.attitude_rad)
        level = Trajectory(time_s, self.position_ecef_m, np.zeros_like(self.position_ecef_m))
        east, north, up = level.velocity_enu_mps(time_s).T
        speed_mps, heading_rad = np.hypot(east, north), np.zeros_like(time_s)
        if (moving := speed_mps > _CREEP_MPS).any():
            heading_rad = np.interp(time_s, time_s[moving], np.unwrap(np.arctan2(east, north)[moving]))
        attitude_rad = natural_attitude_rad(time_s, speed_mps, up, heading_rad, banks)
        return Trajectory(time_s, self.position_ecef_m, attitude_rad)


def read_track(path: Path) -> Track:
    """Read time, lat_deg, lon_deg and height_m, and the attitude if every row has it."""
    columns = [
        Column("time", "time"),
        *(Column(name, "number") for name in ("lat_deg", "lon_deg", "height_m")),
    ]
    columns += [Column(name, "number", required=False) for name in ATTITUDE_COLUMNS]
    time_ns: list[int] = []
    rows = []
    for number, row in Table(path, columns):
        if time_ns and not 0 < row["time"] - time_ns[-1] <= _MAX_TRACK_GAP_S * NS_PER_S:
            raise InputError(
                f"{path}, line {number}: the time steps by {(row['time'] - time_ns[-1]) / NS_PER_S:g} s; "
                f"sort the rows, remove repeats, and leave no gap over {_MAX_TRACK_GAP_S:g} s"
            )
        if abs(row["lat_deg"]) > 90 or abs(row["lon_deg"]) > 360 or not -1000 <= row["height_m"] <= 100e3:
            raise InputError(f"{path}, line {number}: not a place on Earth; give degrees and metres")
        time_ns.append(row["time"])
        rows.append([row[column.name] for column in columns[1:]])
    if len(rows) < 2:
        raise InputError(f"{path} has only one row; for a station that stays put, give lat_deg and lon_deg")
    values = np.array(rows, float)
    attitude_rad = None if np.isnan(values[:, 3:]).any() else np.radians(values[:, 3:])
    return Track(path, np.array(time_ns), ecef_from_geodetic(*values[:, :3].T), attitude_rad)
