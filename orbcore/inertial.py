"""Inertial sensor grades, and the gravity that an accelerometer feels."""

import math
from dataclasses import dataclass

import numpy as np

from orbcore.arrays import Floats, kernel
from orbcore.constants import EARTH_GM_M3PS2, EARTH_RADIUS_M, EARTH_RATE_RADPS, STANDARD_GRAVITY_MPS2

_DEGREE_PER_HOUR_RADPS = math.radians(1) / 3600
_MICRO_G_MPS2 = 1e-6 * STANDARD_GRAVITY_MPS2
# J1 to J6 of the WGS 84 level ellipsoid, which differ a little from those of the real Earth.
_NORMAL_ZONALS = (0.0, 1.082629821313e-3, 0.0, -2.37091120053e-6, 0.0, 6.08346499e-9)


@dataclass(frozen=True)
class ImuGrade:
    """For each axis, the density of the white noise and the standard deviations of the other errors."""

    gyro_bias_radps: float
    gyro_noise_radps_rthz: float
    accel_bias_mps2: float
    accel_noise_mps2_rthz: float
    scale_sigma: float = 0.0  # As a fraction of the reading.
    misalignment_rad: float = 0.0  # Of each axis towards each other one.


IMU_GRADES = {
    "tactical": ImuGrade(
        gyro_bias_radps=1.5 * _DEGREE_PER_HOUR_RADPS,
        gyro_noise_radps_rthz=1.5 * _DEGREE_PER_HOUR_RADPS,
        accel_bias_mps2=100 * _MICRO_G_MPS2,
        accel_noise_mps2_rthz=110 * _MICRO_G_MPS2,
        scale_sigma=3e-4,
        misalignment_rad=3e-4,
    ),
    "mems": ImuGrade(
        gyro_bias_radps=100 * _DEGREE_PER_HOUR_RADPS,
        gyro_noise_radps_rthz=12.6 * _DEGREE_PER_HOUR_RADPS,
        accel_bias_mps2=2000 * _MICRO_G_MPS2,
        accel_noise_mps2_rthz=140 * _MICRO_G_MPS2,
        scale_sigma=5e-3,
        misalignment_rad=3e-3,
    ),
}


@kernel
def normal_gravity_ecef(position_ecef_m: Floats) -> Floats:
    """WGS 84 normal gravity in m/s², centrifugal term included: it points down along the plumb line.

    A zonal series needs no geodetic coordinates, and holds at any height and at the poles.
    """
    x, y, z = position_ecef_m[0], position_ecef_m[1], position_ecef_m[2]
    radius = math.sqrt(x * x + y * y + z * z)
    sine = z / radius
    radial, polar, scale = 1.0, 0.0, 1.0
    previous, legendre, slope = 1.0, sine, 1.0  # P(n - 1), P(n) and P'(n).
    for index, zonal in enumerate(_NORMAL_ZONALS):
        n = index + 1
        scale *= EARTH_RADIUS_M / radius
        next_slope = (n + 1) * legendre + sine * slope
        radial -= zonal * scale * next_slope
        polar += zonal * scale * slope
        previous, legendre, slope = (
            legendre,
            ((2 * n + 1) * sine * legendre - n * previous) / (n + 1),
            next_slope,
        )
    central = -EARTH_GM_M3PS2 / radius**2
    outward = central * radial / radius + EARTH_RATE_RADPS**2
    return np.array([outward * x, outward * y, central * (radial * sine + polar)])
