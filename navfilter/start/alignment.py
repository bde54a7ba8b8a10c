"""The first attitude, from the path that the IMU felt and the path that GNSS saw."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from navfilter.states.inertial import NED_FROM_ENU
from navfilter.states.strapdown import felt_path
from orbcore.arrays import Floats
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.inertial import normal_gravity_ecef
from orbcore.messages.sensors import GnssFix
from orbcore.timescale import NS_PER_S

_MIN_FIXES = 6


@dataclass(frozen=True)
class Alignment:
    to_ecef: Floats  # The vehicle's attitude at the first sample.
    heading_sigma_rad: float
    misfit: float = 0.0  # The share of the manoeuvre that the best attitude leaves unexplained.


def align_by_motion(
    start_ns: int, times_s: Floats, readings: Floats, fixes: Sequence[GnssFix]
) -> Alignment | None:
    """Wahba's problem on r(t) - g t^2 / 2 = r0 + v0 t + C x (specific force integrated twice).

    Gravity gives the tilt. Heading needs a change of acceleration, since a steady one looks like more tilt.
    readings (n, 6) are angular rate and specific force in the vehicle's axes, times_s after start_ns.
    """
    fix_times_s = np.array([(fix.time_ns - start_ns) / NS_PER_S for fix in fixes])
    within = (fix_times_s >= times_s[0]) & (fix_times_s <= times_s[-1] + 0.05)
    if within.sum() < _MIN_FIXES:
        return None
    lat_deg, lon_deg, height_m, sigma_m = np.array(
        [(f.lat_deg, f.lon_deg, f.height_m, f.sigma_m) for f in fixes]
    )[within].T
    fix_times_s, positions_m = fix_times_s[within], ecef_from_geodetic(lat_deg, lon_deg, height_m)
    gravity_mps2 = normal_gravity_ecef(positions_m[0])
    seen_m = positions_m - positions_m[0] - np.outer(fix_times_s**2 / 2, gravity_mps2)
    path_m = felt_path(times_s, readings[:, :3].copy(), readings[:, 3:].copy())
    felt_m = np.column_stack([np.interp(fix_times_s, times_s, axis) for axis in path_m.T])

    u, _, vt = np.linalg.svd(_detrended(seen_m, fix_times_s, 1).T @ _detrended(felt_m, fix_times_s, 1))
    to_ecef = u @ np.diag([1.0, 1.0, np.linalg.det(u @ vt)]) @ vt
    level = enu_from_ecef(positions_m[0])[:2].T
    seen_m, felt_m = (
        _detrended(seen_m, fix_times_s, 2) @ level,
        _detrended(felt_m, fix_times_s, 2) @ to_ecef.T @ level,
    )
    seen, felt, missed = (float(np.linalg.norm(each)) for each in (seen_m, felt_m, seen_m - felt_m))
    expected = float(np.sqrt(2 * np.sum(sigma_m**2)))
    # What is missed beyond the noise is smooth, so it does not average out over the fixes.
    error_m = np.hypot(np.sqrt(np.mean(sigma_m**2)), np.sqrt(max(missed**2 - 2 * expected**2, 0.0)) / 2)
    misfit = missed / max(seen, felt) if max(seen, felt) > max(3 * expected, 10.0) else 0.0
    # A centimetre of RTK must not find a heading in what is only the gyros' drift.
    return Alignment(to_ecef, max(float(error_m), 0.1) / max(min(seen, felt), 1e-9), misfit)


def align_at_rest(
    position_ecef_m: Floats, force_mps2: Floats, heading_rad: float, sigma_rad: float
) -> Alignment:
    """Level by gravity, with a heading that the user gave."""
    forward, right, down = force_mps2
    angles_rad = np.arctan2(-right, -down), np.arctan2(forward, np.hypot(right, down)), heading_rad
    to_ned = Rotation.from_euler("xyz", angles_rad).as_matrix()
    return Alignment((NED_FROM_ENU @ enu_from_ecef(position_ecef_m)).T @ to_ned, sigma_rad)


def _detrended(values: Floats, times_s: Floats, degree: int) -> Floats:
    basis, _ = np.linalg.qr(np.vander(times_s - times_s.mean(), degree + 1))
    return values - basis @ (basis.T @ values)
