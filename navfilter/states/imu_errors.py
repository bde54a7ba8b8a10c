"""The IMU's errors: true = (I - M) (reading - bias) + white noise, for the gyros and the accelerometers.

M has the scale factors on its diagonal and the misalignments off it, and is constant. The biases are random
walks. Groves, Principles of GNSS, Inertial, and Multisensor Integrated Navigation Systems, has this model.
"""

import numpy as np

from navfilter.settings import Settings
from navfilter.states import strapdown
from navfilter.states.strapdown import (
    ACCEL_BIAS,
    ATTITUDE,
    COUPLINGS,
    DELAY,
    DELAY_RATE,
    GYRO_BIAS,
    GYRO_SCALE,
    MISALIGNMENT,
    SIZE,
    VELOCITY,
    rotated,
    skew,
)
from orbcore.arrays import Floats, kernel
from orbcore.inertial import normal_gravity_ecef

_BIAS_TIME_S = 10_000.0  # A bias wanders by its own size in this time.
_DELAY_RATE_SIGMA = 2e-4  # A logger that keeps its own time: the real drive's gains 250 ppm.
_DELAY_PSD_S2PS = 1e-7  # Latency moves by some 20 ms in an hour.
_SECOND_ORDER_TIME_S = 1.0  # How long the error that the linear model leaves out keeps its sign.
_TILT_TIME_S = 200.0  # How long a tilt that nothing corrects keeps its size.


def prior_variances(settings: Settings) -> Floats:
    """The prior of the states from GYRO_BIAS on."""
    grade = settings.imu
    sigmas = [grade.gyro_bias_radps, grade.accel_bias_mps2, grade.scale_sigma, grade.misalignment_rad]
    sigmas += [settings.imu_delay_sigma_s, _DELAY_RATE_SIGMA if settings.imu_delay_sigma_s else 0.0]
    counts = np.diff([GYRO_BIAS, ACCEL_BIAS, GYRO_SCALE, MISALIGNMENT, DELAY, DELAY_RATE, SIZE])
    return np.repeat(sigmas, counts) ** 2


def grade_psds(settings: Settings) -> Floats:
    """The density of the white noise that drives each state, on a bench."""
    grade, psds = settings.imu, np.zeros(SIZE)
    psds[VELOCITY:ATTITUDE] = grade.accel_noise_mps2_rthz**2
    psds[ATTITUDE:GYRO_BIAS] = grade.gyro_noise_radps_rthz**2
    psds[GYRO_BIAS:ACCEL_BIAS] = grade.gyro_bias_radps**2 / _BIAS_TIME_S
    psds[ACCEL_BIAS:GYRO_SCALE] = grade.accel_bias_mps2**2 / _BIAS_TIME_S
    psds[DELAY] = _DELAY_PSD_S2PS if settings.imu_delay_sigma_s else 0.0
    return psds


@kernel
def compensate(steps: Floats, mean: Floats) -> None:
    """Take the IMU's errors out of rows of increments, in place."""
    unbiased = np.empty(6)
    for row in steps:
        for i in range(6):
            unbiased[i] = row[1 + i] = row[1 + i] - mean[GYRO_BIAS + i] * row[0]
        for n in range(len(COUPLINGS)):
            row[1 + COUPLINGS[n, 0]] -= mean[GYRO_SCALE + n] * unbiased[COUPLINGS[n, 1]]


@kernel
def compensated(reading: Floats, mean: Floats) -> Floats:
    second = np.empty((1, 7))
    second[0, 0] = 1.0
    for i in range(6):
        second[0, 1 + i] = reading[i]
    compensate(second, mean)
    return second[0, 1:]


@kernel
def at_rest(mean: Floats, quaternion: Floats) -> Floats:
    """What the IMU would read at a steady velocity and attitude."""
    to_ecef, gravity_mps2 = strapdown.rotation_matrix(quaternion), normal_gravity_ecef(mean)
    reading = np.zeros(6)
    for i in range(3):
        for j in range(3):
            reading[3 + i] -= to_ecef[j, i] * gravity_mps2[j]
    true = compensated(reading, mean)
    for i in range(6):
        reading[i] += reading[i] - true[i]
    return reading


@kernel
def noise_psds(
    by_grade: Floats, measured: Floats, quaternion: Floats, reading: Floats, attitude_covariance: Floats
) -> Floats:
    """The grade's noise or the measured, whichever is more, and what the linear model leaves out.

    That is φ x (φ x f) / 2, which counts when φ is degrees. Its part along f, |f| tilt² / 2, never changes
    sign, and an altimeter would take it for a measurement of the tilt.
    """
    x, y, z = rotated(strapdown.rotation_matrix(quaternion), reading[3:])
    force = skew(x, y, z)
    spread, total_rad2, across_m2ps4 = strapdown.product(force, attitude_covariance), 0.0, 0.0
    for i in range(3):
        total_rad2 += attitude_covariance[i, i]
        for j in range(3):
            across_m2ps4 += spread[i, j] * force[i, j]
    tilt_rad2 = across_m2ps4 / max(x * x + y * y + z * z, 1.0)
    psds = by_grade.copy()
    for i in range(3):
        psds[ATTITUDE + i] = max(psds[ATTITUDE + i], measured[i])
        psds[VELOCITY + i] = max(psds[VELOCITY + i], measured[3 + i])
        psds[VELOCITY + i] += total_rad2 * across_m2ps4 * _SECOND_ORDER_TIME_S
        psds[VELOCITY + i] += (reading[3 + i] * tilt_rad2 / 2) ** 2 * 2 * _TILT_TIME_S
    return psds


@kernel
def add_couplings(jacobian: Floats, reading: Floats) -> None:
    """A scale factor or a misalignment acts as a bias of one reading, in proportion to another."""
    for n in range(len(COUPLINGS)):
        for i in range(len(jacobian)):
            jacobian[i, GYRO_SCALE + n] = jacobian[i, GYRO_BIAS + COUPLINGS[n, 0]] * reading[COUPLINGS[n, 1]]
