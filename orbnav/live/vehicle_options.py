"""The options of `orbnav vehicle`, which are also the [vehicle] table of a configuration."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any

import typer

from orbcore.errors import InputError

SENSORS = "imu", "barometer", "gnss", "wheels", "airspeed"
_OPTIONAL_SENSORS = {"wheels", "airspeed"}
IN_PANEL, OUT_PANEL = "Sensors in", "Positions out"


class AutopilotKind(StrEnum):
    ARDUPILOT = "ardupilot"
    PX4 = "px4"
    PX4_HIL = "px4-hil"


def vehicle_option(panel: str, text: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, metavar=metavar, **more)


@dataclass(frozen=True)
class VehicleOptions:
    mavlink: Annotated[
        str | None,
        vehicle_option(
            IN_PANEL, "The autopilot: /dev/NAME:BAUD, or tcp:, udpin: or udpout:HOST:PORT.", "LINK"
        ),
    ] = None
    mavlink_sensors: Annotated[
        str, vehicle_option(IN_PANEL, "Which of its sensors to use, or none.", "KIND,...")
    ] = ",".join(SENSORS)
    imu_rate: Annotated[float, vehicle_option(IN_PANEL, "The IMU rate to ask it for.", "HZ")] = 50.0
    nmea: Annotated[str | None, vehicle_option(IN_PANEL, "A GNSS receiver that sends NMEA.", "LINK")] = None
    gpsd: Annotated[str | None, vehicle_option(IN_PANEL, "A gpsd, usually at 2947.", "[HOST:]PORT")] = None

    nmea_port: Annotated[str | None, vehicle_option(OUT_PANEL, "Serve NMEA over TCP.", "[HOST:]PORT")] = None
    autopilot: Annotated[
        AutopilotKind | None, vehicle_option(OUT_PANEL, "Send positions over --mavlink.")
    ] = None
    gps_id: Annotated[int, vehicle_option(OUT_PANEL, "The id by which the autopilot knows them.", "N")] = 1
    max_sigma: Annotated[
        float | None,
        vehicle_option(
            OUT_PANEL, "A larger sigma is no fix; 100 for an autopilot, and none for NMEA.", "METRES"
        ),
    ] = None
    coarse_fixes: Annotated[
        bool, vehicle_option(OUT_PANEL, "Beyond --max-sigma, reset a dead-reckoning ArduPilot's position.")
    ] = False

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
        if self.max_sigma is not None and not 0 < self.max_sigma < 1e9:
            raise InputError(f"--max-sigma is {self.max_sigma:g}; give a positive number of metres")
        if self.coarse_fixes and self.autopilot != AutopilotKind.ARDUPILOT:
            raise InputError("--coarse-fixes is for ArduPilot alone; for PX4, raise --max-sigma instead")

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
    def expected_sensors(self) -> set[str]:
        """Those whose silence is worth a word. Few vehicles have wheel encoders or a pitot tube."""
        return self.sensors - _OPTIONAL_SENSORS if self.sensors >= _OPTIONAL_SENSORS else self.sensors

    @property
    def has_outputs(self) -> bool:
        return bool(self.nmea_port or self.autopilot)
