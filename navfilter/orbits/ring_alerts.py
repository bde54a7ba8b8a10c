"""An Iridium satellite's orbit from the positions in its ring alerts: among the elements, or without them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from orbcore.arrays import Floats
from orbcore.orbits.elements import Elements
from orbcore.signals import iridium

POSITION_SIGMA_M = 1300.0  # As measured on each axis. Rounding alone would give 1,155 m.

_SAME_SHELL_REVS_PER_DAY = 0.5
_MAX_OFF_TRACK_M = 15e3  # Where the planes cross, another satellite passes no nearer than 50 km.
_MAX_ALONG_TRACK_M = 1000e3  # A quarter of the way to the next in the plane.
_PERIOD_S = 86_400 / iridium.SHELL_MEAN_MOTION_REVS_PER_DAY
_SEARCH_STEPS = 120
_ITERATIONS = 5
_MAX_MEAN_CHI_SQUARE = 4.0
_DECISIVE_CHI_SQUARE = 30.0


class Match(NamedTuple):
    elements: Elements
    ahead_m: float  # How far along track the broadcast lies from the elements.


class ShellFit(NamedTuple):
    state: Floats  # ECEF position and velocity.
    node_sigma_rad: float
    chi_square: float


def identify(
    candidates: Iterable[Elements], time_ns: int, offsets_s: Floats, positions_m: Floats
) -> Match | None:
    """The satellite whose track passes through ECEF positions (n, 3), heard at time_ns + offsets_s."""
    matches = []
    for elements in candidates:
        shell_apart = elements.mean_motion_revs_per_day - iridium.SHELL_MEAN_MOTION_REVS_PER_DAY
        if abs(shell_apart) > _SAME_SHELL_REVS_PER_DAY:
            continue
        states = elements.states_ecef(time_ns, offsets_s)
        speed_mps = np.linalg.norm(states[0, 3:])
        ahead_m = np.median(np.sum((positions_m - states[:, :3]) * states[:, 3:], axis=1)) / speed_mps
        if np.median(np.linalg.norm(positions_m - states[:, :3], axis=1)) < _MAX_ALONG_TRACK_M:
            moved = elements.states_ecef(time_ns, offsets_s + ahead_m / speed_mps)
            if np.median(np.linalg.norm(positions_m - moved[:, :3], axis=1)) < _MAX_OFF_TRACK_M:
                matches.append(Match(elements, float(ahead_m)))
    return min(matches, key=lambda match: abs(match.ahead_m), default=None)


def fit_shell(time_ns: int, offsets_s: Floats, positions_m: Floats) -> ShellFit | None:
    """The state at time_ns on the constellation's own orbit through these positions.

    Every satellite in service flies the same mean elements, so there are two unknowns: the node's longitude
    Ω, and the time Δ by which the satellite is ahead of a reference one, r(t) = R_z(Ω) r_ref(t + Δ). One
    position fits a northbound and a southbound satellite, so there is no answer until another decides.
    """
    reference = Elements(
        "",
        0,
        time_ns,
        iridium.SHELL_MEAN_MOTION_REVS_PER_DAY,
        iridium.SHELL_ECCENTRICITY,
        iridium.SHELL_INCLINATION_DEG,
        0.0,
        iridium.SHELL_PERIGEE_DEG,
        0.0,
    )
    aheads_s = np.linspace(-_PERIOD_S / 2, _PERIOD_S / 2, _SEARCH_STEPS)
    around = reference.states_ecef(time_ns, offsets_s[0] + aheads_s)
    fits = []
    for leg in (around[:, 5] > 0, around[:, 5] <= 0):
        nearest = np.argmin(np.where(leg, np.abs(around[:, 2] - positions_m[0, 2]), np.inf))
        fits.append(_refined(reference, offsets_s, positions_m, aheads_s[nearest]))
    best, other = sorted(fits, key=lambda fit: fit.chi_square)
    same = np.linalg.norm(best.state[3:] - other.state[3:]) < 50
    decided = same or other.chi_square > best.chi_square + _DECISIVE_CHI_SQUARE
    return best if decided and best.chi_square < _MAX_MEAN_CHI_SQUARE * positions_m.size else None


def node_error(state: Floats, angle_rad: float) -> Floats:
    """What turning an orbit about the pole by a small angle does to its ECEF state."""
    return angle_rad * np.array([-state[1], state[0], 0.0, -state[4], state[3], 0.0])


def _refined(reference: Elements, offsets_s: Floats, positions_m: Floats, ahead_s: float) -> ShellFit:
    """Gauss-Newton on Δ. For each Δ, the best Ω is the phase of a sum in the equator's plane."""
    equatorial = positions_m[:, 0] + 1j * positions_m[:, 1]
    for _ in range(_ITERATIONS):
        states = reference.states_ecef(reference.epoch_ns, np.append(offsets_s, 0.0) + ahead_s)
        turn = np.vdot(states[:-1, 0] + 1j * states[:-1, 1], equatorial)
        cos, sin = turn.real / abs(turn), turn.imag / abs(turn)
        states = (states.reshape(-1, 3) @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]).reshape(-1, 6)
        by_node = np.cross([0.0, 0.0, 1.0], states[:-1, :3])
        design = np.column_stack([by_node.ravel(), states[:-1, 3:].ravel()]) / POSITION_SIGMA_M
        residuals = (positions_m - states[:-1, :3]).ravel() / POSITION_SIGMA_M
        # At the top of the orbit the two unknowns do the same, so a weak prior keeps the step finite.
        covariance = np.linalg.inv(design.T @ design + np.diag([1.0, 1e-4]))
        ahead_s += (covariance @ design.T @ residuals)[1]
    return ShellFit(states[-1], float(covariance[0, 0] ** 0.5), float(residuals @ residuals))
