"""The motion model with an IMU."""

import bisect

import numpy as np
from scipy.spatial.transform import Rotation

from navfilter.kalman.estimator import Estimator, Terms
from navfilter.settings import Settings
from navfilter.states import strapdown
from navfilter.states.strapdown import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, SIZE, VELOCITY, skew
from navfilter.states.vehicle import Vehicle, VelocityRandomWalk
from orbcore.arrays import Floats
from orbcore.inertial import normal_gravity_ecef
from orbcore.messages.sensors import ImuSample
from orbcore.timescale import NS_PER_S

NED_FROM_ENU = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_BLIND_TURN_PSD_RAD2PS = 0.05**2
_HELD_S, _EXTRAPOLATED_S = 0.05, 1.5  # How far beyond the latest sample; any further is a gap.
_BIAS_TIME_S = 10_000.0  # A bias wanders by its own size in this time.
_SECOND_ORDER_TIME_S = 1.0
_VIBRATION_TIME_S = 1.0
_VIBRATION_SHARE = 0.25  # Most of it is real motion that averages out.


def mounting_matrix(settings: Settings) -> Floats:
    """Turns the IMU's axes into the vehicle's."""
    return Rotation.from_euler("xyz", settings.imu_mounting_deg, degrees=True).as_matrix()


class Inertial(Vehicle):
    """The IMU's ECEF position and velocity, the vehicle's attitude, and the gyro and accelerometer biases.

    mean keeps zeros where the attitude's error lies; the attitude itself is the quaternion.
    """

    def __init__(
        self, settings: Settings, motion: Floats, quaternion: Floats, gyro_bias_radps: Floats, time_ns: int
    ) -> None:
        super().__init__(np.concatenate([motion, np.zeros(3), gyro_bias_radps, np.zeros(3)]), time_ns)
        self.quaternion = quaternion
        self.in_gap = False
        self._settings = settings
        self._mounting = np.kron(np.eye(2), mounting_matrix(settings))
        self._lever_arm_m = np.array(settings.lever_arm_m)
        self._pending: list[ImuSample] = []
        self._latest = np.append(0.0, self._at_rest())  # The last sample taken: seconds from now, readings.
        self._borrowed = np.zeros(6)  # What was integrated beyond it, on the guess that it held.
        self._vibration_psds = np.zeros(2)  # Of the accelerometers and of the gyros.
        self._attitude_covariance: Floats = np.zeros((3, 3))

        grade = settings.imu
        noises = [0.0, grade.accel_noise_mps2_rthz**2, grade.gyro_noise_radps_rthz**2]
        self._psds = np.repeat(
            [*noises, grade.gyro_bias_radps**2 / _BIAS_TIME_S, grade.accel_bias_mps2**2 / _BIAS_TIME_S], 3
        )

    def take_imu(self, sample: ImuSample) -> None:
        if not self._pending or sample.time_ns > self._pending[-1].time_ns:
            self._pending.append(sample)

    def advance(self, estimator: Estimator, time_ns: int) -> None:
        """An epoch on an uncertain clock can be ahead of the IMU, so a short way is left to extrapolation."""
        sampled_s = self.seconds_to(self._pending[-1].time_ns) if self._pending else self._latest[0]
        ahead_s = self.seconds_to(time_ns) - sampled_s
        if _HELD_S < ahead_s < _EXTRAPOLATED_S:
            time_ns -= round((ahead_s - _HELD_S) * NS_PER_S)
        self._attitude_covariance = estimator.covariance_of(self)[
            ATTITUDE:GYRO_BIAS, ATTITUDE:GYRO_BIAS
        ].copy()
        super().advance(estimator, time_ns)

    def correct(self, error: Floats) -> None:
        x_rad, y_rad, z_rad = error[ATTITUDE:GYRO_BIAS]
        self.quaternion = strapdown.turned(self.quaternion, x_rad, y_rad, z_rad, False)
        self.mean = self.mean + error
        self.mean[ATTITUDE:GYRO_BIAS] = 0

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        increments, blind_s = self._increments(step_s)
        increments[:, 1:] -= increments[:, :1] * self.mean[GYRO_BIAS:]
        psds = self._psds.copy()
        psds[VELOCITY:GYRO_BIAS] = np.maximum(psds[VELOCITY:GYRO_BIAS], np.repeat(self._vibration_psds, 3))
        psds[VELOCITY:ATTITUDE] += self._second_order_psd_m2ps3()
        self.in_gap = blind_s > _HELD_S
        if blind_s:
            psds[VELOCITY:ATTITUDE] += self._settings.horizontal_accel_psd_m2ps3 * blind_s / step_s
            psds[ATTITUDE:GYRO_BIAS] += _BLIND_TURN_PSD_RAD2PS * blind_s / step_s
        self.quaternion, transition, noise = strapdown.integrate(self.mean, self.quaternion, increments, psds)
        return transition, noise

    def antenna(self, ahead_s: float = 0.0) -> tuple[Floats, Floats]:
        state, jacobian = self.mean[:6].copy(), np.eye(6, SIZE)
        to_ecef = strapdown.rotation_matrix(self.quaternion)
        reading = self._latest[1:] - self.mean[GYRO_BIAS:]
        if self._lever_arm_m.any():
            arm_m, swing_mps = to_ecef @ self._lever_arm_m, to_ecef @ skew(*reading[:3]) @ self._lever_arm_m
            state += np.concatenate([arm_m, swing_mps])
            jacobian[:, ATTITUDE:GYRO_BIAS] = -np.vstack([skew(*arm_m), skew(*swing_mps)])
            jacobian[3:, GYRO_BIAS:ACCEL_BIAS] = to_ecef @ skew(*self._lever_arm_m)
        if ahead_s:
            gained_mps = ahead_s * (to_ecef @ reading[3:] + normal_gravity_ecef(state))
            state[:3] += ahead_s * (state[3:] + gained_mps / 2)
            state[3:] += gained_mps
            jacobian[:3] += ahead_s * jacobian[3:]
        return state, jacobian

    def attitude(self, enu: Floats) -> tuple[Floats, Floats]:
        ned = NED_FROM_ENU @ enu
        to_ned = ned @ strapdown.rotation_matrix(self.quaternion)
        roll, heading = np.arctan2(to_ned[2, 1], to_ned[2, 2]), np.arctan2(to_ned[1, 0], to_ned[0, 0])
        pitch = np.arcsin(np.clip(-to_ned[2, 0], -1, 1))
        level = np.array([np.cos(heading), np.sin(heading), 0.0]) / np.cos(pitch)
        by_rotation_ned = [level, [-np.sin(heading), np.cos(heading), 0.0], level * np.sin(pitch) + [0, 0, 1]]
        jacobian = np.zeros((3, SIZE))
        jacobian[:, ATTITUDE:GYRO_BIAS] = np.array(by_rotation_ned) @ ned
        return np.array([roll, pitch, heading % (2 * np.pi)]), jacobian

    def without_imu(self) -> tuple[Vehicle, Floats, list[Terms]]:
        """A velocity random walk that carries on from here: the block, its own covariance, and its errors."""
        state, jacobian = self.antenna()
        psds = self._settings.horizontal_accel_psd_m2ps3, self._settings.vertical_accel_psd_m2ps3
        return (
            VelocityRandomWalk(state, self.time_ns, *psds),
            np.zeros((6, 6)),
            [[(self, row)] for row in jacobian],
        )

    def _second_order_psd_m2ps3(self) -> float:
        """The linear model leaves out error x (error x force), which counts when the error is degrees."""
        force = skew(*strapdown.rotation_matrix(self.quaternion) @ self._latest[4:])
        covariance = self._attitude_covariance
        return float(covariance.trace() * (force @ covariance * force).sum()) * _SECOND_ORDER_TIME_S

    def _at_rest(self) -> Floats:
        """What the IMU would read at a steady velocity and attitude."""
        force_mps2 = -normal_gravity_ecef(self.mean) @ strapdown.rotation_matrix(self.quaternion)
        return np.concatenate([np.zeros(3), force_mps2]) + self.mean[GYRO_BIAS:]

    def _increments(self, step_s: float) -> tuple[Floats, float]:
        """The durations, angles and velocities of a step, and for how long the IMU was silent in it."""
        until_ns = self.time_ns + round(step_s * NS_PER_S)
        count = bisect.bisect_right(self._pending, until_ns, key=lambda sample: sample.time_ns)
        due, self._pending = self._pending[:count], self._pending[count:]
        rows = [
            ((each.time_ns - self.time_ns) / NS_PER_S, *each.gyro_radps, *each.accel_mps2) for each in due
        ]
        samples = np.array(rows).reshape(-1, 7)
        samples[:, 1:] = samples[:, 1:] @ self._mounting.T
        increments, blind_s, roughness = strapdown.increments(
            samples, step_s, self._latest, self._borrowed, self._at_rest()
        )
        # A data sheet knows nothing of the engine, so what changes from sample to sample counts as noise.
        fading = min(step_s / _VIBRATION_TIME_S, 1.0)
        self._vibration_psds += fading * (_VIBRATION_SHARE * roughness / step_s - self._vibration_psds)
        return increments, blind_s
