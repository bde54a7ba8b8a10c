"""Wheel speed and airspeed: the length of a velocity, read with a scale error."""

import numpy as np

from navfilter.kalman.estimator import Measurement, Terms
from navfilter.platforms.updates import Averager, Reading, Updater
from navfilter.states.inertial import Inertial
from navfilter.states.process import RandomWalk
from navfilter.states.strapdown import DELAY
from navfilter.states.vehicle import Vehicle
from orbcore.arrays import Floats
from orbcore.messages.navigation import Estimate
from orbcore.messages.sensors import WheelSpeed
from orbcore.timescale import NS_PER_S

AT_IMU_M = np.zeros(3)
MAX_ACCEL_MPS2 = 10.0
_SCALE_SIGMA = 0.03
_SCALE_PSD_PER_S = 5e-5**2  # Tyres warm up: 0.3% in an hour.
_MAX_SPREAD = 0.5  # Of the speed. Beyond it, the direction of travel is too uncertain to linearise about.
_PERSISTENCE = 10.0  # For how many updates the error of that linearisation keeps its sign.
_CREEP_MPS = 0.3  # Slower than this, wheel sensors read zero.
_WHEEL_FLOOR_MPS, _WHEEL_SLIP = 0.03, 0.002
_LATENCY_S = 0.05  # With the slip that accelerating takes.
_HALF_TRACK_M = 0.5  # In a turn, the IMU and the wheels are this far apart across the car.
_FRESH_NS = 3 * NS_PER_S // 2
_FAILED_NS = 10 * NS_PER_S  # Wheels spin or lock for less.
_WITNESS_MPS = 1.0  # Only a velocity this well known can clear a sensor that has failed.


class Speedometer:
    """s = (1 + k) |v|, in m/s. Only the length counts, so a reading needs no sign and no mounting."""

    def __init__(self, updater: Updater, name: str) -> None:
        self._updater, self._name = updater, name
        self._scale: RandomWalk | None = None

    def measurement(
        self, reading: Reading, velocity_mps: Floats, rows: list[Terms], covariance: Floats
    ) -> Measurement | None:
        """rows are the velocity's errors, and covariance that of the velocity in the vehicle's axes."""
        estimator, speed_mps = self._updater.estimator, float(np.linalg.norm(velocity_mps))
        spread_m2ps2 = float(covariance.trace())
        if not spread_m2ps2 < (_MAX_SPREAD * speed_mps) ** 2:
            return None
        if self._scale is None:
            self._scale = RandomWalk(0.0, reading.time_ns, _SCALE_PSD_PER_S)
            estimator.add(self._scale, _SCALE_SIGMA**2)
        self._scale.advance(estimator, reading.time_ns)
        gain = 1 + self._scale.mean[0]
        terms = [
            (block, share * values)
            for share, row in zip(gain * velocity_mps / speed_mps, rows, strict=True)
            for block, values in row
        ]
        terms.append((self._scale, np.array([speed_mps])))
        variance = reading.sigma**2 + _PERSISTENCE * (spread_m2ps2 / speed_mps / 2) ** 2
        return Measurement(reading.value - gain * speed_mps, variance, terms)

    def estimates(self) -> list[Estimate]:
        return (
            [self._updater.estimate(f"{self._name} scale error", self._scale, 0, "%", 100)]
            if self._scale
            else []
        )


class Odometer:
    def __init__(self, updater: Updater) -> None:
        self._updater = updater
        self._averager = Averager(MAX_ACCEL_MPS2, updater.settings.gate_sigmas)
        self._speedometer = Speedometer(updater, "wheel speed")
        self._latest: Reading | None = None
        self._rejected_since_ns: int | None = None

    def wheels_turn(self, time_ns: int) -> bool | None:
        """None if the odometer cannot say."""
        if self._latest is None or time_ns - self._latest.time_ns > _FRESH_NS or self._rejected_since_ns:
            return None
        return self._latest.value > 3 * self._latest.sigma

    def take(self, message: WheelSpeed, vehicle: Vehicle) -> None:
        if not (reading := self._averager.add(message.time_ns, message.speed_mps, message.sigma_mps)):
            return
        self._latest = reading = reading._replace(value=abs(reading.value))
        updater, time_ns = self._updater, message.time_ns
        vehicle.advance(updater.estimator, time_ns)
        state, jacobian = vehicle.point(vehicle.seconds_to(reading.time_ns), AT_IMU_M)
        covariance = updater.spread(
            vehicle, vehicle.own_velocity()[1] if isinstance(vehicle, Inertial) else jacobian[3:]
        )
        if self._rejected_since_ns and time_ns - self._rejected_since_ns > _FAILED_NS:
            text = "wheel speed set aside: it disagrees with the solution; check that it is in m/s"
            updater.journal.flag(text, time_ns + _FRESH_NS)
            if covariance.trace() > _WITNESS_MPS**2:
                return
        rows: list[Terms] = [[(vehicle, row)] for row in jacobian[3:]]
        if self.wheels_turn(time_ns) is False or reading.value <= 3 * reading.sigma:
            variance = _CREEP_MPS**2 + reading.sigma**2
            measurements = [
                Measurement(-each, variance, row) for each, row in zip(state[3:], rows, strict=True)
            ]
        elif speed := self._speedometer.measurement(reading, state[3:], rows, covariance):
            speed.variance += _wheel_variance(reading.value, vehicle, jacobian)
            measurements = [speed]
        else:
            return
        accepted = updater.update("wheel_speed", measurements)
        self._rejected_since_ns = None if accepted else self._rejected_since_ns or time_ns

    def estimates(self) -> list[Estimate]:
        return self._speedometer.estimates()


def _wheel_variance(speed_mps: float, vehicle: Vehicle, jacobian: Floats) -> float:
    variance = _WHEEL_FLOOR_MPS**2 + (_WHEEL_SLIP * speed_mps) ** 2
    if isinstance(vehicle, Inertial):
        rate_radps, accel_mps2 = vehicle.reading[:3], jacobian[3:, DELAY]
        variance += _HALF_TRACK_M**2 * rate_radps @ rate_radps + _LATENCY_S**2 * accel_mps2 @ accel_mps2
    return float(variance)
