"""The navfilter's options, which `orbnav replay` and the configuration of a live run share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from orbcore.base_site import BASE_POSITION_SIGMA_M
from orbcore.constants import STANDARD_GRAVITY_MPS2
from orbcore.errors import InputError
from orbnav.flag_values import NEAR_SIGMA_M, parse_numbers, within

if TYPE_CHECKING:
    from navfilter.inputs.sources import Sources
    from navfilter.settings import Settings

_GYRO_UNITS_RADPS = {"rad/s": 1.0, "deg/s": math.radians(1)}
_ACCEL_UNITS_MPS2 = {"m/s2": 1.0, "g": STANDARD_GRAVITY_MPS2}


class ClockKind(StrEnum):
    TCXO = "tcxo"
    OCXO = "ocxo"


class Dynamics(StrEnum):
    J2 = "j2"
    TWO_BODY = "two-body"


class ImuKind(StrEnum):
    TACTICAL = "tactical"
    MEMS = "mems"


class PlatformKind(StrEnum):
    CAR = "car"
    PLANE = "plane"


def panel_option(panel: str, text: str, *flags: str, **more: Any) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel=panel, **more)


COLUMN_OPTION = panel_option(
    "Tables", "A table's own name for a column. May be repeated.", metavar="[TABLE.]NAME=HEADER"
)


@dataclass(frozen=True)
class NavfilterOptions:
    static: Annotated[bool, panel_option("Vehicle", "The antenna does not move.", "--static/--moving")] = (
        False
    )
    height: Annotated[
        float | None, panel_option("Vehicle", "Known height above the WGS 84 ellipsoid.", metavar="METRES")
    ] = None
    height_sigma: Annotated[float, panel_option("Vehicle", "Its uncertainty.", metavar="METRES")] = 1.0
    near: Annotated[
        str | None,
        panel_option("Vehicle", "Within some 200 km: chooses between mirror solutions.", metavar="LAT,LON"),
    ] = None
    position: Annotated[
        str | None, panel_option("Vehicle", "Known position at the start.", metavar="LAT,LON,HEIGHT")
    ] = None
    position_sigma: Annotated[float, panel_option("Vehicle", "Its uncertainty.", metavar="METRES")] = 10.0
    heading: Annotated[
        float | None, panel_option("Vehicle", "Known heading at the start, at rest.", metavar="DEGREES")
    ] = None
    agility: Annotated[
        float,
        panel_option("Vehicle", "With no IMU, how much the velocity changes in a second.", metavar="M/S"),
    ] = 2.0

    altimeter: Annotated[Path | None, panel_option("Sensors", "Heights over time.", metavar="FILE")] = None
    gnss: Annotated[Path | None, panel_option("Sensors", "GNSS fixes or pseudoranges.", metavar="FILE")] = (
        None
    )
    gnss_until: Annotated[
        float | None,
        panel_option("Sensors", "For trials: cut GNSS this long after it begins.", metavar="SECONDS"),
    ] = None
    imu: Annotated[
        Path | None, panel_option("Sensors", "Angular rate and specific force.", metavar="FILE")
    ] = None
    imu_grade: Annotated[ImuKind, panel_option("Sensors", "The IMU's biases and noise.")] = ImuKind.MEMS
    imu_units: Annotated[
        str, panel_option("Sensors", "Of the IMU's table: rad/s or deg/s, m/s2 or g.", metavar="GYRO,ACCEL")
    ] = "rad/s,m/s2"
    imu_delay: Annotated[float, panel_option("Sensors", "How late its times are.", metavar="SECONDS")] = 0.0
    imu_mounting: Annotated[
        str, panel_option("Sensors", "Its attitude on the vehicle, in degrees.", metavar="ROLL,PITCH,YAW")
    ] = "0,0,0"
    lever_arm: Annotated[
        str, panel_option("Sensors", "From it to the antenna, in metres.", metavar="FORWARD,RIGHT,DOWN")
    ] = "0,0,0"

    clock: Annotated[ClockKind, panel_option("Receiver", "Its oscillator.")] = ClockKind.TCXO
    base_clock: Annotated[
        ClockKind | None, panel_option("Receiver", "The bases' oscillators, if they are not the same.")
    ] = None
    time_sigma: Annotated[
        float, panel_option("Receiver", "Uncertainty of the recording's start time.", metavar="SECONDS")
    ] = 1.0
    use: Annotated[str, panel_option("Receiver", "Which observables to use.", metavar="KIND,...")] = (
        "doppler,phase,pseudorange"
    )

    tle: Annotated[
        tuple[Path, ...],
        panel_option("Satellites", "Elements, as TLE or OMM. May be repeated.", metavar="FILE"),
    ] = ()
    broadcast: Annotated[bool, panel_option("Satellites", "Use the positions that they broadcast.")] = True
    broadcast_offset: Annotated[
        float,
        panel_option(
            "Satellites", "How long after its stated time a broadcast state holds.", metavar="SECONDS"
        ),
    ] = 0.0
    hold_orbits: Annotated[
        bool,
        panel_option(
            "Satellites", "Keep to their published or broadcast orbits.", "--hold-orbits/--estimate-orbits"
        ),
    ] = False
    dynamics: Annotated[Dynamics, panel_option("Satellites", "Their model of motion.")] = Dynamics.J2
    elevation_mask: Annotated[float, panel_option("Satellites", "Ignore lower ones.", metavar="DEGREES")] = (
        3.0
    )

    solution_rate: Annotated[float, panel_option("Output", "Solutions per second.", metavar="HZ")] = 1.0
    smooth: Annotated[bool, panel_option("Output", "Also write a smoothed track.", "--smooth")] = False
    state: Annotated[
        Path | None, panel_option("Output", "A static site saves its fix here, and resumes.", metavar="FILE")
    ] = None
    late_window: Annotated[
        float,
        panel_option("Output", "In a live run, how late an input may be.", metavar="SECONDS", min=0, max=60),
    ] = 5.0

    platform: Annotated[
        PlatformKind | None, panel_option("Vehicle", "Use what its wheels or wings allow of its motion.")
    ] = None
    odometer: Annotated[Path | None, panel_option("Sensors", "A car's wheel speed.", metavar="FILE")] = None
    airspeed: Annotated[
        Path | None, panel_option("Sensors", "An aircraft's true airspeed.", metavar="FILE")
    ] = None
    radio: Annotated[
        tuple[str, ...],
        panel_option(
            "Receiver",
            "For each radio that differs, as `radio2:clock=ocxo,time-sigma=0.1,lever-arm=1/0/0`.",
            metavar="NAME:KEY=VALUE,...",
        ),
    ] = ()
    base_position_sigma: Annotated[
        float, panel_option("Bases", "The uncertainty of the bases' positions.", metavar="METRES")
    ] = BASE_POSITION_SIGMA_M
    column: Annotated[tuple[str, ...], COLUMN_OPTION] = ()
    time_offset: Annotated[
        tuple[str, ...],
        panel_option(
            "Tables", "What to add to a file's times for UTC, as `imu=-7200`.", metavar="TABLE=SECONDS"
        ),
    ] = ()

    def settings(self, first_radio: str = "") -> "Settings":
        """`first_radio` is what --radio calls the first radio, which the filter knows by no name."""
        from navfilter.settings import Settings
        from orbcore.clocks import OSCILLATORS
        from orbcore.inertial import IMU_GRADES
        from orbnav.radio_flags import radio_settings

        if self.near and self.position:
            raise InputError("--near and --position both say where the start is; give only one")
        start, start_sigma_m = None, self.position_sigma
        if self.position:
            start = _numbers("--position", self.position, "LAT,LON,HEIGHT")
        elif self.near:
            start, start_sigma_m = _numbers("--near", self.near, "LAT,LON"), NEAR_SIGMA_M
        if not 0.01 <= self.solution_rate <= 50:
            raise InputError(f"--solution-rate is {self.solution_rate}; give 0.01 to 50 Hz")
        within("--agility", self.agility, 0, 1e4)
        return Settings(
            motion="static" if self.static else "inertial",
            platform=self.platform.value if self.platform else None,
            radios=radio_settings(self.radio, first_radio),
            height_m=self.height,
            height_sigma_m=self.height_sigma,
            start_geodetic=start,
            start_sigma_m=start_sigma_m,
            start_heading_deg=self.heading,
            horizontal_accel_psd_m2ps3=self.agility**2,
            vertical_accel_psd_m2ps3=self.agility**2 / 4,
            imu=IMU_GRADES[self.imu_grade],
            imu_mounting_deg=_numbers("--imu-mounting", self.imu_mounting, "ROLL,PITCH,YAW"),
            lever_arm_m=_numbers("--lever-arm", self.lever_arm, "FORWARD,RIGHT,DOWN"),
            gnss_until_s=self.gnss_until,
            base_clock=OSCILLATORS[self.base_clock] if self.base_clock else None,
            orbits="held" if self.hold_orbits else "estimated",
            late_window_s=self.late_window,
            clock=OSCILLATORS[self.clock],
            time_sigma_s=self.time_sigma,
            measurements=cast(Any, frozenset(kind.strip() for kind in self.use.split(","))),
            broadcast=self.broadcast,
            broadcast_offset_s=self.broadcast_offset,
            dynamics=self.dynamics.value,
            elevation_mask_deg=self.elevation_mask,
            solution_interval_s=1 / self.solution_rate,
        )

    def sources(self) -> "Sources":
        from navfilter.inputs.sensor_files import ImuUnits
        from navfilter.inputs.sources import Sources, TableLayout

        gyro, _, accel = self.imu_units.replace(" ", "").replace("^", "").lower().partition(",")
        if gyro not in _GYRO_UNITS_RADPS or accel not in _ACCEL_UNITS_MPS2:
            raise InputError(f"--imu-units is {self.imu_units!r}; give rad/s or deg/s, then m/s2 or g")
        if not abs(self.imu_delay) < 1e9:
            raise InputError(f"--imu-delay is {self.imu_delay}; give seconds")
        units = ImuUnits(_GYRO_UNITS_RADPS[gyro], _ACCEL_UNITS_MPS2[accel], self.imu_delay)
        return Sources(
            table=TableLayout(headers=column_headers(self.column)),
            elements=self.tle,
            imu=self.imu,
            imu_units=units,
            gnss=self.gnss,
            altimeter=self.altimeter,
            time_offsets_s=_time_offsets_s(self.time_offset),
            odometer=self.odometer,
            airspeed=self.airspeed,
            base_position_sigma_m=within("--base-position-sigma", self.base_position_sigma, 1e-4, 1e5),
        )


def column_headers(columns: Sequence[str]) -> dict[str, str]:
    if malformed := [each for each in columns if "=" not in each]:
        raise InputError(f"--column is {malformed[0]!r}; give NAME=HEADER, as in 'doppler_hz=Doppler (Hz)'")
    headers = dict(each.split("=", 1) for each in columns)
    if len(headers) < len(set(columns)):
        raise InputError(
            "--column gives one column two names; say which table each is for, as imu.time=HEADER"
        )
    return headers


def _time_offsets_s(flags: Sequence[str]) -> dict[str, float]:
    from navfilter.inputs.sensor_files import SENSOR_NAMES

    offsets_s, tables = {}, (*SENSOR_NAMES.values(), "doppler")
    for table, _, seconds in (each.partition("=") for each in flags):
        if table not in tables:
            raise InputError(
                f"--time-offset names {table!r}; give TABLE=SECONDS for one of {', '.join(tables)}"
            )
        (offset_s,) = parse_numbers("--time-offset", seconds, "SECONDS")
        offsets_s[table] = within("--time-offset", offset_s, -2e9, 4e9)
    return offsets_s


def _numbers(flag: str, text: str, form: str) -> tuple[float, float, float]:
    """Three numbers, of which the last is zero where the form has two."""
    first, second, third, *_ = *parse_numbers(flag, text, form), 0.0
    return first, second, third
