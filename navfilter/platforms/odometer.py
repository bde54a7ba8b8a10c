"""Wheel speed."""

import numpy as np

from navfilter.kalman.estimator import Measurement, Terms
from navfilter.platforms.updates import (
    MAX_ACCEL_MPS2,
    MAX_SCALE_ERROR,
    Averager,
    Reading,
    ScaleError,
    Updater,
)
from navfilter.states.inertial import Inertial
from navfilter.states.strapdown import DELAY
from navfilter.states.vehicle import Vehicle
from orbcore.arrays import Floats
from orbcore.messages.navigation import Estimate
from orbcore.messages.sensors import WheelSpeed
from orbcore.timescale import NS_PER_S

_AT_IMU_M = np.zeros(3)
_MAX_SPREAD = 0.5  # Of the speed. Beyond it, the direction of travel is too uncertain to linearise about.
_PERSISTENCE = 10.0  # For how many updates the error of that linearisation keeps its sign.
_ZERO_SIGMAS = 3.0
_CREEP_MPS = 0.3  # Slower than this, wheel sensors read zero.
_RIPPLE_MPS, _SLIP = 0.03, 0.002  # From bumps, and from the drag that the tyres work against.
_LATENCY_S = 0.05  # With the slip that accelerating takes.
_HALF_TRACK_M = 0.5  # In a turn, the IMU and the wheels are this far apart across the car.
_FRESH_NS = 3 * NS_PER_S // 2
_FAILED_NS = 10 * NS_PER_S  # Wheels spin or lock for less.
_CLEARING_READINGS = 10


class Odometer:
    """s = (1 + k) |v|, in m/s. Only the length counts, so a reading needs no sign and no mounting."""

    def __init__(self, updater: Updater) -> None:
        self._updater = updater
        self._averager = Averager(updater, MAX_ACCEL_MPS2)
        self._scale: ScaleError | None = None
        self._turning, self._read_ns = False, 0
        self._rejected_since_ns: int | None = None
        self._agreements = 0

    def wheels_turn(self, time_ns: int) -> bool | None:
        """None if the odometer cannot say."""
        return None if time_ns - self._read_ns > _FRESH_NS or self._rejected_since_ns else self._turning

    def take(self, message: WheelSpeed, vehicle: Vehicle) -> None:
        updater, time_ns = self._updater, message.time_ns
        if not (reading := self._averager.add(time_ns, message.speed_mps, message.sigma_mps)):
            return
        self._turning, self._read_ns = abs(reading.value) > _ZERO_SIGMAS * reading.sigma, time_ns
        if not self._turning and abs(reading.value) > _CREEP_MPS:
            self._read_ns = 0  # It is too noisy to say.
            return
        vehicle.advance(updater.estimator, time_ns)
        state, jacobian = vehicle.point(vehicle.seconds_to(reading.time_ns), _AT_IMU_M)
        own_jacobian = jacobian[3:]
        if isinstance(vehicle, Inertial):
            own_jacobian, vehicle.aided_in_own_axes = vehicle.own_velocity()[1], True
        spread_m2ps2 = float(updater.spread(vehicle, own_jacobian).trace())
        if self._has_failed(time_ns, abs(reading.value), float(np.linalg.norm(state[3:]))):
            text = "wheel speed set aside: it disagrees with the solution; check that it is in m/s"
            updater.journal.flag(text, time_ns + _FRESH_NS)
            return
        if not self._turning:
            variance = _CREEP_MPS**2 + reading.sigma**2
            measurements = [Measurement(-state[n], variance, [(vehicle, jacobian[n])]) for n in range(3, 6)]
        elif not vehicle.anchored and spread_m2ps2 < _MAX_SPREAD**2 * state[3:] @ state[3:]:
            measurements = [self._speed(reading, vehicle, state[3:], jacobian[3:], spread_m2ps2)]
        else:
            return
        accepted = updater.update("wheel_speed", measurements)
        self._agreements = 0
        self._rejected_since_ns = None if accepted else self._rejected_since_ns or time_ns

    def estimates(self) -> list[Estimate]:
        return (
            [self._updater.estimate("wheel speed scale error", self._scale, 0, "%", 100)]
            if self._scale
            else []
        )

    def _has_failed(self, time_ns: int, read_mps: float, estimated_mps: float) -> bool:
        """The gate widens in an outage until it would pass anything, so it cannot clear a failed sensor."""
        if not self._rejected_since_ns or time_ns - self._rejected_since_ns < _FAILED_NS:
            return False
        agrees = self._turning and abs(read_mps - estimated_mps) < MAX_SCALE_ERROR * read_mps
        self._agreements = self._agreements + 1 if agrees else 0
        return self._agreements < _CLEARING_READINGS

    def _speed(
        self, reading: Reading, vehicle: Vehicle, velocity_mps: Floats, jacobian: Floats, spread_m2ps2: float
    ) -> Measurement:
        speed_mps = float(np.linalg.norm(velocity_mps))
        variance = reading.sigma**2 + _RIPPLE_MPS**2 + (_SLIP * speed_mps) ** 2
        variance += _PERSISTENCE * (spread_m2ps2 / (2 * speed_mps)) ** 2
        if isinstance(vehicle, Inertial):
            rate_radps, accel_mps2 = vehicle.reading[:3], jacobian[:, DELAY]
            variance += _HALF_TRACK_M**2 * rate_radps @ rate_radps + _LATENCY_S**2 * accel_mps2 @ accel_mps2
        terms: Terms = [(vehicle, velocity_mps @ jacobian / speed_mps)]
        self._scale = self._scale or ScaleError(self._updater.estimator, reading.time_ns)
        self._scale.advance(self._updater.estimator, reading.time_ns)
        return self._scale.measurement(abs(reading.value), variance, speed_mps, terms)
