"""A fixed-wing aircraft flies through the air along its nose, and the air moves with the wind."""

import numpy as np

from navfilter.kalman.estimator import Estimator, Measurement, Terms
from navfilter.platforms.updates import (
    INTERVAL_NS,
    MAX_ACCEL_MPS2,
    MAX_SCALE_ERROR,
    Averager,
    Reading,
    ScaleError,
    Updater,
)
from navfilter.states.inertial import Inertial
from navfilter.states.process import Process
from navfilter.states.strapdown import ATTITUDE, VELOCITY, rotation_matrix
from orbcore.arrays import Floats
from orbcore.frames import enu_from_ecef
from orbcore.messages.navigation import Estimate
from orbcore.messages.sensors import Airspeed
from orbcore.timescale import NS_PER_S

_EAST, _NORTH, _TRIM = range(3)
_WIND = np.diag([1.0, 1.0, 0.0])
_WIND_SIGMA_MPS = 10.0
_WIND_PSD_M2PS3 = 0.2**2  # Some 5 m/s in ten minutes,
_SHEAR_M2PS2_PER_M = 0.15**2  # and as much in a climb of 1 km.
_GUST_MPS, _GUST_TIME_S = 0.7, 2.0  # Light turbulence.
_GUST_VARIANCE = _GUST_MPS**2 * 2 * _GUST_TIME_S * NS_PER_S / INTERVAL_NS  # As white noise of that density.
_TRIM_SIGMA_RAD = np.radians(3.0)  # The IMU's yaw on the airframe, and the steady sideslip.
_SIDESLIP_RAD = np.radians(3.0)
_FLYING_MPS = 8.0  # Below this a pitot tube reads little, and wheels steer.
_FRESH_NS = 3 * NS_PER_S
_GATE_SIGMAS = 3.5
_MAX_REJECTIONS = 10  # In a row. A gust or a deliberate sideslip is over sooner.


class AirMass(Process):
    """The wind towards east and north in m/s, a random walk in time and height; and the sideslip's trim."""

    def __init__(self, estimator: Estimator, time_ns: int) -> None:
        super().__init__(np.zeros(3), time_ns)
        self.climb_mps = 0.0
        estimator.add(self, np.diag([_WIND_SIGMA_MPS, _WIND_SIGMA_MPS, _TRIM_SIGMA_RAD]) ** 2)

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        return np.eye(3), _WIND * (_WIND_PSD_M2PS3 + _SHEAR_M2PS2_PER_M * abs(self.climb_mps)) * step_s


class Plane:
    """With (u, v, w) = Cᵀ (velocity - wind) along the aircraft's axes: airspeed = (1 + k) u, and v = trim u.

    Both are linear in the wind, so it needs no first guess. The angle of attack is left free.
    """

    def __init__(self, updater: Updater) -> None:
        self._updater = updater
        self._averager = Averager(updater, MAX_ACCEL_MPS2)
        self._air: AirMass | None = None
        self._scale: ScaleError | None = None
        self._scale_reopened = False
        self._airspeed = Reading(0, 0.0, 0.0)
        self._airspeed_used = True
        self._rejections = 0

    def take(self, message: Airspeed) -> None:
        if reading := self._averager.add(message.time_ns, message.speed_mps, message.sigma_mps):
            self._airspeed, self._airspeed_used = reading, False

    def constrain(self, vehicle: Inertial) -> None:
        updater, velocity_mps = self._updater, vehicle.mean[VELOCITY:ATTITUDE]
        measured = vehicle.time_ns - self._airspeed.time_ns < _FRESH_NS
        if (self._airspeed.value if measured else np.linalg.norm(velocity_mps)) < _FLYING_MPS:
            return
        air = self._air = self._air or AirMass(updater.estimator, vehicle.time_ns)
        enu = enu_from_ecef(vehicle.position_m)
        air.climb_mps = float(enu[2] @ velocity_mps)
        air.advance(updater.estimator, vehicle.time_ns)
        (forward_mps, right_mps, _), by_vehicle = vehicle.own_velocity(air.mean[:_TRIM] @ enu[:2])
        by_wind = -(enu[:2] @ rotation_matrix(vehicle.quaternion)).T
        sideslip = Measurement(
            air.mean[_TRIM] * forward_mps - right_mps,
            (_SIDESLIP_RAD * forward_mps) ** 2 + _GUST_VARIANCE,
            [(vehicle, by_vehicle[1]), (air, np.append(by_wind[1], -forward_mps))],
        )
        accepted = updater.update("sideslip", [sideslip], _GATE_SIGMAS)
        if measured and not self._airspeed_used:
            accepted &= self._use_airspeed(forward_mps, [(vehicle, by_vehicle[0]), (air, by_wind[0])])
        elif measured and accepted:
            return  # The airspeed's verdict stands until its next reading.
        self._rejections = 0 if accepted else self._rejections + 1
        if self._rejections > _MAX_REJECTIONS:
            self._reopen(air, "if it was not a squall, check the IMU's mounting, and that airspeed is in m/s")
        if self._scale and not self._scale_reopened and abs(self._scale.mean[0]) > MAX_SCALE_ERROR:
            self._scale_reopened = True
            updater.estimator.propagate(self._scale, np.eye(1), np.eye(1))
            self._reopen(air, "check that airspeed is true, and in m/s")

    def estimates(self) -> list[Estimate]:
        estimate, found = self._updater.estimate, []
        if self._air:
            found.append(estimate("wind towards east", self._air, _EAST, "m/s"))
            found.append(estimate("wind towards north", self._air, _NORTH, "m/s"))
            found.append(estimate("steady sideslip", self._air, _TRIM, "deg", np.degrees(1)))
        if self._scale:
            found.append(estimate("airspeed scale error", self._scale, 0, "%", 100))
        return found

    def _use_airspeed(self, forward_mps: float, terms: Terms) -> bool:
        reading, self._airspeed_used = self._airspeed, True
        self._scale = self._scale or ScaleError(self._updater.estimator, reading.time_ns)
        self._scale.advance(self._updater.estimator, reading.time_ns)
        airspeed = self._scale.measurement(
            reading.value, reading.sigma**2 + _GUST_VARIANCE, forward_mps, terms
        )
        return self._updater.update("airspeed", [airspeed], _GATE_SIGMAS)

    def _reopen(self, air: AirMass, cure: str) -> None:
        self._rejections, self._updater.model_failed_ns = 0, air.time_ns
        self._updater.estimator.propagate(air, np.eye(3), _WIND * _WIND_SIGMA_MPS**2)
        self._updater.journal.notice(f"the wind had to be found again; {cure}")
