"""What to simulate. These structs are also the scenario file's format: each is a TOML table.

Times named `_s` count true seconds from the scenario's start.
"""

from datetime import datetime
from typing import Annotated, Literal, Self

from msgspec import Meta, Struct

from orbcore.arrays import Vector
from simulator.recording import SampleFormat

Positive = Annotated[float, Meta(gt=0)]
NonNegative = Annotated[float, Meta(ge=0)]
Count = Annotated[int, Meta(ge=1, le=1000)]
Rate = Annotated[float, Meta(gt=0, le=2000)]
Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=360)]
Height = Annotated[float, Meta(ge=-1000, le=100e3)]
OrbitHeight = Annotated[float, Meta(ge=200e3, le=40_000e3)]
Elevation = Annotated[float, Meta(ge=0, le=90)]
Decibels = Annotated[float, Meta(ge=0, le=120)]
Frequency = Annotated[float, Meta(ge=30e6, le=100e9)]
Span = tuple[float, float]  # From and until, in seconds.


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """Change a copy with msgspec.structs.replace."""


class Effects(Settings, frozen=True):
    """A switch for each departure from pure geometry. Their sizes are set in the other tables."""

    light_time: bool = True
    earth_rotation: bool = True  # During the light time.
    troposphere: bool = True
    ionosphere: bool = True
    receiver_clocks: bool = True
    satellite_clocks: bool = True
    carrier_offsets: bool = True
    broadcast_errors: bool = True
    element_errors: bool = True
    noise: bool = True  # Of the radio. Sigmas are reported either way.
    sensor_errors: bool = True  # Bias and noise of the IMU, altimeter and GNSS.

    @classmethod
    def only(cls, *names: str) -> Self:
        return cls(**dict.fromkeys(cls.__struct_fields__, False) | dict.fromkeys(names, True))


class Clock(Settings, frozen=True):
    oscillator: Literal["tcxo", "ocxo", "ideal"] = "tcxo"
    ppm: Annotated[float, Meta(ge=-1000, le=1000)] = 0.0  # Positive runs fast.
    time_error_s: Annotated[float, Meta(ge=-1e8, le=1e8)] = (
        0.0  # What it reads at the start, minus the truth.
    )
    h0: NonNegative | None = None  # These two replace the oscillator's own.
    h_minus2: NonNegative | None = None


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
    name: Annotated[str, Meta(pattern=r"^[A-Za-z0-9][\w-]*$")] | None = None
    vehicle: Literal["ground", "air"] = "ground"  # Aircraft bank in turns.
    legs: tuple[Leg, ...] = ()
    waypoints: tuple[Waypoint, ...] = ()
    track: str | None = None  # A CSV file to follow, in place of a position, legs and waypoints.
    clock: Clock = Clock()
    outages_s: tuple[Span, ...] = ()  # While it hears no satellite.
    imu: Imu | None = None
    altimeter: Altimeter | None = None
    gnss: Gnss | None = None

    def __post_init__(self) -> None:
        if self.track is None and (self.lat_deg is None or self.lon_deg is None):
            raise ValueError("Give lat_deg and lon_deg, or a track")
        if self.track is not None and (self.legs or self.waypoints or self.lat_deg or self.lon_deg):
            raise ValueError("A track takes the place of lat_deg, lon_deg, legs and waypoints; remove those")


class Orbcomm(Settings, frozen=True, tag="orbcomm"):
    """Eleven made-up orbits like Orbcomm's, with its names and channels."""

    broadcasts: bool = True  # Whether the satellites send their own states.


class ElementFile(Settings, frozen=True, tag="elements"):
    path: str
    satellites: tuple[str, ...] = ()  # All by default.
    frequencies_hz: tuple[Frequency, ...] = ()  # By default Orbcomm's, leaving out satellites that have none.
    broadcasts: bool = True


class Walker(Settings, frozen=True, tag="walker"):
    name: str
    height_m: OrbitHeight
    inclination_deg: Annotated[float, Meta(ge=0, le=180)]
    planes: Count
    satellites_per_plane: Count
    frequencies_hz: Annotated[tuple[Frequency, ...], Meta(min_length=1)]
    phasing: int = 1
    node_spread_deg: Positive = 360.0  # 180 for a star, as Iridium's.
    broadcasts: bool = True


class Pass(Settings, frozen=True, tag="pass"):
    """One satellite, in the circular orbit that takes it past the rover's starting point as described."""

    satellite: str
    closest_s: float
    elevation_deg: Elevation = 60.0  # At its highest.
    heading_deg: float = 60.0
    side: Literal["left", "right"] = "left"  # Where it passes, for someone who faces along its heading.
    height_m: OrbitHeight = 715e3
    frequencies_hz: tuple[Frequency, ...] = ()  # By default those of the Orbcomm satellite of that name.
    broadcasts: bool = True


Constellation = Orbcomm | ElementFile | Walker | Pass


class SatelliteErrors(Settings, frozen=True):
    """Each satellite draws its own errors from the sigmas."""

    clock_sigma_s: Annotated[float, Meta(ge=0, le=1)] = 1e-4
    clock_sigma_ppm: Annotated[float, Meta(ge=0, le=100)] = 0.05
    h0: NonNegative | None = None  # These two replace the usual satellite oscillator's.
    h_minus2: NonNegative | None = None
    carrier_sigma_hz: NonNegative = 2.0  # Each carrier's own offset from the satellite's clock.
    broadcast_quantised: bool = True
    broadcast_sigma_m: NonNegative = 0.0  # White noise on each axis of the position.
    broadcast_velocity_bias_mps: NonNegative = 0.12  # Its size; the direction is drawn.
    broadcast_epoch_offset_s: float = 0.0  # A state truly holds this long after the time that it names.
    element_sigma_rac_m: tuple[NonNegative, NonNegative, NonNegative] = (100.0, 2000.0, 200.0)


class Ionosphere(Settings, frozen=True):
    """A thin shell, described above the rover's starting point."""

    vertical_tecu: NonNegative = 15.0
    east_tecu_per_1000_km: float = 1.5
    north_tecu_per_1000_km: float = -3.0
    height_m: OrbitHeight = 350e3


class LinkBudget(Settings, frozen=True):
    mask_deg: Elevation = 5.0
    zenith_cn0_dbhz: Decibels = 55.0  # It falls with the square of the range.


class Measurements(Settings, frozen=True):
    """For observables that are made directly. A sigma that is not given follows C/N0."""

    rate_hz: Literal[1, 2, 5, 10] = 10
    phase: bool = True
    pseudorange: bool = True
    doppler_sigma_hz: Positive | None = None
    phase_sigma_cycles: Positive | None = None
    pseudorange_sigma_m: Positive | None = None


class Interference(Settings, frozen=True):
    type: Literal["dc", "spur", "weather"]
    cn0_dbhz: Decibels = 60.0
    frequency_hz: Frequency = 137_620_000.0  # Not for "dc".


class Radio(Settings, frozen=True):
    """For IQ output."""

    sample_rate_hz: Annotated[float, Meta(ge=9600, le=4e6)] = 1_024_000.0
    center_frequency_hz: Frequency = 137_500_000.0
    format: SampleFormat = "ci8"
    interference: tuple[Interference, ...] = ()


class Scenario(Settings, frozen=True):
    rover: Site
    # With a rover that follows a track these two default to its span. Otherwise the start defaults to the
    # newest epoch in the element files, if there are any.
    duration_s: Annotated[float, Meta(gt=0, le=1e8)] | None = None
    start: datetime | None = None
    seed: Annotated[int, Meta(ge=0)] = 1
    output: Literal["observables", "iq"] = "observables"
    bases: tuple[Site, ...] = ()
    constellations: tuple[Constellation, ...] = (Orbcomm(),)
    effects: Effects = Effects()
    satellite_errors: SatelliteErrors = SatelliteErrors()
    ionosphere: Ionosphere = Ionosphere()
    link: LinkBudget = LinkBudget()
    measurements: Measurements = Measurements()
    radio: Radio = Radio()
    version: Literal[1] = 1

    def __post_init__(self) -> None:
        if self.duration_s is None and self.rover.track is None:
            raise ValueError("Give duration_s")
