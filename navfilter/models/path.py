"""The way from a satellite's clock to an antenna, as a function of the filter's state."""

import math
from dataclasses import dataclass

import numpy as np

from navfilter.kalman.estimator import Terms
from navfilter.models.line_of_sight import line_of_sight, slant
from navfilter.settings import Settings
from navfilter.states.process import SmoothProcess
from navfilter.states.satellite import Satellite
from navfilter.states.vehicle import Vehicle
from orbcore.arrays import Floats
from orbcore.atmosphere import IONOSPHERE_HEIGHT_M, ionosphere_m_per_tecu
from orbcore.frames import enu_from_ecef, geodetic_from_ecef

MEAN_VERTICAL_TEC_TECU = 15.0
_SAME_FRAME_M = 5.0  # Tilts the horizon by a microradian.
_BY_DRIFT = np.array([0.0, -1.0])
_SAME_STATE, _VELOCITY_INTO_POSITION = np.eye(6), np.eye(6, k=3)


@dataclass(slots=True)
class Linear:
    """A predicted value, and how it depends on the errors."""

    value: float
    terms: Terms

    def __add__(self, other: "Linear") -> "Linear":
        return Linear(self.value + other.value, self.terms + other.terms)

    def __rmul__(self, factor: float) -> "Linear":
        return Linear(factor * self.value, [(block, factor * values) for block, values in self.terms])


@dataclass(frozen=True)
class LocalFrame:
    """The rover's surroundings, to which the horizon and the ionosphere's slope refer."""

    origin_m: Floats
    enu: Floats
    height_m: float
    shell_radius_m: float

    @classmethod
    def at(cls, position_ecef_m: Floats) -> "LocalFrame":
        height_m = float(geodetic_from_ecef(position_ecef_m)[2])
        ground_radius_m = float(np.linalg.norm(position_ecef_m)) - height_m
        return cls(
            position_ecef_m.copy(),
            enu_from_ecef(position_ecef_m),
            height_m,
            ground_radius_m + IONOSPHERE_HEIGHT_M,
        )

    def height_at(self, position_ecef_m: Floats) -> float:
        """On a sphere through the origin, which within 100 km is good to metres."""
        east_m, north_m, up_m = (self.enu @ (position_ecef_m - self.origin_m)).tolist()
        return (
            self.height_m
            + up_m
            + (east_m**2 + north_m**2) / (2 * (self.shell_radius_m - IONOSPHERE_HEIGHT_M))
        )

    def following(self, position_ecef_m: Floats) -> "LocalFrame":
        return self if math.dist(position_ecef_m, self.origin_m) < _SAME_FRAME_M else self.at(position_ecef_m)


@dataclass
class Reception:
    """An antenna at the instant of an epoch."""

    time_ns: int  # UTC, by the nominal clock.
    lateness: Terms  # The seconds by which the true instant is later.
    vehicle: Vehicle
    locale: LocalFrame
    arm_m: Floats | None = None  # From the IMU, if this is not the vehicle's first antenna.

    def __post_init__(self) -> None:
        ahead_s = self.vehicle.seconds_to(self.time_ns)
        self.antenna, self.jacobian = (
            self.vehicle.antenna(ahead_s) if self.arm_m is None else self.vehicle.point(ahead_s, self.arm_m)
        )
        self.accel_mps2 = self.vehicle.accel_mps2
        self.height_m = self.locale.height_at(self.antenna[:3])


@dataclass(slots=True)
class Path:
    length_m: Linear  # Range and troposphere, less the satellite's clock.
    rate_mps: Linear
    tec_tecu: Linear
    tec_rate_tecups: Linear
    direction_ecef: Floats

    def phase_length_m(self, frequency_hz: int) -> Linear:
        return self.length_m + -float(ionosphere_m_per_tecu(frequency_hz)) * self.tec_tecu


def trace(
    reception: Reception, satellite: Satellite, ionosphere: SmoothProcess | None, settings: Settings
) -> Path:
    """ρ + T - s in metres and the slant TEC in TECU, with their rates, about the nominal values.

    TEC = M (V₀ + V + G·x + ripple + waves), where M is the thin shell's obliquity, and x is the pierce
    point's offset in the local frame.
    """
    locale, clock, time_ns = reception.locale, satellite.clock, reception.time_ns
    range_m, rate_mps, accel_mps2, jacobian = line_of_sight(satellite.state_at(time_ns), reception.antenna)
    crossed = slant(
        reception.antenna, reception.height_m, jacobian, locale.enu, locale.origin_m, locale.shell_radius_m
    )
    (delay_m, obliquity, east, north), (delay_mps, obliquity_ps, east_ps, north_ps) = crossed.tolist()
    if settings.troposphere:
        range_m, rate_mps = range_m + delay_m, rate_mps + delay_mps

    ahead_s, (bias_m, drift_mps) = clock.seconds_to(time_ns), clock.mean[:2].tolist()
    by_vehicle = -jacobian @ reception.jacobian
    length = Linear(
        range_m - bias_m - drift_mps * ahead_s,
        [(reception.vehicle, by_vehicle[0]), (clock, np.array([-1.0, -ahead_s]))],
    )
    rate = Linear(rate_mps - drift_mps, [(reception.vehicle, by_vehicle[1]), (clock, _BY_DRIFT)])
    if satellite.orbit:
        by_orbit = jacobian
        if ahead_s := satellite.orbit.seconds_to(time_ns):
            by_orbit = jacobian @ (_SAME_STATE + ahead_s * _VELOCITY_INTO_POSITION)
        length.terms += [
            (satellite.orbit, by_orbit[0]),
            *[(b, rate.value * c) for b, c in reception.lateness],
        ]
        # The satellite's share is far larger, but an error along its track mimics that and not the vehicle's.
        accel_mps2 -= float(jacobian[0, :3] @ reception.accel_mps2)
        rate.terms += [(satellite.orbit, by_orbit[1]), *[(b, accel_mps2 * c) for b, c in reception.lateness]]

    tec, tec_rate = Linear(0.0, []), Linear(0.0, [])
    if ionosphere:
        tec.value, tec_rate.value = MEAN_VERTICAL_TEC_TECU * obliquity, MEAN_VERTICAL_TEC_TECU * obliquity_ps
        shell = [obliquity, east, north], [obliquity_ps, east_ps, north_ps]
        local = [obliquity], [obliquity_ps]
        for process, (weights, rates) in (
            (ionosphere, shell),
            (satellite.ripple, local),
            (satellite.waves, local),
        ):
            if process:
                ahead_s = process.seconds_to(time_ns)
                terms = np.array([weights + [ahead_s * weight for weight in weights], rates + weights])
                now, changing = (terms @ process.mean[: 2 * len(weights)]).tolist()
                tec.value, tec_rate.value = tec.value + now, tec_rate.value + changing
                tec.terms.append((process, terms[0]))
                tec_rate.terms.append((process, terms[1]))
    return Path(length, rate, tec, tec_rate, jacobian[0, :3])
