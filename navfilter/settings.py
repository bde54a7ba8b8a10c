"""Everything about a run that the filter cannot learn from its inputs."""

import math
from typing import Literal, Self, get_args

import msgspec

from orbcore.arrays import Vector
from orbcore.clocks import OSCILLATORS, Oscillator
from orbcore.constants import EARTH_J2
from orbcore.errors import InputError
from orbcore.inertial import IMU_GRADES, ImuGrade
from orbcore.signals import ORBCOMM

LOWEST_HEIGHT_M, HIGHEST_HEIGHT_M = -1e3, 100e3

Motion = Literal["static", "random-walk", "inertial"]
Platform = Literal["car", "plane"]
Kind = Literal["doppler", "phase", "pseudorange"]
Orbits = Literal["estimated", "held"]
Noise = Literal["learnt", "nominal"]
Dynamics = Literal["j2", "two-body"]
_CHOICES = {
    "motion": get_args(Motion),
    "platform": (None, *get_args(Platform)),
    "noise": get_args(Noise),
    "orbits": get_args(Orbits),
    "dynamics": get_args(Dynamics),
}


class RadioSettings(msgspec.Struct, frozen=True, kw_only=True):
    """Where one of a vehicle's radios differs from what Settings says of them all."""

    name: str  # The first radio has none.
    clock: Oscillator | None = None
    time_sigma_s: float | None = None
    lever_arm_m: Vector | None = None


class Settings(msgspec.Struct, frozen=True, kw_only=True):
    """The defaults suit a dongle that listens to Orbcomm. A sigma of zero fixes its state."""

    # The vehicle.
    motion: Motion = "random-walk"
    platform: Platform | None = None  # What its wheels or wings allow. None assumes nothing.
    height_m: float | None = None  # Above the ellipsoid.
    height_sigma_m: float = 1.0
    start_geodetic: Vector | None = None  # Latitude and longitude in degrees, height in metres.
    start_sigma_m: float = 10.0
    start_speed_sigma_mps: float = 30.0
    horizontal_accel_psd_m2ps3: float = 4.0
    vertical_accel_psd_m2ps3: float = 1.0

    # The IMU. The vehicle's axes are forward, right and down.
    imu: ImuGrade = IMU_GRADES["mems"]
    imu_mounting_deg: Vector = (0.0, 0.0, 0.0)  # The IMU's roll, pitch and yaw on the vehicle.
    lever_arm_m: Vector = (0.0, 0.0, 0.0)  # From the IMU to the antenna, in the vehicle's axes.
    imu_delay_sigma_s: float = 0.1  # Of the IMU's time stamps against GNSS time.
    start_heading_deg: float | None = None

    # The receivers.
    clock: Oscillator = OSCILLATORS["tcxo"]
    base_clock: Oscillator | None = None  # The same as the rover's if not given.
    time_sigma_s: float = 1.0
    clock_sigma_ppm: float = 60.0
    tuner_sigma_mps: float = 30.0  # A tuner's own error shifts the carriers but not the time tags.
    radios: tuple[RadioSettings, ...] = ()

    # The satellites.
    orbits: Orbits = "estimated"
    dynamics: Dynamics = "j2"
    broadcast: bool = True  # Whether broadcast positions are updates.
    broadcast_sigma_m: float = 5.0  # Mostly the 16 m steps in which they are sent.
    broadcast_offset_s: float = 0.0  # A broadcast state holds this long after the time that it names.
    elements_sigma_rac_m: Vector = (200.0, 2500.0, 300.0)  # When fresh.
    # Left at these defaults, the next three are each signal's own.
    satellite_clock: Oscillator = ORBCOMM.priors.clock
    satellite_drift_sigma_mps: float = ORBCOMM.priors.drift_sigma_mps
    carrier_offset_sigma_mps: float = ORBCOMM.priors.carrier_offset_sigma_mps

    # The measurements.
    measurements: frozenset[Kind] = frozenset({"doppler", "phase", "pseudorange"})
    noise: Noise = "learnt"  # "nominal" is the papers' world: a calm sky, and two-state clocks.
    elevation_mask_deg: float = 3.0
    troposphere: bool = True
    ionosphere: bool = True
    gate_sigmas: float = 5.0
    gnss_guard: bool = True  # Whether GNSS is checked against a solution that does without it.
    gnss_until_s: float | None = None  # For trials: GNSS is cut this long after it begins.

    solution_interval_s: float = 1.0
    late_window_s: float = 5.0  # In a live run, how late an input may be.

    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            value = getattr(self, name)
            for number in value if isinstance(value, tuple) else [value]:
                if isinstance(number, float) and not math.isfinite(number):
                    raise InputError(f"{name} is {number}; give a number")
                if isinstance(number, int | float) and number < 0 and ("sigma" in name or "psd" in name):
                    raise InputError(f"{name} is {number}; give zero or more")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                offered = ", ".join(repr(each) for each in choices)
                raise InputError(f"{name} is {value!r}; choose among {offered}")
        if not self.measurements or not self.measurements <= set(get_args(Kind)):
            given = ", ".join(sorted(self.measurements)) or "nothing"
            raise InputError(f"cannot use {given}; choose among {', '.join(get_args(Kind))}")
        if self.start_geodetic and not (
            abs(self.start_geodetic[0]) <= 90 and abs(self.start_geodetic[1]) <= 360
        ):
            raise InputError(
                f"{self.start_geodetic[:2]} is not on Earth; give latitude, then longitude, in degrees"
            )
        for height_m in (self.height_m, self.start_geodetic and self.start_geodetic[2]):
            if isinstance(height_m, int | float) and not LOWEST_HEIGHT_M < height_m < HIGHEST_HEIGHT_M:
                raise InputError(f"a height of {height_m:g} is out of reach; give metres above the ellipsoid")

    def __deepcopy__(self, _memo: object) -> Self:
        return self

    def for_radio(self, name: str) -> RadioSettings:
        return next((each for each in self.radios if each.name == name), RadioSettings(name=name))

    @property
    def j2(self) -> float:
        return EARTH_J2 if self.dynamics == "j2" else 0.0
