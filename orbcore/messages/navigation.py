"""What a navfilter publishes. Times are UTC, as far as the filter knows it."""

from typing import Literal, Self, SupportsFloat

import msgspec

from orbcore.arrays import Vector
from orbcore.messages.base import Message

Mode = Literal["static", "tracking", "stan", "differential", "coasting"]


class RadioClock(msgspec.Struct, frozen=True, kw_only=True):
    """One radio's clock, as the filter has it."""

    radio: str  # The first radio has no name.
    time_offset_s: float  # Its clock minus UTC.
    time_offset_sigma_s: float
    clock_error_ppm: float
    in_use: bool  # Whether its measurements were used in the last few seconds.
    clock_error_sigma_ppm: float = 0.0


class Solution(Message, frozen=True, kw_only=True, tag="solution"):
    """Where the antenna is, from the data up to this time. Sigmas are one standard deviation."""

    time_ns: int
    lat_deg: float
    lon_deg: float
    height_m: float  # Above the WGS 84 ellipsoid.
    sigma_enu_m: Vector
    east_north_correlation: float = 0.0
    velocity_enu_mps: Vector = (0.0, 0.0, 0.0)
    velocity_sigma_enu_mps: Vector = (0.0, 0.0, 0.0)
    attitude_deg: Vector | None = None  # Roll, pitch and heading, once an IMU is aligned.
    attitude_sigma_deg: Vector | None = None
    mode: Mode = "static"
    satellites: tuple[str, ...] = ()  # Those used in the last few seconds.
    bases: tuple[str, ...] = ()
    time_offset_s: float = 0.0  # The receiver's clock minus UTC.
    time_offset_sigma_s: float = 0.0
    clock_error_ppm: float = 0.0  # Positive when the receiver's oscillator runs fast.
    trusted: bool = True  # False while the measurements contradict the solution.
    flags: tuple[str, ...] = ()  # What is set aside at present, and why.
    radios: tuple[RadioClock, ...] = ()  # Given when there are several. The fields above are the first's.
    gnss_set_aside: bool = False  # Whether GNSS is coming in and is not believed.
    set_aside: tuple[str, ...] = ()  # Satellites whose measurements are refused at present.
    clock_error_sigma_ppm: float = 0.0

    @property
    def horizontal_sigma_m(self) -> float:
        return (self.sigma_enu_m[0] ** 2 + self.sigma_enu_m[1] ** 2) ** 0.5


class SatelliteEstimate(msgspec.Struct, frozen=True, kw_only=True):
    """A satellite's refined state in ECEF. RAC is radial, along track and across track."""

    satellite: str
    source: Literal["elements", "broadcast", "table"]  # What its orbit was started from.
    position_m: Vector
    velocity_mps: Vector
    sigma_rac_m: Vector
    correction_rac_m: Vector | None  # The estimate minus the published elements, where there are any.
    clock_drift_mps: float
    azimuth_deg: float
    elevation_deg: float
    predicted_doppler_ppm: float  # At the rover, as a fraction of the carrier frequency.


class Residual(msgspec.Struct, frozen=True, kw_only=True):
    """A measurement minus its prediction: metres, or m/s for Doppler."""

    kind: str
    station: str = "rover"
    satellite: str | None = None
    frequency_hz: int | None = None
    value: float
    sigma: float
    accepted: bool

    @classmethod
    def of_vehicle(cls, kind: str, value: SupportsFloat, variance: SupportsFloat, accepted: object) -> Self:
        return cls(kind=kind, value=float(value), sigma=abs(float(variance)) ** 0.5, accepted=bool(accepted))


class NoiseLevel(msgspec.Struct, frozen=True, kw_only=True):
    """How large the filter has found one kind of error to be."""

    kind: str  # As "ionospheric waves".
    subject: str = ""  # The satellite or the station that it belongs to, if it is not common to all.
    value: float
    unit: str
    typical: float  # What is usual outdoors, in the same unit.


class Estimate(msgspec.Struct, frozen=True, kw_only=True):
    """Something that the filter estimates of the vehicle's sensors or surroundings, as a wheel's scale."""

    name: str
    value: float
    sigma: float
    unit: str


class Diagnostics(Message, frozen=True, kw_only=True, tag="diagnostics"):
    """What lies behind a solution: the satellites, and each measurement's latest residual."""

    time_ns: int
    satellites: tuple[SatelliteEstimate, ...] = ()
    residuals: tuple[Residual, ...] = ()
    vertical_tec_tecu: float | None = None
    vertical_tec_sigma_tecu: float | None = None
    levels: tuple[NoiseLevel, ...] = ()
    estimates: tuple[Estimate, ...] = ()


class Candidate(msgspec.Struct, frozen=True, kw_only=True):
    """One of several places that fit the measurements."""

    lat_deg: float
    lon_deg: float
    horizontal_sigma_m: float
    probability: float


class Outcome(Message, frozen=True, kw_only=True, tag="outcome"):
    """How a run ended: with a solution, or with the reason for none."""

    solution: Solution | None = None
    reason: str | None = None
    candidates: tuple[Candidate, ...] = ()  # Given when they cannot be told apart.
    satellites: tuple[str, ...] = ()  # All that were used.
    notices: tuple[str, ...] = ()
    counts: dict[str, int] = msgspec.field(default_factory=dict)
    levels: tuple[NoiseLevel, ...] = ()  # As they stood at the end.
    estimates: tuple[Estimate, ...] = ()
    limits: tuple[str, ...] = ()  # Sentences: what limits this fix, and what would improve it.
