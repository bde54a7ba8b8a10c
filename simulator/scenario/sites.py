"""A rover or a base: its route and its sensors."""

from typing import Literal

from orbcore.arrays import Vector
from simulator.scenario.quantities import (
    Height,
    Latitude,
    Longitude,
    Name,
    NonNegative,
    Positive,
    Rate,
    Settings,
    Span,
)
from simulator.scenario.radios import Clock, SiteRadio


class Leg(Settings, frozen=True):
    """Speed, heading and height each change at a steady rate over the leg."""

    duration_s: Positive
    speed_mps: NonNegative | None = None  # Over the ground, at the end of the leg. Unchanged by default.
    turn_deg: float = 0.0  # To the right.
    climb_m: float = 0.0


class Waypoint(Settings, frozen=True):
    lat_deg: Latitude
    lon_deg: Longitude
    speed_mps: Positive
    height_m: Height | None = None


class Imu(Settings, frozen=True):
    grade: Literal["tactical", "mems"] = "mems"
    rate_hz: Rate = 100.0
    mounting_deg: Vector = (0.0, 0.0, 0.0)  # Roll, pitch and yaw of its axes in the vehicle.
    lever_arm_m: Vector = (0.0, 0.0, 0.0)  # From it to the antenna: forward, right, down.
    gyro_bias_radps: NonNegative | None = None  # These four replace the grade's own.
    gyro_noise_radps_rthz: NonNegative | None = None
    accel_bias_mps2: NonNegative | None = None
    accel_noise_mps2_rthz: NonNegative | None = None


class Altimeter(Settings, frozen=True):
    rate_hz: Rate = 1.0
    sigma_m: Positive = 1.0


class GnssFault(Settings, frozen=True):
    """Moves the place that GNSS shows, in both fixes and pseudoranges, as a spoofer does."""

    start_s: float
    end_s: float | None = None
    jump_enu_m: Vector = (0.0, 0.0, 0.0)
    drift_enu_mps: Vector = (0.0, 0.0, 0.0)


class Gnss(Settings, frozen=True):
    rate_hz: Rate = 1.0
    fixes: bool = True
    sigma_m: Positive = 1.5
    pseudoranges: bool = False
    pseudorange_sigma_m: Positive = 2.0
    clock: Clock = Clock(ppm=0.2, time_error_s=1e-4)  # In the pseudoranges; time tags are true.
    outages_s: tuple[Span, ...] = ()
    faults: tuple[GnssFault, ...] = ()


class Site(Settings, frozen=True):
    """A rover or a base. Its antenna starts at rest, follows the legs and then visits the waypoints."""

    lat_deg: Latitude | None = None
    lon_deg: Longitude | None = None
    height_m: Height = 0.0
    heading_deg: float = 0.0
    name: Name | None = None
    vehicle: Literal["ground", "air"] = "ground"  # Aircraft bank in turns.
    legs: tuple[Leg, ...] = ()
    waypoints: tuple[Waypoint, ...] = ()
    track: str | None = None  # A CSV file to follow, in place of a position, legs and waypoints.
    clock: Clock = Clock()
    outages_s: tuple[Span, ...] = ()  # While it hears no satellite.
    imu: Imu | None = None
    altimeter: Altimeter | None = None
    gnss: Gnss | None = None
    radios: tuple[SiteRadio, ...] = ()  # By default one, and another if the sky has both signals.

    def __post_init__(self) -> None:
        if self.track is None and (self.lat_deg is None or self.lon_deg is None):
            raise ValueError("Give lat_deg and lon_deg, or a track")
        if self.track is not None and (self.legs or self.waypoints or self.lat_deg or self.lon_deg):
            raise ValueError("A track takes the place of lat_deg, lon_deg, legs and waypoints; remove those")
        if self.radios and self.radios[0].lever_arm_m:
            raise ValueError("The first radio's antenna is the site itself; give its lever_arm_m in the imu")
