"""Strapdown integration in ECEF. Quaternions are (x, y, z, w), and turn the vehicle's axes into ECEF."""

import numpy as np

from orbcore.arrays import Floats, kernel
from orbcore.constants import EARTH_GM_M3PS2, EARTH_RATE_RADPS
from orbcore.inertial import normal_gravity_ecef

# Where each error lies. Attitude is a small rotation in ECEF: true = exp(error) x nominal.
POSITION, VELOCITY, ATTITUDE, GYRO_BIAS, ACCEL_BIAS, SIZE = 0, 3, 6, 9, 12, 15
LONGEST_SAMPLE_S = 0.25  # Beyond this there is a gap, and nothing is known of the motion within it.
_JACOBIAN_STEP_S = 0.03  # The errors' transition is second order, and is brought up to date this often.


@kernel
def turned(quaternion: Floats, x_rad: float, y_rad: float, z_rad: float, in_body: bool) -> Floats:
    """The attitude after a rotation vector, given in the body's axes or in the outer frame's."""
    angle = np.sqrt(x_rad**2 + y_rad**2 + z_rad**2)
    scale = np.sin(angle / 2) / angle if angle > 1e-12 else 0.5
    turn = (scale * x_rad, scale * y_rad, scale * z_rad, np.cos(angle / 2))
    held = (quaternion[0], quaternion[1], quaternion[2], quaternion[3])
    (ax, ay, az, aw), (bx, by, bz, bw) = (held, turn) if in_body else (turn, held)
    x, y = aw * bx + ax * bw + ay * bz - az * by, aw * by - ax * bz + ay * bw + az * bx
    z, w = aw * bz + ax * by - ay * bx + az * bw, aw * bw - ax * bx - ay * by - az * bz
    norm = np.sqrt(x * x + y * y + z * z + w * w)
    return np.array([x / norm, y / norm, z / norm, w / norm])


@kernel
def rotation_matrix(quaternion: Floats) -> Floats:
    x, y, z, w = quaternion[0], quaternion[1], quaternion[2], quaternion[3]
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )


@kernel
def skew(x: float, y: float, z: float) -> Floats:
    """The matrix of the cross product with a vector."""
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


@kernel
def increments(
    samples: Floats, step_s: float, latest: Floats, borrowed: Floats, at_rest: Floats
) -> tuple[Floats, float, Floats]:
    """Rows of a duration, an angle and a velocity that cover a step, from rows of a time and six readings.

    A step seldom ends on a sample. The latest is held to the end, and once the next has come, the rest of
    that interval makes the whole a trapezoid again. latest and borrowed carry that over, and are updated in
    place. Also returns the seconds spent in gaps, and the variances of velocity and angle that the changes
    between samples would add if they were white noise.
    """
    rows = np.zeros((len(samples) + 2 + int(step_s / LONGEST_SAMPLE_S), 7))
    count, now_s, blind_s, roughness = 0, 0.0, 0.0, np.zeros(2)
    for n in range(len(samples) + 1):
        holding = n == len(samples)
        sample = latest if holding else samples[n]
        end_s = step_s if holding else sample[0]
        span_s = end_s - latest[0]
        if span_s <= 0:
            continue
        gap = span_s > LONGEST_SAMPLE_S
        blind_s += gap * max(end_s - now_s, 0.0)
        while True:
            piece_s = min(max(end_s - now_s, 0.0), LONGEST_SAMPLE_S)
            rows[count, 0] = piece_s
            for i in range(6):
                whole = (latest[1 + i] + sample[1 + i]) / 2 * span_s
                rows[count, 1 + i] = at_rest[i] * piece_s if gap else whole - borrowed[i]
                borrowed[i] = borrowed[i] + rows[count, 1 + i] if holding else 0.0
                if not gap:
                    roughness[1 - i // 3] += ((sample[1 + i] - latest[1 + i]) * span_s) ** 2 / 6
            count, now_s = count + 1, now_s + piece_s
            if end_s - now_s < 1e-12:
                break
        if not holding:
            for i in range(7):
                latest[i] = sample[i]
    latest[0] -= step_s
    return rows[:count], blind_s, roughness


@kernel
def integrate(
    motion: Floats, quaternion: Floats, steps: Floats, psds: Floats
) -> tuple[Floats, Floats, Floats]:
    """Move position and velocity on in place; return the attitude, and the errors' transition and noise.

    Each row of steps is a duration, an angle (3) and a velocity (3), with the biases taken out. psds has
    the density of the white noise that drives each error.
    """
    transition, noise = np.eye(SIZE), np.zeros((SIZE, SIZE))
    gathered_s, gathered_mps = 0.0, np.zeros(3)
    for row in range(len(steps)):
        step_s, half_x, half_y, half_z = (
            steps[row, 0],
            steps[row, 1] / 2,
            steps[row, 2] / 2,
            steps[row, 3] / 2,
        )
        half_earth_rad = -EARTH_RATE_RADPS * step_s / 2
        quaternion = turned(turned(quaternion, half_x, half_y, half_z, True), 0.0, 0.0, half_earth_rad, False)
        to_ecef = rotation_matrix(quaternion)
        quaternion = turned(turned(quaternion, half_x, half_y, half_z, True), 0.0, 0.0, half_earth_rad, False)

        gravity = normal_gravity_ecef(motion)
        coriolis = (2 * EARTH_RATE_RADPS * motion[4], -2 * EARTH_RATE_RADPS * motion[3], 0.0)
        for i in range(3):
            felt_mps = (
                to_ecef[i, 0] * steps[row, 4] + to_ecef[i, 1] * steps[row, 5] + to_ecef[i, 2] * steps[row, 6]
            )
            gained_mps = felt_mps + (gravity[i] + coriolis[i]) * step_s
            motion[i] += (motion[3 + i] + gained_mps / 2) * step_s
            motion[3 + i] += gained_mps
            gathered_mps[i] += felt_mps
        gathered_s += step_s
        if gathered_s >= _JACOBIAN_STEP_S or row == len(steps) - 1:
            step = _error_step(motion, to_ecef, gathered_mps, gathered_s)
            _add_diagonal(noise, psds, gathered_s / 2)
            transition, noise = step @ transition, step @ noise @ step.T
            _add_diagonal(noise, psds, gathered_s / 2)
            gathered_s, gathered_mps = 0.0, np.zeros(3)
    return quaternion, transition, noise


@kernel
def _add_diagonal(matrix: Floats, values: Floats, scale: float) -> None:
    for i in range(len(values)):
        matrix[i, i] += scale * values[i]


@kernel
def _error_step(motion: Floats, to_ecef: Floats, felt_mps: Floats, step_s: float) -> Floats:
    radius2 = motion[0] ** 2 + motion[1] ** 2 + motion[2] ** 2
    felt, earth = skew(felt_mps[0], felt_mps[1], felt_mps[2]), skew(0.0, 0.0, EARTH_RATE_RADPS * step_s)
    rates = np.zeros((SIZE, SIZE))
    for i in range(3):
        rates[POSITION + i, VELOCITY + i] = step_s
        for j in range(3):
            tidal = 3 * motion[i] * motion[j] / radius2 - (i == j)
            rates[VELOCITY + i, POSITION + j] = EARTH_GM_M3PS2 / radius2**1.5 * tidal * step_s
            rates[VELOCITY + i, VELOCITY + j] = -2 * earth[i, j]
            rates[VELOCITY + i, ATTITUDE + j] = -felt[i, j]
            rates[ATTITUDE + i, ATTITUDE + j] = -earth[i, j]
            rates[VELOCITY + i, ACCEL_BIAS + j] = rates[ATTITUDE + i, GYRO_BIAS + j] = -to_ecef[i, j] * step_s
    step = rates @ rates
    for i in range(SIZE):
        for j in range(SIZE):
            step[i, j] = (i == j) + rates[i, j] + step[i, j] / 2
    return step


@kernel
def felt_path(times_s: Floats, gyro_radps: Floats, accel_mps2: Floats) -> Floats:
    """Specific force integrated twice, in the axes that the vehicle had at the first sample."""
    quaternion = np.array([0.0, 0.0, 0.0, 1.0])
    path_m, velocity_mps = np.zeros((len(times_s), 3)), np.zeros(3)
    for n in range(1, len(times_s)):
        step_s = times_s[n] - times_s[n - 1]
        quaternion = turned(
            quaternion, gyro_radps[n, 0] * step_s, gyro_radps[n, 1] * step_s, gyro_radps[n, 2] * step_s, True
        )
        to_start = rotation_matrix(quaternion)
        for i in range(3):
            gained_mps = step_s * (
                to_start[i, 0] * accel_mps2[n, 0]
                + to_start[i, 1] * accel_mps2[n, 1]
                + to_start[i, 2] * accel_mps2[n, 2]
            )
            path_m[n, i] = path_m[n - 1, i] + (velocity_mps[i] + gained_mps / 2) * step_s
            velocity_mps[i] += gained_mps
    return path_m
