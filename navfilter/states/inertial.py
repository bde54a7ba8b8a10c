"""The motion model with an IMU."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from navfilter.kalman.estimator import Estimator, Terms
from navfilter.settings import Settings
from navfilter.states import imu_errors, strapdown
from navfilter.states.imu_stream import ImuStream, Window
from navfilter.states.strapdown import (
    ACCEL_BIAS,
    ATTITUDE,
    DELAY,
    GYRO_BIAS,
    GYRO_SCALE,
    SIZE,
    VELOCITY,
    rotated,
    skew,
)
from navfilter.states.vehicle import Vehicle, VelocityRandomWalk
from orbcore.arrays import Floats, kernel
from orbcore.frames import EARTH_RATE_ECEF_RADPS
from orbcore.inertial import normal_gravity_ecef
from orbcore.messages.sensors import ImuSample
from orbcore.timescale import NS_PER_S

NED_FROM_ENU = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_BLIND_TURN_PSD_RAD2PS = 0.05**2  # In a gap, a vehicle may turn by some 3 degrees in a second.
_HELD_S, _EXTRAPOLATED_S = 0.05, 1.5  # How far beyond the latest sample; any further is a gap.
_LOST_ATTITUDE_RAD = np.radians(20.0)
_UNFORESEEN_MPS2 = 1.0  # How far the acceleration of the last instants is from that of the next.
_ZERO_MPS = np.zeros(3)


def mounting_matrix(settings: Settings) -> Floats:
    """Turns the IMU's axes into the vehicle's."""
    return Rotation.from_euler("xyz", settings.imu_mounting_deg, degrees=True).as_matrix()


class Inertial(Vehicle):
    """The IMU's ECEF position and velocity, the vehicle's attitude, and the IMU's own errors.

    Those are biases that wander, scale factors, misalignments, and the delay by which its time stamps are
    late. Velocity and attitude are as of the readings, and so that delay old; antenna() and attitude() make
    it up. mean keeps zeros where the attitude's error lies; the attitude itself is the quaternion.
    """

    def __init__(
        self, settings: Settings, motion: Floats, quaternion: Floats, gyro_bias_radps: Floats, time_ns: int
    ) -> None:
        super().__init__(np.zeros(SIZE), time_ns)
        self.mean[:ATTITUDE], self.mean[GYRO_BIAS:ACCEL_BIAS] = motion, gyro_bias_radps
        self.quaternion = quaternion
        self.in_gap = False  # Or within a second of one, so that whoever steps it next still sees that.
        self.attitude_lost = (
            False  # Its error has been too large for the linear model, which cannot undo that.
        )
        self._since_gap_s = math.inf
        self.aided_in_own_axes = settings.platform is not None  # By wheels or wings.
        self.imu = ImuStream(mounting_matrix(settings), imu_errors.at_rest(self.mean, quaternion))
        self._settings = settings
        self._lever_arm_m = np.array(settings.lever_arm_m, float)
        self._attitude_covariance: Floats = np.zeros((3, 3))
        self._corrected_mps = _ZERO_MPS  # Since the last step.
        self._psds = imu_errors.grade_psds(settings)

    @property
    def reading(self) -> Floats:
        """The angular rate and specific force of the last instants, compensated, in the vehicle's axes."""
        return imu_errors.compensated(self.imu.smoothed, self.mean)

    @property
    def accel_mps2(self) -> Floats:
        return strapdown.rotation_matrix(self.quaternion) @ self.reading[3:] + normal_gravity_ecef(self.mean)

    @property
    def extrapolation_sigma_m(self) -> float:
        """What making up the delay leaves in the position."""
        return float(_UNFORESEEN_MPS2 * self.mean[DELAY] ** 2 / 2)

    @property
    def gyro_psds(self) -> Floats:
        return np.maximum(self.imu.noise_psds[:3], self._psds[ATTITUDE:GYRO_BIAS])

    def turn_rate(self, window: Window) -> Floats:
        """The mean over a window, against the Earth, in rad/s about the vehicle's axes."""
        earth_radps = EARTH_RATE_ECEF_RADPS @ strapdown.rotation_matrix(self.quaternion)
        return imu_errors.compensated(window.means, self.mean)[:3] - earth_radps

    def acceleration(self, window: Window) -> tuple[Floats, Floats]:
        """C f + g over a window, in ECEF, and its Jacobian (3, size)."""
        to_ecef, reading = (
            strapdown.rotation_matrix(self.quaternion),
            imu_errors.compensated(window.means, self.mean),
        )
        force_mps2, jacobian = to_ecef @ reading[3:], np.zeros((3, SIZE))
        jacobian[:, ATTITUDE:GYRO_BIAS], jacobian[:, ACCEL_BIAS:GYRO_SCALE] = -skew(*force_mps2), -to_ecef
        imu_errors.add_couplings(jacobian, reading)
        return force_mps2 + normal_gravity_ecef(self.mean), jacobian

    def take_imu(self, sample: ImuSample) -> None:
        pending = self.imu.pending
        if not pending or sample.time_ns > pending[-1].time_ns:
            pending.append(sample)

    def advance(self, estimator: Estimator, time_ns: int) -> None:
        """An epoch on an uncertain clock can be ahead of the IMU, so a short way is left to extrapolation."""
        if time_ns <= self.time_ns:
            return
        ahead_s = self.seconds_to(time_ns) - self.imu.sampled_s(self.time_ns)
        if _HELD_S < ahead_s < _EXTRAPOLATED_S:
            time_ns -= round((ahead_s - _HELD_S) * NS_PER_S)
        attitude = slice(self.start + ATTITUDE, self.start + GYRO_BIAS)
        self._attitude_covariance = estimator.covariance[attitude, attitude].copy()
        super().advance(estimator, time_ns)
        self.attitude_lost |= bool(estimator.covariance[attitude, attitude].trace() > _LOST_ATTITUDE_RAD**2)

    def correct(self, error: Floats) -> None:
        x_rad, y_rad, z_rad = error[ATTITUDE:GYRO_BIAS]
        self.quaternion = strapdown.turned(self.quaternion, x_rad, y_rad, z_rad, False)
        self.mean = self.mean + error
        self.mean[ATTITUDE:GYRO_BIAS] = 0
        self._corrected_mps = self._corrected_mps + error[VELOCITY:ATTITUDE]

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        increments, blind_s = self.imu.increments(
            self.time_ns, step_s, imu_errors.at_rest(self.mean, self.quaternion)
        )
        imu_errors.compensate(increments, self.mean)
        psds = imu_errors.noise_psds(
            self._psds, self.imu.noise_psds, self.quaternion, self.imu.smoothed, self._attitude_covariance
        )
        self._since_gap_s = 0.0 if blind_s > _HELD_S else self._since_gap_s + step_s
        self.in_gap = self._since_gap_s <= 1.0
        if blind_s:
            psds[VELOCITY:ATTITUDE] += self._settings.horizontal_accel_psd_m2ps3 * blind_s / step_s
            psds[ATTITUDE:GYRO_BIAS] += _BLIND_TURN_PSD_RAD2PS * blind_s / step_s
        if (unseen_rad := self.imu.take_unseen_turn()) is not None:
            psds[ATTITUDE:GYRO_BIAS] += unseen_rad**2 / step_s
        self.quaternion, transition, noise = strapdown.integrate(self.mean, self.quaternion, increments, psds)
        if self.aided_in_own_axes:
            self._keep_heading_unobservable(transition)
        self._corrected_mps = _ZERO_MPS
        return transition, noise

    def antenna(self, ahead_s: float = 0.0) -> tuple[Floats, Floats]:
        return _point(self.mean, self.quaternion, self.imu.smoothed, self._lever_arm_m, float(ahead_s))

    def point(self, ahead_s: float, lever_arm_m: Floats) -> tuple[Floats, Floats]:
        return _point(self.mean, self.quaternion, self.imu.smoothed, lever_arm_m, float(ahead_s))

    def own_velocity(self, wind_ecef_mps: Floats = _ZERO_MPS) -> tuple[Floats, Floats]:
        """Cᵀ (v - wind): the IMU's velocity along the vehicle's axes, and its Jacobian (3, size)."""
        to_vehicle = strapdown.rotation_matrix(self.quaternion).T
        velocity_mps = self.mean[VELOCITY:ATTITUDE] - wind_ecef_mps
        jacobian = np.zeros((3, SIZE))
        jacobian[:, VELOCITY:ATTITUDE] = to_vehicle
        jacobian[:, ATTITUDE:GYRO_BIAS] = to_vehicle @ skew(*velocity_mps)
        return to_vehicle @ velocity_mps, jacobian

    def attitude(self, enu: Floats) -> tuple[Floats, Floats]:
        ned, rate_radps = NED_FROM_ENU @ enu, self.reading[:3]
        x_rad, y_rad, z_rad = rate_radps * self.mean[DELAY]
        to_ned = ned @ strapdown.rotation_matrix(strapdown.turned(self.quaternion, x_rad, y_rad, z_rad, True))
        roll, heading = np.arctan2(to_ned[2, 1], to_ned[2, 2]), np.arctan2(to_ned[1, 0], to_ned[0, 0])
        pitch = np.arcsin(min(max(-to_ned[2, 0], -1.0), 1.0))
        level = np.array([np.cos(heading), np.sin(heading), 0.0]) / np.cos(pitch)
        by_rotation_ned = np.array(
            [level, [-np.sin(heading), np.cos(heading), 0.0], level * np.sin(pitch) + [0, 0, 1]]
        )
        jacobian = np.zeros((3, SIZE))
        jacobian[:, ATTITUDE:GYRO_BIAS] = by_rotation_ned @ ned
        jacobian[:, DELAY] = by_rotation_ned @ to_ned @ rate_radps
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

    def _keep_heading_unobservable(self, transition: Floats) -> None:
        """Turning attitude and velocity together changes nothing that wheels or wings can sense.

        That direction among the errors depends on the nominal velocity, so the errors must follow each
        correction of it, δv += φ x Δv, or the constraints would seem to tell the heading. An invariant
        Kalman filter does the same by its choice of errors.
        """
        transition[:, ATTITUDE:GYRO_BIAS] -= transition[:, VELOCITY:ATTITUDE] @ skew(*self._corrected_mps)


@kernel
def _point(
    mean: Floats, quaternion: Floats, smoothed: Floats, lever_arm_m: Floats, ahead_s: float
) -> tuple[Floats, Floats]:
    """r + C l and v + C (ω x l), carried over the delay and ahead_s at the present rates."""
    reading, span_s = imu_errors.compensated(smoothed, mean), ahead_s + mean[DELAY]
    x_rad, y_rad, z_rad = reading[0] * span_s, reading[1] * span_s, reading[2] * span_s
    to_ecef = strapdown.rotation_matrix(strapdown.turned(quaternion, x_rad, y_rad, z_rad, True))
    midway = strapdown.rotation_matrix(strapdown.turned(quaternion, x_rad / 2, y_rad / 2, z_rad / 2, True))
    force, gravity = rotated(midway, reading[3:]), normal_gravity_ecef(mean)
    by_gyro_bias = strapdown.product(to_ecef, skew(lever_arm_m[0], lever_arm_m[1], lever_arm_m[2]))
    arm, (x_mps, y_mps, z_mps) = rotated(to_ecef, lever_arm_m), rotated(by_gyro_bias, reading)
    swing = -x_mps, -y_mps, -z_mps
    by_force, by_arm, by_swing = skew(*force), skew(*arm), skew(*swing)
    state, jacobian = np.empty(6), np.zeros((6, SIZE))
    for i in range(3):
        accel_mps2 = force[i] + gravity[i]
        state[i] = mean[i] + ahead_s * mean[VELOCITY + i] + accel_mps2 * span_s**2 / 2 + arm[i]
        state[3 + i] = mean[VELOCITY + i] + accel_mps2 * span_s + swing[i]
        jacobian[i, i] = jacobian[3 + i, VELOCITY + i] = 1.0
        jacobian[i, VELOCITY + i] = ahead_s
        jacobian[i, DELAY], jacobian[3 + i, DELAY] = accel_mps2 * span_s + swing[i], accel_mps2
        for j in range(3):
            jacobian[i, ATTITUDE + j] = -by_arm[i, j] - by_force[i, j] * span_s**2 / 2
            jacobian[3 + i, ATTITUDE + j] = -by_swing[i, j] - by_force[i, j] * span_s
            jacobian[i, GYRO_BIAS + j] = by_gyro_bias[i, j] * span_s
            jacobian[3 + i, GYRO_BIAS + j] = by_gyro_bias[i, j]
            jacobian[i, ACCEL_BIAS + j] = -midway[i, j] * span_s**2 / 2
            jacobian[3 + i, ACCEL_BIAS + j] = -midway[i, j] * span_s
    imu_errors.add_couplings(jacobian, reading)
    return state, jacobian
