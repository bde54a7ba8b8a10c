"""Keeps a car's constraints from mistaking the gyros' noise for turns."""

import numpy as np

from navfilter.platforms.updates import Updater
from navfilter.states.imu_stream import Window
from navfilter.states.inertial import Inertial
from navfilter.states.strapdown import ATTITUDE, GYRO_BIAS, SIZE, VELOCITY, rotation_matrix, skew
from orbcore.arrays import Floats

_SIGNIFICANT_SIGMAS = 3.5
_GENTLE_TIME_S = 8.0  # A motorway's curves last longer.
_NO_NOISE = np.zeros((SIZE, SIZE))


class TurnFilter:
    """A turn tells the speed u, since the force across the car is u ω.

    Gyro noise is a turn with no such force, so a filter that linearises about the measured ω is drawn to
    u = 0 on a straight road, and grows sure of it (regression dilution). The remedy is to carry the error of
    the car's own velocity, ξ = δv + v x φ, along with the part θ of the nominal rotation that was no real
    turn: ξ += θ x ξ. A rate is real if it stands out of the noise, at once or over some seconds.
    """

    def __init__(self, updater: Updater) -> None:
        self._updater = updater
        self._to_ecef: Floats = np.eye(3)  # The attitude at the end of the last window.
        self._time_ns = 0
        self._gentle_radps = np.zeros(3)  # The running mean of rates that are each too small to tell.

    def discount_noise(self, vehicle: Inertial, window: Window) -> None:
        before, self._to_ecef = self._to_ecef, rotation_matrix(vehicle.quaternion)
        elapsed_s, self._time_ns = -vehicle.seconds_to(self._time_ns), vehicle.time_ns
        if elapsed_s > 2 * window.span_s:  # It is the first, or the IMU had a gap.
            return
        rate_radps, psds = vehicle.turn_rate(window), vehicle.gyro_psds
        bias_variances = self._updater.estimator.covariance_of(vehicle).diagonal()[GYRO_BIAS : GYRO_BIAS + 3]
        sharp = rate_radps**2 > _SIGNIFICANT_SIGMAS**2 * (psds / window.span_s + bias_variances)
        self._gentle_radps += ~sharp * (rate_radps - self._gentle_radps) * window.span_s / _GENTLE_TIME_S
        gentle = self._gentle_radps**2 > _SIGNIFICANT_SIGMAS**2 * (
            psds / (2 * _GENTLE_TIME_S) + bias_variances
        )
        real_rad = np.where(sharp, rate_radps, gentle * self._gentle_radps) * window.span_s
        turn = before.T @ self._to_ecef
        nominal_rad = (
            np.array([turn[2, 1] - turn[1, 2], turn[0, 2] - turn[2, 0], turn[1, 0] - turn[0, 1]]) / 2
        )
        unreal = skew(*self._to_ecef @ np.where(sharp, 0.0, nominal_rad - real_rad))
        transition = np.eye(SIZE)
        transition[VELOCITY:ATTITUDE, VELOCITY:ATTITUDE] += unreal
        transition[VELOCITY:ATTITUDE, ATTITUDE:GYRO_BIAS] = unreal @ skew(*vehicle.mean[VELOCITY:ATTITUDE])
        self._updater.estimator.propagate(vehicle, transition, _NO_NOISE)
