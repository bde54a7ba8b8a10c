"""The track as it looks with hindsight."""

import msgspec
import numpy as np

from navfilter.kalman.estimator import Estimator
from orbcore.arrays import Floats, as_vector
from orbcore.frames import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from orbcore.messages.navigation import Solution

_WRAP_DEG = np.array([180.0, 180.0, 0.0])  # Heading runs from 0 to 360.
_ROUNDING = 1e-6  # Of a variance: what a difference of two is good to, after a cold start and a base's phase.


def smooth(estimator: Estimator) -> list[Solution]:
    """Each solution on the estimator's tape, corrected by all that came after it."""
    assert estimator.tape
    track = [
        _corrected(msgspec.msgpack.decode(note, type=Solution), correction, loss)
        for note, correction, loss in estimator.tape.smooth(len(estimator.error))
    ]
    return track[::-1]


def _corrected(solution: Solution, correction: Floats, loss: Floats) -> Solution:
    """The correction, and the covariance that is lost, are of ENU position, ENU velocity and attitude."""
    position_m = ecef_from_geodetic(solution.lat_deg, solution.lon_deg, solution.height_m)
    lat_deg, lon_deg, height_m = map(
        float, geodetic_from_ecef(position_m + correction[:3] @ enu_from_ecef(position_m))
    )
    attitude_sigmas_rad = np.radians(solution.attitude_sigma_deg or (0.0, 0.0, 0.0))
    before = np.concatenate([solution.sigma_enu_m, solution.velocity_sigma_enu_mps, attitude_sigmas_rad])
    variances = (1 + _ROUNDING) * before**2 - np.diagonal(loss)
    sigmas = np.sqrt(np.maximum(variances, _ROUNDING * before**2))
    east_north = solution.east_north_correlation * before[0] * before[1] - loss[0, 1]
    is_ellipse = variances[:3].min() >= 0 and east_north**2 <= variances[0] * variances[1]
    attitude_deg = solution.attitude_deg and solution.attitude_deg + np.degrees(correction[6:])
    return msgspec.structs.replace(
        solution,
        trusted=solution.trusted and bool(is_ellipse),
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        height_m=height_m,
        sigma_enu_m=as_vector(sigmas[:3]),
        east_north_correlation=float(np.clip(east_north / (sigmas[0] * sigmas[1] or 1), -1, 1)),
        velocity_enu_mps=as_vector(solution.velocity_enu_mps + correction[3:6]),
        velocity_sigma_enu_mps=as_vector(sigmas[3:6]),
        attitude_deg=None
        if attitude_deg is None
        else as_vector((attitude_deg + _WRAP_DEG) % 360 - _WRAP_DEG),
        attitude_sigma_deg=solution.attitude_sigma_deg and as_vector(np.degrees(sigmas[6:])),
    )
