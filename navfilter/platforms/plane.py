"""A fixed-wing aircraft flies through the air along its nose, and the air moves with the wind."""

import numpy as np

from navfilter.kalman.estimator import Block, Measurement, Terms
from navfilter.platforms.speed import AT_IMU_M, MAX_ACCEL_MPS2, Speedometer
from navfilter.platforms.updates import INTERVAL_NS, Averager, Updater
from navfilter.states.inertial import Inertial
from navfilter.states.process import Process
from navfilter.states.strapdown import rotation_matrix
from navfilter.states.vehicle import Vehicle
from orbcore.arrays import Floats
from orbcore.frames import enu_from_ecef
from orbcore.messages.navigation import Estimate
from orbcore.messages.sensors import Airspeed
from orbcore.timescale import NS_PER_S

_WIND_SIGMA_MPS = 10.0
_WIND_PSD_M2PS3 = 0.15**2  # Some 4 m/s in ten minutes,
_SHEAR_M2PS2_PER_M = 0.15**2  # and as much in 600 m of climb.
_GUST_MPS, _GUST_TIME_S = 0.7, 2.0  # Light turbulence.
_GUST_VARIANCE = _GUST_MPS**2 * 2 * _GUST_TIME_S * NS_PER_S / INTERVAL_NS  # As white noise of that density.
_TRIM_SIGMA_RAD = np.radians(3.0)  # The IMU's yaw on the airframe, and the steady sideslip.
_SIDESLIP_RAD = np.radians(3.0)
_FLYING_MPS = 8.0  # Below this a pitot tube reads little, and wheels steer.
_FRESH_NS = 3 * NS_PER_S
_GATE_SIGMAS = 3.5


class Wind(Process):
    """East and north, in m/s, towards where the air goes: a random walk in time and in height."""

    def __init__(self, wind_mps: Floats, time_ns: int) -> None:
        super().__init__(wind_mps, time_ns)
        self.climb_mps = 0.0

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        return np.eye(2), np.eye(2) * (_WIND_PSD_M2PS3 + _SHEAR_M2PS2_PER_M * abs(self.climb_mps)) * step_s


class Plane:
    """With a = v - wind: the airspeed is (1 + k) |a|, and a has no part along the right wing, but for a trim.

    Neither is used before the IMU is aligned, unless the direction of a is known without it.
    """

    def __init__(self, updater: Updater) -> None:
        self._updater = updater
        self._averager = Averager(MAX_ACCEL_MPS2, updater.settings.gate_sigmas)
        self._pitot = Speedometer(updater, "airspeed")
        self._wind: Wind | None = None
        self._trim_rad = Block(0.0)
        self._airspeed_mps, self._airspeed_ns = 0.0, 0

    def take(self, message: Airspeed, vehicle: Vehicle) -> None:
        if not (reading := self._averager.add(message.time_ns, message.speed_mps, message.sigma_mps)):
            return
        self._airspeed_mps, self._airspeed_ns = reading.value, message.time_ns
        if reading.value < _FLYING_MPS:
            return
        vehicle.advance(self._updater.estimator, message.time_ns)
        wind, level = self._wind_at(vehicle)
        state, jacobian = vehicle.point(vehicle.seconds_to(reading.time_ns), AT_IMU_M)
        rows: list[Terms] = [
            [(vehicle, row), (wind, -by_wind)] for row, by_wind in zip(jacobian[3:], level.T, strict=True)
        ]
        own_rows = self._air_velocity(vehicle, wind, level)[1] if isinstance(vehicle, Inertial) else rows
        covariance = self._updater.covariance(own_rows)
        if airspeed := self._pitot.measurement(reading, state[3:] - wind.mean @ level, rows, covariance):
            airspeed.variance += _GUST_VARIANCE
            self._updater.update("airspeed", [airspeed], _GATE_SIGMAS)

    def constrain(self, vehicle: Inertial) -> None:
        measured = vehicle.time_ns - self._airspeed_ns < _FRESH_NS
        if (self._airspeed_mps if measured else np.linalg.norm(vehicle.mean[3:6])) < _FLYING_MPS:
            return
        (forward_mps, right_mps, _), rows = self._air_velocity(vehicle, *self._wind_at(vehicle))
        sideslip = Measurement(
            self._trim_rad.mean[0] * forward_mps - right_mps,
            (_SIDESLIP_RAD * forward_mps) ** 2 + _GUST_VARIANCE,
            [*rows[1], (self._trim_rad, np.array([-forward_mps]))],
        )
        self._updater.update("sideslip", [sideslip], _GATE_SIGMAS)

    def estimates(self) -> list[Estimate]:
        if not self._wind:
            return []
        estimate = self._updater.estimate
        return [
            estimate("wind towards east", self._wind, 0, "m/s"),
            estimate("wind towards north", self._wind, 1, "m/s"),
            estimate("steady sideslip", self._trim_rad, 0, "deg", np.degrees(1)),
            *self._pitot.estimates(),
        ]

    def _wind_at(self, vehicle: Vehicle) -> tuple[Wind, Floats]:
        """The wind now, and the east and north axes in ECEF."""
        estimator, axes = self._updater.estimator, enu_from_ecef(vehicle.position_m)
        if self._wind is None:
            self._wind = Wind(np.zeros(2), vehicle.time_ns)
            estimator.add(self._wind, _WIND_SIGMA_MPS**2 * np.eye(2))
            estimator.add(self._trim_rad, _TRIM_SIGMA_RAD**2)
        self._wind.climb_mps = float(axes[2] @ vehicle.mean[3:6])
        self._wind.advance(estimator, vehicle.time_ns)
        return self._wind, axes[:2]

    @staticmethod
    def _air_velocity(vehicle: Inertial, wind: Wind, level: Floats) -> tuple[Floats, list[Terms]]:
        """Along the vehicle's axes, with its errors."""
        velocity_mps, jacobian = vehicle.own_velocity(wind.mean @ level)
        by_wind = -level @ rotation_matrix(vehicle.quaternion)
        return velocity_mps, [
            [(vehicle, row), (wind, each)] for row, each in zip(jacobian, by_wind.T, strict=True)
        ]
