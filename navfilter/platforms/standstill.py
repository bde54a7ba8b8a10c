"""Standstill, from the IMU: zero-velocity and zero-rate updates."""

import numpy as np

from navfilter.kalman.estimator import Measurement
from navfilter.platforms.updates import Updater
from navfilter.states.imu_stream import Window
from navfilter.states.inertial import Inertial
from navfilter.states.strapdown import GYRO_BIAS, SIZE, VELOCITY
from orbcore.arrays import Floats

_STEADY_MPS2, _STEADY_RADPS = 0.08, np.radians(0.5)  # What an idling engine and the passengers leave.
_DRIVING_MPS = 4.0
_DRIVING_TIME_S = 20.0  # The memory of the road's vibration.
_CALM_SHARE = 0.3  # Of the vibration while driving.
_CALM_MAX_MPS = 5.0
_IDLE_MPS2, _IDLE_MAX_MPS = 0.15, 1.5
_ROCKING_MPS, _ROCKING_RADPS = 0.02, np.radians(0.02)  # Of a body on its springs.
_CREEP_MPS = 0.3
_GATE_SIGMAS = 3.0
_STATES = np.eye(SIZE)


class Standstill:
    """Steady readings alone cannot tell standing from cruising, and a false stop is a confident wrong fix.

    So the filter's own speed must agree: loosely if the road's vibration has ceased, and closely otherwise.
    """

    def __init__(self, updater: Updater) -> None:
        self._updater = updater
        self._driving_mps2 = 0.0  # The usual vibration on the move.
        self._reference_mps2: Floats = np.zeros(3)  # The specific force when it last became steady.
        self._cruising = False  # It has been seen to move since then, and no car stops without braking.

    def holds(self, vehicle: Inertial, window: Window, wheels_turn: bool | None) -> bool:
        """Whether the car stood still throughout the window. If so, the filter is told."""
        estimator = self._updater.estimator
        velocity = slice(vehicle.start + VELOCITY, vehicle.start + VELOCITY + 3)
        speed_mps = float(np.linalg.norm(vehicle.mean[VELOCITY : VELOCITY + 3] + estimator.error[velocity]))
        sigma_mps = abs(estimator.covariance[velocity, velocity].trace()) ** 0.5
        vibration_mps2 = float(window.variances[3:].mean()) ** 0.5
        if speed_mps > _DRIVING_MPS + sigma_mps:
            road_mps2 = float(window.roughness[3:].mean()) ** 0.5
            self._driving_mps2 += (road_mps2 - self._driving_mps2) * window.span_s / _DRIVING_TIME_S
        if np.linalg.norm(window.means[3:] - self._reference_mps2) > _STEADY_MPS2:
            self._reference_mps2, self._cruising = window.means[3:], False
            return False
        self._cruising |= speed_mps > _CREEP_MPS + _GATE_SIGMAS * sigma_mps
        calm = vibration_mps2 < _CALM_SHARE * self._driving_mps2 and speed_mps < _CALM_MAX_MPS
        idle = vibration_mps2 < _IDLE_MPS2 and np.hypot(speed_mps, sigma_mps) < _IDLE_MAX_MPS
        if wheels_turn or not (calm or (idle and not self._cruising) or wheels_turn is False):
            return False
        rate_radps = vehicle.turn_rate(window)
        if np.abs(rate_radps).max() > _STEADY_RADPS or self._accelerates(vehicle, window):
            return False
        no_velocity = [
            Measurement(-vehicle.mean[n], _ROCKING_MPS**2, [(vehicle, _STATES[n])])
            for n in range(VELOCITY, VELOCITY + 3)
        ]
        if not self._updater.update("standstill", no_velocity, _GATE_SIGMAS):
            return False
        variances = vehicle.gyro_psds / window.span_s + _ROCKING_RADPS**2
        no_rate = [
            Measurement(rate_radps[n], variances[n], [(vehicle, _STATES[GYRO_BIAS + n])]) for n in range(3)
        ]
        self._updater.update("zero_rate", no_rate, _GATE_SIGMAS)
        return True

    def _accelerates(self, vehicle: Inertial, window: Window) -> bool:
        """Even braking is steady too."""
        accel_mps2, jacobian = vehicle.acceleration(window)
        sigma_mps2 = abs(self._updater.spread(vehicle, jacobian).trace()) ** 0.5
        return bool(np.linalg.norm(accel_mps2) > _STEADY_MPS2 + _GATE_SIGMAS * sigma_mps2)
