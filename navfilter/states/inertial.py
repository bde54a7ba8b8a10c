"""The motion model with an IMU."""

import numpy as np
from scipy.spatial.transform import Rotation

from navfilter.kalman.estimator import Terms
from navfilter.settings import Settings
from navfilter.states import strapdown
from navfilter.states.strapdown import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, SIZE, VELOCITY, skew
from navfilter.states.vehicle import Vehicle, VelocityRandomWalk
from orbcore.arrays import Floats
from orbcore.inertial import normal_gravity_ecef
from orbcore.messages.sensors import ImuSample
from orbcore.timescale import NS_PER_S

NED_FROM_ENU = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_LONGEST_SAMPLE_S = 0.25  # Beyond this there is a gap, and nothing is known of the motion within it.
_BLIND_TURN_PSD_RAD2PS = 0.05**2
_BIAS_TIME_S = 10_000.0  # A bias wanders by its own size in this time.
_VIBRATION_TIME_S = 1.0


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
        self._sampled_ns = time_ns
        self._settings = settings
        self._mounting = np.kron(np.eye(2), mounting_matrix(settings))
        self._lever_arm_m = np.array(settings.lever_arm_m)
        self._reading: Floats | None = None  # The latest angular rate and specific force.
        self._pending: list[tuple[int, Floats]] = []
        self._borrowed = np.zeros(
            7
        )  # What was integrated beyond the latest sample, on the guess that it held.

        self._vibration_psds = np.zeros(2)  # Of the accelerometers and of the gyros.

        grade = settings.imu
        noises = [0.0, grade.accel_noise_mps2_rthz**2, grade.gyro_noise_radps_rthz**2]
        self._psds = np.repeat(
            [*noises, grade.gyro_bias_radps**2 / _BIAS_TIME_S, grade.accel_bias_mps2**2 / _BIAS_TIME_S], 3
        )

    def take_imu(self, sample: ImuSample) -> None:
        if (
            sample.time_ns > (self._pending[-1][0] if self._pending else self._sampled_ns)
            or self._reading is None
        ):
            reading = self._mounting @ (sample.gyro_radps + sample.accel_mps2)
            if self._reading is None:
                self._reading = reading
            self._pending.append((sample.time_ns, reading))

    def correct(self, error: Floats) -> None:
        self.quaternion = strapdown.turned(self.quaternion, *error[ATTITUDE:GYRO_BIAS], False)
        self.mean = self.mean + error
        self.mean[ATTITUDE:GYRO_BIAS] = 0

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        increments, blind_s = self._increments(self.time_ns + round(step_s * NS_PER_S))
        increments[:, 1:] -= increments[:, :1] * self.mean[GYRO_BIAS:]
        psds = self._psds.copy()
        psds[VELOCITY:GYRO_BIAS] = np.maximum(psds[VELOCITY:GYRO_BIAS], np.repeat(self._vibration_psds, 3))
        self.in_gap = blind_s > 0
        if self.in_gap:
            psds[VELOCITY:ATTITUDE] += self._settings.horizontal_accel_psd_m2ps3 * blind_s / step_s
            psds[ATTITUDE:GYRO_BIAS] += _BLIND_TURN_PSD_RAD2PS * blind_s / step_s
        self.quaternion, transition, noise = strapdown.integrate(self.mean, self.quaternion, increments, psds)
        return transition, noise

    def antenna(self, ahead_s: float = 0.0) -> tuple[Floats, Floats]:
        state, jacobian = self.mean[:6].copy(), np.eye(6, SIZE)
        to_ecef = strapdown.rotation_matrix(self.quaternion)
        reading = (self._at_rest() if self._reading is None else self._reading) - self.mean[GYRO_BIAS:]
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

    def _at_rest(self) -> Floats:
        """What the IMU would read at a steady velocity and attitude."""
        force_mps2 = -normal_gravity_ecef(self.mean) @ strapdown.rotation_matrix(self.quaternion)
        return np.concatenate([np.zeros(3), force_mps2]) + self.mean[GYRO_BIAS:]

    def _increments(self, until_ns: int) -> tuple[Floats, float]:
        """Durations, angles and velocities up to a time, and how long the IMU was silent.

        A measurement seldom falls on a sample. The latest sample is held up to it, and once the next has
        come, the rest of that interval makes the whole a trapezoid again.
        """
        rows, jumps, blind_s = [], [], 0.0
        while True:
            due = bool(self._pending) and self._pending[0][0] <= until_ns
            end_ns, reading = self._pending.pop(0) if due else (until_ns, self._reading)
            span_s = (end_ns - self._sampled_ns) / NS_PER_S
            rest_s = span_s - self._borrowed[0]
            if self._reading is None or reading is None or span_s > _LONGEST_SAMPLE_S:
                pieces = int(rest_s / _LONGEST_SAMPLE_S) + 1
                row = rest_s * np.append(1.0, self._at_rest())
                rows += [row / pieces] * pieces
                blind_s += max(rest_s, 0.0)
            else:
                row = np.append(span_s, span_s / 2 * (self._reading + reading)) - self._borrowed
                rows.append(row)
                jumps += [reading - self._reading] * (due and span_s > 0)
            if not due:
                self._borrowed = self._borrowed + row
                self._note_vibration(jumps, self.seconds_to(until_ns))
                return np.array(rows), blind_s
            self._sampled_ns, self._reading, self._borrowed = end_ns, reading, np.zeros(7)

    def _note_vibration(self, jumps: list[Floats], elapsed_s: float) -> None:
        """A data sheet knows nothing of the engine. What changes from sample to sample counts as noise."""
        if jumps:
            gyro, accel = (
                np.square(jumps).reshape(-1, 2, 3).mean(axis=(0, 2))
                / 2
                * min(elapsed_s / len(jumps), _LONGEST_SAMPLE_S)
            )
            weight = min(elapsed_s / _VIBRATION_TIME_S, 1.0)
            self._vibration_psds += weight * (np.array([accel, gyro]) - self._vibration_psds)
