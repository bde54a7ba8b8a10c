"""The line of sight from an antenna to a satellite, shared by the filter and the batch solver."""

import numpy as np

from orbcore.arrays import Floats, Vector, kernel
from orbcore.atmosphere import troposphere_delay_m
from orbcore.constants import EARTH_GM_M3PS2, EARTH_J2, EARTH_RATE_RADPS, SPEED_OF_LIGHT_MPS
from orbcore.orbits.dynamics import acceleration_mps2, propagate

GRADIENT_SPAN_M = 1e6  # The ionosphere's gradients are in TECU over this distance.

_troposphere_delay_m = kernel(troposphere_delay_m)


@kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _plus(a: Vector, scale: float, b: Vector) -> Vector:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@kernel
def _times(scale: float, a: Vector) -> Vector:
    return scale * a[0], scale * a[1], scale * a[2]


@kernel
def _vector(values: Floats, start: int) -> Vector:
    return values[start], values[start + 1], values[start + 2]


@kernel
def _inertial_velocity(state: Floats) -> Vector:
    return _plus(_vector(state, 3), EARTH_RATE_RADPS, (-state[1], state[0], 0.0))


@kernel
def line_of_sight(satellite: Floats, antenna: Floats) -> tuple[float, float, float, Floats]:
    """Range, range rate and range acceleration, given both ECEF states at the instant of reception.

    The signal left one light time earlier, while the Earth turned. Range rate is positive when receding.
    Last comes the Jacobian (2, 6) of range and range rate by the satellite's state; by the antenna's, it is
    the negative.
    """
    position, velocity = _vector(satellite, 0), _inertial_velocity(satellite)
    gravity = _times(-EARTH_GM_M3PS2 / _dot(position, position) ** 1.5, position)
    line = instant_line = _plus(position, -1.0, _vector(antenna, 0))
    light_s = 0.0
    for _ in range(2):
        light_s = np.sqrt(_dot(line, line)) / SPEED_OF_LIGHT_MPS
        line = _plus(instant_line, -light_s, _plus(velocity, -light_s / 2, gravity))
    range_m = np.sqrt(_dot(line, line))
    direction = _times(1 / range_m, line)

    velocity = _plus(velocity, -light_s, gravity)
    separating_mps = _dot(direction, _plus(velocity, -1.0, _inertial_velocity(antenna)))
    rate_mps = separating_mps / (1 + _dot(direction, velocity) / SPEED_OF_LIGHT_MPS)

    relative = _plus(_vector(satellite, 3), -1.0, _vector(antenna, 3))
    turning = _times(1 / range_m, _plus(relative, -_dot(direction, relative), direction))
    accel_mps2 = _dot(turning, relative) + _dot(direction, acceleration_mps2(satellite, EARTH_J2))
    jacobian = np.zeros((2, 6))
    for i in range(3):
        jacobian[0, i] = jacobian[1, 3 + i] = direction[i]
        jacobian[1, i] = turning[i]
    return range_m, rate_mps, accel_mps2, jacobian


@kernel
def lines_of_sight(satellites: Floats, ahead_s: Floats, antenna: Floats) -> tuple[Floats, Floats, Floats]:
    """Range rate, range acceleration and the Jacobian (n, 6) of range rate, for states (n, 6) moved on."""
    count = len(satellites)
    rates_mps, accels_mps2, jacobians = np.empty(count), np.empty(count), np.empty((count, 6))
    for n in range(count):
        state = propagate(satellites[n], ahead_s[n], EARTH_J2) if ahead_s[n] else satellites[n]
        _, rates_mps[n], accels_mps2[n], jacobian = line_of_sight(state, antenna)
        for i in range(6):
            jacobians[n, i] = jacobian[1, i]
    return rates_mps, accels_mps2, jacobians


@kernel
def slant(
    antenna: Floats, height_m: float, jacobian: Floats, enu: Floats, origin_m: Floats, shell_m: float
) -> Floats:
    """What a line of sight crosses (first row) and how fast that changes (second row), given its Jacobian.

    The columns are the troposphere's delay in metres, and the slant TEC for one unit of vertical TEC at the
    origin, of its eastward gradient and of its northward gradient, on a thin shell of radius shell_m.
    """
    half_step_s = 0.1
    site = _vector(antenna, 0)
    crossed = np.zeros((2, 4))
    for sign in (-1.0, 1.0):
        direction = _plus(_vector(jacobian[0], 0), sign * half_step_s, _vector(jacobian[1], 0))
        direction = _times(_dot(direction, direction) ** -0.5, direction)
        along_m = _dot(site, direction)
        half_chord_m = np.sqrt(along_m**2 + shell_m**2 - _dot(site, site))
        pierce_m = _plus(_plus(site, half_chord_m - along_m, direction), -1.0, _vector(origin_m, 0))
        obliquity = shell_m / half_chord_m
        values = (
            _troposphere_delay_m(_dot(direction, _vector(enu[2], 0)), height_m),
            obliquity,
            obliquity * _dot(pierce_m, _vector(enu[0], 0)) / GRADIENT_SPAN_M,
            obliquity * _dot(pierce_m, _vector(enu[1], 0)) / GRADIENT_SPAN_M,
        )
        for i in range(4):
            crossed[0, i] += values[i] / 2
            crossed[1, i] += sign * values[i] / (2 * half_step_s)
    return crossed
