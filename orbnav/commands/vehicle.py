"""`orbnav vehicle`: sensors to the navfilter, and its positions to an autopilot and NMEA readers."""

import sys
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any

import typer

from orbcore.errors import InputError

SENSORS = "imu", "barometer", "gnss"
_IN, _OUT = "Sensors in", "Positions out"


class AutopilotKind(StrEnum):
    ARDUPILOT = "ardupilot"
    PX4 = "px4"
    PX4_HIL = "px4-hil"


def _option(panel: str, text: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, metavar=metavar, **more)


@dataclass(frozen=True)
class VehicleOptions:
    mavlink: Annotated[
        str | None,
        _option(_IN, "The autopilot: /dev/NAME:BAUD, or tcp:, udpin: or udpout:HOST:PORT.", "LINK"),
    ] = None
    mavlink_sensors: Annotated[str, _option(_IN, "Which of its sensors to use, or none.", "KIND,...")] = (
        ",".join(SENSORS)
    )
    imu_rate: Annotated[float, _option(_IN, "The IMU rate to ask it for.", "HZ")] = 50.0
    nmea: Annotated[str | None, _option(_IN, "A GNSS receiver that sends NMEA.", "LINK")] = None
    gpsd: Annotated[str | None, _option(_IN, "A gpsd, usually at 2947.", "[HOST:]PORT")] = None

    nmea_port: Annotated[str | None, _option(_OUT, "Serve NMEA over TCP.", "[HOST:]PORT")] = None
    autopilot: Annotated[AutopilotKind | None, _option(_OUT, "Send positions over --mavlink.")] = None
    gps_id: Annotated[int, _option(_OUT, "The id by which the autopilot knows them.", "N")] = 1

    def __post_init__(self) -> None:
        if unknown := self.from_autopilot - set(SENSORS):
            raise InputError(f"--mavlink-sensors names {min(unknown)!r}; use {', '.join(SENSORS)} or none")
        if self.autopilot and not self.mavlink:
            raise InputError("--autopilot has no link to send on; add --mavlink")
        if self.nmea and self.gpsd:
            raise InputError("--nmea and --gpsd would both give GNSS; keep one")
        if not 1 <= self.imu_rate <= 500:
            raise InputError(f"--imu-rate is {self.imu_rate:g}; give 1 to 500 Hz")
        if not 0 <= self.gps_id <= 255:
            raise InputError(f"--gps-id is {self.gps_id}; give 0 to 255")

    @property
    def from_autopilot(self) -> set[str]:
        """A receiver of our own takes the place of its GNSS, since two would be taken as independent."""
        named = {kind.strip().lower() for kind in self.mavlink_sensors.split(",")} - {"", "none"}
        return named - {"gnss"} if self.nmea or self.gpsd else named

    @property
    def sensors(self) -> set[str]:
        return (self.from_autopilot if self.mavlink else set()) | (
            {"gnss"} if self.nmea or self.gpsd else set()
        )

    @property
    def has_outputs(self) -> bool:
        return bool(self.nmea_port or self.autopilot)


def vehicle(
    options: VehicleOptions,
    publish: Annotated[
        str | None, _option(_IN, "Publish the sensors here, for `orbnav navfilter --sensors`.", "ADDRESS")
    ] = None,
    solutions: Annotated[str | None, _option(_OUT, "Where the navfilter publishes.", "ADDRESS")] = None,
) -> None:
    """Read a vehicle's sensors, and pass positions to its autopilot and to NMEA readers, until stopped."""
    from orbnav.interrupt import stop_on_interrupt
    from orbnav.live.vehicle import serve_vehicle

    if options.has_outputs and not solutions:
        raise InputError("there are no positions to pass on; add --solutions ADDRESS")
    if not options.has_outputs and not (options.sensors and publish):
        raise InputError("there is nothing to do; give a sensor and --publish, or --nmea-port or --autopilot")
    with stop_on_interrupt() as stop:
        serve_vehicle(options, publish, solutions, lambda line: print(line, file=sys.stderr), stop)
