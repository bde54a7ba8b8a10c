"""Strapdown integration in ECEF. Quaternions are (x, y, z, w), and turn the vehicle's axes into ECEF.

The kernels spell out their loops, since Numba takes seconds to compile each array expression.
"""

import numpy as np

from orbcore.arrays import Floats, Vector, kernel
from orbcore.constants import EARTH_GM_M3PS2, EARTH_RATE_RADPS
from orbcore.inertial import normal_gravity_ecef

# Where each error lies. Attitude is a small rotation in ECEF: true = exp(error) x nominal.
POSITION, VELOCITY, ATTITUDE, GYRO_BIAS, ACCEL_BIAS = 0, 3, 6, 9, 12
GYRO_SCALE, ACCEL_SCALE, MISALIGNMENT, DELAY, DELAY_RATE, SIZE = 15, 18, 21, 30, 31, 32
# From GYRO_SCALE to DELAY, each state is the share of one reading (second) that is in another (first).
# Readings 0 to 2 are the gyros'. The accelerometers define the axes, so they have three misalignments.
COUPLINGS = np.array(
    [(n, n) for n in range(6)] + [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1), (3, 4), (5, 3), (5, 4)]
)
LONGEST_SAMPLE_S = 0.25  # Beyond this there is a gap, and nothing is known of the motion within it.
_JACOBIAN_STEP_S = 0.045  # The errors' transition is second order, and is brought up to date this often.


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
    return np.array((x / norm, y / norm, z / norm, w / norm))


@kernel
def rotation_matrix(quaternion: Floats) -> Floats:
    x, y, z, w = quaternion[0], quaternion[1], quaternion[2], quaternion[3]
    return np.array(
        (
            (1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
            (2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
            (2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
        )
    )


@kernel
def skew(x: float, y: float, z: float) -> Floats:
    """The matrix of the cross product with a vector."""
    return np.array(((0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0)))


@kernel
def increments(
    samples: Floats, step_s: float, latest: Floats, borrowed: Floats, at_rest: Floats
) -> tuple[Floats, float]:
    """Rows of a duration, an angle and a velocity that cover a step, from rows of a time and six readings.

    A step seldom ends on a sample. The latest is held to the end, and once the next has come, the rest of
    that interval makes the whole a trapezoid again. latest and borrowed carry that over, and are updated in
    place. Also returns the seconds spent in gaps.
    """
    rows = np.zeros((len(samples) + 2 + int(step_s / LONGEST_SAMPLE_S), 7))
    count, now_s, blind_s = 0, 0.0, 0.0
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
            count, now_s = count + 1, now_s + piece_s
            if end_s - now_s < 1e-12:
                break
        if not holding:
            for i in range(7):
                latest[i] = sample[i]
    latest[0] -= step_s
    return rows[:count], blind_s


@kernel
def integrate(
    motion: Floats, quaternion: Floats, steps: Floats, psds: Floats
) -> tuple[Floats, Floats, Floats]:
    """Move position and velocity on in place; return the attitude, and the errors' transition and noise.

    dv/dt = C f + g - 2 Ω x v and dC/dt = C [ω x] - [Ω x] C, with C taken at the middle of each step (Groves,
    Principles of GNSS, Inertial, and Multisensor Integrated Navigation Systems: the ECEF equations).
    Each row of steps is a duration, an angle (3) and a velocity (3), compensated. psds has the density of
    the white noise that drives each error; those of velocity and attitude are along the vehicle's axes.
    """
    transition, noise = np.zeros((SIZE, SIZE)), np.zeros((SIZE, SIZE))
    for i in range(SIZE):
        transition[i, i] = 1.0
    start_mps, total_s = (motion[VELOCITY], motion[VELOCITY + 1], motion[VELOCITY + 2]), 0.0
    gathered = np.zeros(7)  # The steps since the errors' transition was last brought up to date.
    for row in range(len(steps)):
        step_s = steps[row, 0]
        half_x, half_y, half_z = steps[row, 1] / 2, steps[row, 2] / 2, steps[row, 3] / 2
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
        for i in range(7):
            gathered[i] += steps[row, i]
        if gathered[0] >= _JACOBIAN_STEP_S or row == len(steps) - 1:
            _propagate_errors(transition, noise, motion, quaternion, gathered, psds)
            total_s, gathered = total_s + gathered[0], np.zeros(7)
    _allow_for_delay(transition, noise, motion, start_mps, total_s)
    return quaternion, transition, noise


@kernel
def _propagate_errors(
    transition: Floats, noise: Floats, motion: Floats, quaternion: Floats, step: Floats, psds: Floats
) -> None:
    """Add a step that ends at this attitude. Only the first nine errors change, so only their rows do."""
    to_ecef = rotation_matrix(turned(quaternion, -step[1] / 2, -step[2] / 2, -step[3] / 2, True))
    change = _error_rates(motion, to_ecef, step)
    squared = product(change, change)
    for i in range(GYRO_BIAS):
        for j in range(SIZE):
            change[i, j] += squared[i, j] / 2
    moved = product(change, transition[:GYRO_BIAS])
    for i in range(GYRO_BIAS):
        for j in range(SIZE):
            transition[i, j] += moved[i, j] + (change[i, j] if j >= GYRO_BIAS else 0.0)

    _add_white_noise(noise, to_ecef, psds, step[0] / 2)
    moved = product(change, noise[:GYRO_BIAS])
    for i in range(GYRO_BIAS):
        for j in range(GYRO_BIAS):
            noise[i, j] += moved[i, j] + moved[j, i]
            for k in range(GYRO_BIAS):
                noise[i, j] += moved[i, k] * change[j, k]
    _add_white_noise(noise, to_ecef, psds, step[0] / 2)


@kernel
def _error_rates(motion: Floats, to_ecef: Floats, step: Floats) -> Floats:
    """The first nine rows of F x duration, where d(error)/dt = F error."""
    step_s, radius2 = step[0], motion[0] ** 2 + motion[1] ** 2 + motion[2] ** 2
    x_mps, y_mps, z_mps = rotated(to_ecef, step[4:])
    felt, earth = skew(x_mps, y_mps, z_mps), skew(0.0, 0.0, EARTH_RATE_RADPS * step_s)
    gradient = EARTH_GM_M3PS2 / radius2**1.5 * step_s
    rates = np.zeros((GYRO_BIAS, SIZE))
    for i in range(3):
        rates[POSITION + i, VELOCITY + i] = step_s
        for j in range(3):
            rates[VELOCITY + i, POSITION + j] = gradient * (3 * motion[i] * motion[j] / radius2 - (i == j))
            rates[VELOCITY + i, VELOCITY + j] = -2 * earth[i, j]
            rates[VELOCITY + i, ATTITUDE + j] = -felt[i, j]
            rates[ATTITUDE + i, ATTITUDE + j] = -earth[i, j]
            rates[VELOCITY + i, ACCEL_BIAS + j] = rates[ATTITUDE + i, GYRO_BIAS + j] = -to_ecef[i, j] * step_s
        for n in range(len(COUPLINGS)):
            into, source = COUPLINGS[n, 0], COUPLINGS[n, 1]
            driven = ATTITUDE if into < 3 else VELOCITY
            rates[driven + i, GYRO_SCALE + n] = -to_ecef[i, into % 3] * step[1 + source]
    return rates


@kernel
def _add_white_noise(noise: Floats, to_ecef: Floats, psds: Floats, step_s: float) -> None:
    for first in (VELOCITY, ATTITUDE):
        for i in range(3):
            for j in range(3):
                for k in range(3):
                    noise[first + i, first + j] += to_ecef[i, k] * to_ecef[j, k] * psds[first + k] * step_s
    for i in range(GYRO_BIAS, SIZE):
        noise[i, i] += psds[i] * step_s


@kernel
def _allow_for_delay(
    transition: Floats, noise: Floats, motion: Floats, start_mps: Vector, step_s: float
) -> None:
    """The position state is r + delay x v, so it gains delay x the change of velocity.

    With r itself as the state, each measurement would hold the product of two unknowns.
    """
    delay_s = motion[DELAY] + motion[DELAY_RATE] * step_s / 2
    motion[DELAY] += motion[DELAY_RATE] * step_s
    transition[DELAY, DELAY_RATE] = step_s
    for i in range(3):
        gained_mps = motion[VELOCITY + i] - start_mps[i]
        motion[i] += delay_s * gained_mps
        for j in range(SIZE):
            transition[i, j] += delay_s * (transition[VELOCITY + i, j] - (j == VELOCITY + i))
        transition[i, DELAY] += gained_mps
        transition[i, DELAY_RATE] += gained_mps * step_s / 2
        for j in range(GYRO_BIAS):
            noise[i, j] += delay_s * noise[VELOCITY + i, j]
        for j in range(GYRO_BIAS):
            noise[j, i] += delay_s * noise[j, VELOCITY + i]


@kernel
def product(left: Floats, right: Floats) -> Floats:
    """left[:, :len(right)] @ right, for a left that is small and sparse."""
    result = np.zeros((len(left), right.shape[1]))
    for i in range(len(left)):
        for k in range(len(right)):
            factor = left[i, k]
            if factor != 0:
                for j in range(right.shape[1]):
                    result[i, j] += factor * right[k, j]
    return result


@kernel
def rotated(matrix: Floats, vector: Floats) -> Vector:
    x, y, z = vector[0], vector[1], vector[2]
    return (
        matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z,
        matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z,
        matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z,
    )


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
