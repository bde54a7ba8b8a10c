"""A rover or a base: its route and its sensors."""

from typing import Annotated, Literal

from msgspec import Meta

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
    speed_mps: float | None = (
        None  # Over the ground at the leg's end, negative in reverse. Unchanged by default.
    )
    turn_deg: float = 0.0  # To the right.
    climb_m: float = 0.0
    # A skid. These two rise from nothing to their size at the middle of the leg, and fall again.
    sideslip_deg: Annotated[float, Meta(ge=-90, le=90)] = 0.0  # The nose points this far right of the path.
    wheel_slip: Annotated[float, Meta(ge=-1, le=10)] = 0.0  # -1 is locked, and 1 spins at twice the speed.


class Waypoint(Settings, frozen=True):
    lat_deg: Latitude
    lon_deg: Longitude
    speed_mps: Positive
    height_m: Height | None = None


class Imu(Settings, frozen=True):
    grade: Literal["tactical", "mems", "consumer"] = "mems"  # The last is "mems" with all of the flaws.
    rate_hz: Rate = 100.0
    mounting_deg: Vector = (0.0, 0.0, 0.0)  # Roll, pitch and yaw of its axes in the vehicle.
    lever_arm_m: Vector = (0.0, 0.0, 0.0)  # From it to the antenna: forward, right, down.
    gyro_bias_radps: NonNegative | None = None  # These four replace the grade's own.
    gyro_noise_radps_rthz: NonNegative | None = None
    accel_bias_mps2: NonNegative | None = None
    accel_noise_mps2_rthz: NonNegative | None = None
    # The flaws, as sigmas. Each that is given replaces the grade's own.
    scale_sigma: Annotated[float, Meta(ge=0, le=0.5)] | None = None
    misalignment_rad: Annotated[float, Meta(ge=0, le=0.5)] | None = None
    gyro_wander_radps: NonNegative | None = None  # Of the biases, over minutes.
    accel_wander_mps2: NonNegative | None = None
    gyro_vibration_radps: NonNegative | None = None  # At speed.
    accel_vibration_mps2: NonNegative | None = None
    delay_s: Annotated[float, Meta(ge=-2, le=2)] | None = None  # Exactly how late its time tags are.


class SpeedSensor(Settings, frozen=True):
    """Of wheel speed or of airspeed."""

    rate_hz: Rate = 10.0
    sigma_mps: Positive = 0.1
    scale_sigma: Annotated[float, Meta(ge=0, le=0.2)] = 0.02
    scale: Positive | None = None  # What it reads over the truth, in place of a draw.
    signed: bool = True  # Whether wheel speed is negative in reverse.


class Wind(Settings, frozen=True):
    """An aircraft keeps to its route over the ground, and turns its nose into the wind to do so."""

    east_mps: float = 0.0  # Where the air is going, at the start.
    north_mps: float = 0.0
    change_mps: NonNegative = 2.0  # The sigma of its changes over five minutes to an hour.
    gust_mps: NonNegative = 0.5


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
    odometer: SpeedSensor | None = None
    airspeed: SpeedSensor | None = None
    wind: Wind | None = None
    sway_deg_per_g: Annotated[float, Meta(ge=0, le=20)] = 0.0  # Of a car's springs and tyres; usually 3.

    def __post_init__(self) -> None:
        if self.track is None and (self.lat_deg is None or self.lon_deg is None):
            raise ValueError("Give lat_deg and lon_deg, or a track")
        if self.track is not None and (self.legs or self.waypoints or self.lat_deg or self.lon_deg):
            raise ValueError("A track takes the place of lat_deg, lon_deg, legs and waypoints; remove those")
        if self.vehicle == "air" and any((leg.speed_mps or 0) < 0 for leg in self.legs):
            raise ValueError("An aircraft cannot reverse; give each speed_mps as zero or more")
        if self.wind and self.vehicle != "air":
            raise ValueError('Only an aircraft feels the wind; set vehicle = "air", or remove the wind')
        if self.radios and self.radios[0].lever_arm_m:
            raise ValueError("The first radio's antenna is the site itself; give its lever_arm_m in the imu")
