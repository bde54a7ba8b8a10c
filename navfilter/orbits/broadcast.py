"""Broadcast states: the test that each must pass, and the J2 fit through them."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from orbcore.arrays import Floats
from orbcore.constants import EARTH_GM_M3PS2, EARTH_J2, EARTH_RADIUS_M
from orbcore.messages.receiver import Ephemeris
from orbcore.orbits import dynamics
from orbcore.timescale import NS_PER_S

VELOCITY_SIGMA_MPS = 0.2  # The broadcast velocity is biased against the positions.
_POSITION_SIGMA_M = 5.0
_MAX_CHECK_S = 120.0
_LOW_ORBIT_HEIGHTS_M = 200e3, 2000e3


def state_of(ephemeris: Ephemeris) -> Floats:
    return np.array(ephemeris.position_m + ephemeris.velocity_mps)


def is_plausible(ephemeris: Ephemeris) -> bool:
    """Whether the state is that of a low and nearly circular orbit."""
    state = state_of(ephemeris)
    radius_m = np.linalg.norm(state[:3])
    if not _LOW_ORBIT_HEIGHTS_M[0] < radius_m - EARTH_RADIUS_M < _LOW_ORBIT_HEIGHTS_M[1]:
        return False
    speed_ratio = np.linalg.norm(dynamics.inertial_velocity_mps(state)) / np.sqrt(EARTH_GM_M3PS2 / radius_m)
    return bool(abs(speed_ratio - 1) < 0.03)


def comparable(earlier: Ephemeris, later: Ephemeris) -> bool:
    return 0 < later.state_time_ns - earlier.state_time_ns <= _MAX_CHECK_S * NS_PER_S


def on_one_orbit(earlier: Ephemeris, later: Ephemeris) -> bool:
    apart_s = (later.state_time_ns - earlier.state_time_ns) / NS_PER_S
    miss = dynamics.propagate(state_of(earlier), apart_s, EARTH_J2) - state_of(later)
    return bool(np.linalg.norm(miss[:3]) < 50 + 0.5 * apart_s and np.linalg.norm(miss[3:]) < 0.5)


def agree(earlier: Ephemeris, later: Ephemeris) -> bool:
    """Whether two states from different instants lie on one orbit, and were heard as far apart."""
    delay_ns = (later.time_ns - earlier.time_ns) - (later.state_time_ns - earlier.state_time_ns)
    return comparable(earlier, later) and abs(delay_ns) < 2 * NS_PER_S and on_one_orbit(earlier, later)


class EphemerisValidator:
    """Passes the states that one station hears of one satellite, once a second state confirms them.

    The checksum lets some pairs of bit errors through, but two wrong states never lie on one orbit.
    """

    def __init__(self) -> None:
        self.refused = 0
        self._latest: Ephemeris | None = None
        self._unconfirmed: deque[Ephemeris] = deque(maxlen=4)

    def confirm(self, ephemeris: Ephemeris) -> list[Ephemeris]:
        """The states that can now be trusted: none, this one, or an earlier one and this one."""
        if self._latest and ephemeris.state_time_ns == self._latest.state_time_ns:
            return []  # The same packet on the satellite's other carrier.
        if not is_plausible(ephemeris):
            self.refused += 1
            return []
        if self._latest and agree(self._latest, ephemeris):
            confirmed = [ephemeris]
        elif partner := next((other for other in self._unconfirmed if agree(other, ephemeris)), None):
            confirmed = [partner, ephemeris]
        else:
            self._unconfirmed.append(ephemeris)
            return []
        known = {(each.state_time_ns, each.position_m, each.velocity_mps) for each in confirmed}
        self.refused += sum(
            (d.state_time_ns, d.position_m, d.velocity_mps) not in known for d in self._unconfirmed
        )
        self._unconfirmed.clear()
        self._latest = ephemeris
        return confirmed


def fit_orbit(ephemerides: Sequence[Ephemeris], time_ns: int) -> Floats:
    """The state at time_ns of the two-body + J2 orbit that passes closest to the broadcast positions."""
    offsets_s = [(each.state_time_ns - time_ns) / NS_PER_S for each in ephemerides]
    nearest = int(np.argmin(np.abs(offsets_s)))
    state = dynamics.propagate(state_of(ephemerides[nearest]), -offsets_s[nearest], EARTH_J2)
    # The velocities share one bias, so together they count as a single measurement.
    weights = np.repeat([1 / _POSITION_SIGMA_M, 1 / VELOCITY_SIGMA_MPS / np.sqrt(len(offsets_s))], 3)
    design = [weights[:, None] * dynamics.transition(state, offset_s, EARTH_J2) for offset_s in offsets_s]
    residuals = [
        weights * (state_of(each) - dynamics.propagate(state, offset_s, EARTH_J2))
        for each, offset_s in zip(ephemerides, offsets_s, strict=True)
    ]
    # The start is within metres, so one Gauss-Newton step is the answer.
    return state + np.linalg.lstsq(np.vstack(design), np.concatenate(residuals), rcond=None)[0]
