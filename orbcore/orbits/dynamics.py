"""Two-body and J2 motion in ECEF. A state is position in metres, then velocity in m/s."""

import numpy as np

from orbcore.arrays import Floats, Vector, kernel
from orbcore.constants import EARTH_GM_M3PS2, EARTH_RADIUS_M, EARTH_RATE_RADPS

_MAX_STEP_S = 5.0  # Keeps the integration error under a millimetre per pass.


@kernel
def acceleration_mps2(state: Floats, j2: float) -> Vector:
    """Gravitation, with the centrifugal and Coriolis terms of the turning frame."""
    x, y, z = state[0], state[1], state[2]
    radius2 = x * x + y * y + z * z
    central = -EARTH_GM_M3PS2 / (radius2 * np.sqrt(radius2))
    oblate = 1.5 * j2 * EARTH_RADIUS_M**2 / radius2
    equatorial = central * (1 + oblate * (1 - 5 * z * z / radius2))
    return (
        (equatorial + EARTH_RATE_RADPS**2) * x + 2 * EARTH_RATE_RADPS * state[4],
        (equatorial + EARTH_RATE_RADPS**2) * y - 2 * EARTH_RATE_RADPS * state[3],
        (equatorial + 2 * central * oblate) * z,
    )


@kernel
def propagate(state: Floats, duration_s: float, j2: float) -> Floats:
    """The state after a time, which may be negative, by fourth-order Runge-Kutta."""
    steps = int(abs(duration_s) / _MAX_STEP_S) + 1
    step_s = duration_s / steps
    result, start, trial = state.copy(), state.copy(), state.copy()
    for _ in range(steps):
        for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
            slope = (trial[3], trial[4], trial[5], *acceleration_mps2(trial, j2))
            for i in range(6):
                result[i] += weight * step_s * slope[i]
                trial[i] = start[i] + reach * step_s * slope[i]
        for i in range(6):
            start[i] = trial[i] = result[i]
    return result


@kernel
def transition(state: Floats, duration_s: float, j2: float) -> Floats:
    """The 6 x 6 derivative of propagate() by the starting state."""
    jacobian = np.empty((6, 6))
    for column in range(6):
        # Over a pass the motion is so nearly linear that a wide central difference is exact to 1e-9.
        nudge = 100.0 if column < 3 else 0.1
        above, below = state.copy(), state.copy()
        above[column] += nudge
        below[column] -= nudge
        above, below = propagate(above, duration_s, j2), propagate(below, duration_s, j2)
        for row in range(6):
            jacobian[row, column] = (above[row] - below[row]) / (2 * nudge)
    return jacobian


def inertial_velocity_mps(state: Floats) -> Floats:
    """The velocity against the stars, along the ECEF axes of this instant."""
    return state[3:] + EARTH_RATE_RADPS * np.array([-state[1], state[0], 0.0])


def rac_from_ecef(state: Floats) -> Floats:
    """The rotation whose rows are the radial, along-track and cross-track directions."""
    radial = state[:3] / np.linalg.norm(state[:3])
    velocity = inertial_velocity_mps(state)
    along = velocity - (velocity @ radial) * radial
    along /= np.linalg.norm(along)
    (a, b, c), (d, e, f) = radial.tolist(), along.tolist()
    return np.array([[a, b, c], [d, e, f], [b * f - c * e, c * d - a * f, a * e - b * d]])
