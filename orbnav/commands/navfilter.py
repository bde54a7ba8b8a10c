"""`orbnav navfilter`: observables in, solutions out."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from orbcore.base_site import BASE_POSITION_SIGMA_M
from orbcore.constants import STANDARD_GRAVITY_MPS2
from orbcore.errors import InputError
from orbnav.flag_values import NEAR_SIGMA_M, parse_base_positions, parse_numbers, within
from orbnav.options import NO_CONTEXT, given_fields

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


def _option(panel: str, text: str, *flags: str, **more: Any) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel=panel, **more)


_COLUMN = _option(
    "Tables", "A table's own name for a column. May be repeated.", metavar="[TABLE.]NAME=HEADER"
)


@dataclass(frozen=True)
class NavfilterOptions:
    static: Annotated[bool, _option("Vehicle", "The antenna does not move.", "--static/--moving")] = False
    height: Annotated[
        float | None, _option("Vehicle", "Known height above the WGS 84 ellipsoid.", metavar="METRES")
    ] = None
    height_sigma: Annotated[float, _option("Vehicle", "Its uncertainty.", metavar="METRES")] = 1.0
    near: Annotated[
        str | None,
        _option("Vehicle", "Within some 200 km: chooses between mirror solutions.", metavar="LAT,LON"),
    ] = None
    position: Annotated[
        str | None, _option("Vehicle", "Known position at the start.", metavar="LAT,LON,HEIGHT")
    ] = None
    position_sigma: Annotated[float, _option("Vehicle", "Its uncertainty.", metavar="METRES")] = 10.0
    heading: Annotated[
        float | None, _option("Vehicle", "Known heading at the start, at rest.", metavar="DEGREES")
    ] = None
    agility: Annotated[
        float, _option("Vehicle", "With no IMU, how much the velocity changes in a second.", metavar="M/S")
    ] = 2.0

    altimeter: Annotated[Path | None, _option("Sensors", "Heights over time.", metavar="FILE")] = None
    gnss: Annotated[Path | None, _option("Sensors", "GNSS fixes or pseudoranges.", metavar="FILE")] = None
    gnss_until: Annotated[
        float | None, _option("Sensors", "For trials: cut GNSS this long after it begins.", metavar="SECONDS")
    ] = None
    imu: Annotated[Path | None, _option("Sensors", "Angular rate and specific force.", metavar="FILE")] = None
    imu_grade: Annotated[ImuKind, _option("Sensors", "The IMU's biases and noise.")] = ImuKind.MEMS
    imu_units: Annotated[
        str, _option("Sensors", "Of the IMU's table: rad/s or deg/s, m/s2 or g.", metavar="GYRO,ACCEL")
    ] = "rad/s,m/s2"
    imu_delay: Annotated[float, _option("Sensors", "How late its times are.", metavar="SECONDS")] = 0.0
    imu_mounting: Annotated[
        str, _option("Sensors", "Its attitude on the vehicle, in degrees.", metavar="ROLL,PITCH,YAW")
    ] = "0,0,0"
    lever_arm: Annotated[
        str, _option("Sensors", "From it to the antenna, in metres.", metavar="FORWARD,RIGHT,DOWN")
    ] = "0,0,0"

    clock: Annotated[ClockKind, _option("Receiver", "Its oscillator.")] = ClockKind.TCXO
    base_clock: Annotated[
        ClockKind | None, _option("Receiver", "The bases' oscillators, if they are not the same.")
    ] = None
    time_sigma: Annotated[
        float, _option("Receiver", "Uncertainty of the recording's start time.", metavar="SECONDS")
    ] = 1.0
    use: Annotated[str, _option("Receiver", "Which observables to use.", metavar="KIND,...")] = (
        "doppler,phase,pseudorange"
    )

    tle: Annotated[
        tuple[Path, ...], _option("Satellites", "Elements, as TLE or OMM. May be repeated.", metavar="FILE")
    ] = ()
    broadcast: Annotated[bool, _option("Satellites", "Use the positions that they broadcast.")] = True
    broadcast_offset: Annotated[
        float,
        _option("Satellites", "How long after its stated time a broadcast state holds.", metavar="SECONDS"),
    ] = 0.0
    hold_orbits: Annotated[
        bool,
        _option(
            "Satellites", "Keep to their published or broadcast orbits.", "--hold-orbits/--estimate-orbits"
        ),
    ] = False
    dynamics: Annotated[Dynamics, _option("Satellites", "Their model of motion.")] = Dynamics.J2
    elevation_mask: Annotated[float, _option("Satellites", "Ignore lower ones.", metavar="DEGREES")] = 3.0

    solution_rate: Annotated[float, _option("Output", "Solutions per second.", metavar="HZ")] = 1.0
    smooth: Annotated[bool, _option("Output", "Also write a smoothed track.", "--smooth")] = False
    state: Annotated[
        Path | None, _option("Output", "A static site saves its fix here, and resumes.", metavar="FILE")
    ] = None
    late_window: Annotated[
        float, _option("Output", "In a live run, how late an input may be.", metavar="SECONDS", min=0, max=60)
    ] = 5.0

    platform: Annotated[
        PlatformKind | None, _option("Vehicle", "Use what its wheels or wings allow of its motion.")
    ] = None
    odometer: Annotated[Path | None, _option("Sensors", "A car's wheel speed.", metavar="FILE")] = None
    airspeed: Annotated[Path | None, _option("Sensors", "An aircraft's true airspeed.", metavar="FILE")] = (
        None
    )
    radio: Annotated[
        tuple[str, ...],
        _option(
            "Receiver",
            "For each radio that differs, as `radio2:clock=ocxo,time-sigma=0.1,lever-arm=1/0/0`.",
            metavar="NAME:KEY=VALUE,...",
        ),
    ] = ()
    base_position_sigma: Annotated[
        float, _option("Bases", "The uncertainty of the bases' positions.", metavar="METRES")
    ] = BASE_POSITION_SIGMA_M
    column: Annotated[tuple[str, ...], _COLUMN] = ()
    time_offset: Annotated[
        tuple[str, ...],
        _option("Tables", "What to add to a file's times for UTC, as `imu=-7200`.", metavar="TABLE=SECONDS"),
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
            platform=self.platform and self.platform.value,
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
            table=TableLayout(headers=_headers(self.column)),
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


def _headers(columns: Sequence[str]) -> dict[str, str]:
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


def navfilter(
    options: NavfilterOptions,
    source: Annotated[
        str | None,
        typer.Argument(
            help="A receiver's tcp:// or ipc:// address, a run folder, a gr-iridium log or a Doppler table."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The folder to write solutions into.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier run's files.")] = False,
    publish: Annotated[str | None, typer.Option(help="Publish solutions here.", metavar="ADDRESS")] = None,
    subscribers: Annotated[int, typer.Option(min=0, help="Wait for this many, and lose nothing.")] = 0,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print nothing but errors.")] = False,
    live: Annotated[
        bool, _option("More inputs", "Take messages as they come, and log them for replay.", "--live")
    ] = False,
    sensors: Annotated[
        list[str] | None, _option("More inputs", "Subscribe to sensor messages.", metavar="ADDRESS")
    ] = None,
    bridge: Annotated[
        list[str] | None, _option("More inputs", "Subscribe to a bridge's bases.", metavar="ADDRESS")
    ] = None,
    base_log: Annotated[
        list[Path] | None, _option("More inputs", "A base's receiver log.", metavar="DIR")
    ] = None,
    carrier_hz: Annotated[
        float | None, _option("Doppler tables", "For a table with no frequency_hz.")
    ] = None,
    doppler_sigma: Annotated[
        float | None,
        _option("Doppler tables", "For a table with no sigma_hz; by default, its scatter.", metavar="HZ"),
    ] = None,
    column: Annotated[list[str] | None, _COLUMN] = None,
    more_sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME=]SOURCE...", help="The same, for each of the vehicle's other radios."),
    ] = None,
    base_position: Annotated[
        list[str] | None,
        _option("Bases", "Where a base is, if its log does not say.", metavar="[FOLDER=]LAT,LON,HEIGHT"),
    ] = None,
    context: typer.Context = NO_CONTEXT,
) -> None:
    """Find the position from receivers' observables, live or logged, or from a table of Doppler.

    The exit status is 0 with a trusted fix, and 3 with none.
    """
    from navfilter import service
    from navfilter.inputs.radios import RadioSource
    from navfilter.inputs.sources import TableLayout
    from orbcore.messages.transport import Publisher
    from orbnav.interrupt import stop_on_interrupt
    from orbnav.logged_run import as_logged
    from orbnav.outcome import NO_FIX_STATUS, describe, has_fix

    if source is None and not (options.gnss or sensors):
        raise InputError("there is nothing to navigate by; give a receiver's address or log, or --gnss")
    first = RadioSource.parse(source or "")
    sources = replace(
        options.sources(),
        rover=first.source or None,
        other_radios=tuple(map(RadioSource.parse, more_sources or ())),
        table=TableLayout(carrier_hz, doppler_sigma, _headers(column or options.column)),
        sensor_addresses=tuple(sensors or ()),
        bridge_addresses=tuple(bridge or ()),
        base_logs=tuple(base_log or ()),
        base_sites=parse_base_positions(
            base_position or (), [each.resolve().name for each in base_log or ()]
        ),
    )
    job = service.Job(
        sources, options.settings(first.name), live, out, overwrite, options.smooth, options.state
    )
    job = as_logged(job, given_fields(options, context))
    stop = Event()
    with ExitStack() as signals, ExitStack() as stack:
        # While the files are read there is nothing to save, so until then a signal ends the process at once.
        run = partial(service.run, job, stop, on_open=lambda: signals.enter_context(stop_on_interrupt(stop)))
        if publish:
            publisher = stack.enter_context(Publisher(publish, subscribers, stop=stop))
            outcome = run([publisher.send], on_wake=publisher.beat)
        else:
            outcome = run()
    if not quiet:
        print(describe(outcome))
    if not has_fix(outcome):
        raise typer.Exit(NO_FIX_STATUS)
