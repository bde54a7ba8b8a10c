"""The best orbit that the broadcasts or the elements offer for a satellite at a time."""

from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from navfilter.orbits import ring_alerts
from navfilter.orbits.broadcast import VELOCITY_SIGMA_MPS, comparable, fit_orbit, on_one_orbit
from navfilter.settings import Settings
from orbcore.arrays import Floats
from orbcore.constants import EARTH_RATE_RADPS
from orbcore.messages.receiver import Ephemeris, Observable
from orbcore.orbits import dynamics
from orbcore.orbits.elements import Catalog, Elements
from orbcore.timescale import NS_PER_DAY, NS_PER_S

OLDEST_ELEMENTS_DAYS = 14.0  # Beyond this the error along track can be too large to linearise.
_REACH_NS = 900 * NS_PER_S  # How far from a broadcast state its orbit is still used.
_FIT_STATES = 30
_KEPT_STATES = 500
_BROADCAST_START_SIGMA_M = 100.0  # Loose, since the filter goes on to take the same states as updates.
_MEAN_MOTION_RADPS = 1.06e-3
_MIN_VELOCITY_SIGMA_MPS = 0.03
_ORBITAL_SPEED_MPS = 7500.0
# How element errors grow with age, as sigmas. From the medians of Orbcomm's elements against later ones.
_AGEING_RAC_M_PER_DAY = np.array([45.0, 230.0, 185.0])
_DRAG_M_PER_DAY3 = 5.2
# The shell's own scatter. Along track and in the node it is loose: the same positions become updates.
_SHELL_SIGMA_RAC_M = np.array([450.0, 5000.0, 500.0])
_SHELL_VELOCITY_SIGMA_MPS = 0.6
_MIN_NODE_SIGMA_RAD, _MAX_NODE_SIGMA_RAD = 7e-4, 1e-2
_MATCH_SIGMAS = 3.5


class Timing(NamedTuple):
    """Whose clock stamped some bursts, and what is known of it."""

    radio: str
    ahead_ns: int  # Of UTC.
    sigma_s: float


@dataclass(frozen=True)
class OrbitPrior:
    state: Floats  # ECEF position and velocity.
    sigma_rac_m: Floats
    velocity_sigma_mps: float
    source: Literal["elements", "broadcast"]
    node_sigma_rad: float = 0.0
    elements: Elements | None = None  # The set that it comes from.

    def covariance(self) -> Floats:
        """An error along track is the same orbit flown early or late, so it turns the velocity too."""
        rac = dynamics.rac_from_ecef(self.state)
        radial_m, along_m, cross_m = self.sigma_rac_m
        velocity = dynamics.inertial_velocity_mps(self.state)
        turn_rate_radps = np.linalg.norm(velocity) / np.linalg.norm(self.state[:3])
        # Each row is one independent error: of the position, and of the velocity against the stars.
        errors = np.zeros((6, 6))
        errors[0] = radial_m * np.concatenate([rac[0], -turn_rate_radps * rac[1]])
        errors[1] = along_m * np.concatenate([rac[1], -turn_rate_radps * rac[0]])
        errors[2, :3] = cross_m * rac[2]
        errors[3:, 3:] = self.velocity_sigma_mps * np.eye(3)
        if self.source == "elements" or self.node_sigma_rad:
            # Mean elements know the period well, so in the plane the errors are mostly those of eccentricity.
            swing_mps = max(turn_rate_radps * radial_m, _MIN_VELOCITY_SIGMA_MPS)
            errors[3:, 3:] = np.array([swing_mps, swing_mps / 2, self.velocity_sigma_mps])[:, None] * rac
        for error in errors:
            error[3:] -= dynamics.inertial_velocity_mps(error) - error[3:]
        turned = ring_alerts.node_error(self.state, self.node_sigma_rad)
        return errors.T @ errors + np.outer(turned, turned)


class EphemerisStore:
    """All copies of a filter share one store."""

    def __init__(self, settings: Settings, catalog: Catalog | None = None) -> None:
        self._settings = settings
        self._catalog = catalog
        self._broadcast: dict[str, deque[Ephemeris]] = defaultdict(lambda: deque(maxlen=_KEPT_STATES))
        self._bursts: dict[tuple[str, str], deque[Observable]] = defaultdict(
            lambda: deque(maxlen=_FIT_STATES)
        )
        self._identified: dict[str, Elements] = {}  # By the name on the air.
        self.unmatched_s: dict[str, float] = {}  # How far ahead of its elements each such satellite flew.

    def __deepcopy__(self, _memo: object) -> Self:
        return self

    def add(self, ephemeris: Ephemeris) -> None:
        """Take a screened state, unless another station has brought it already."""
        states = self._broadcast[ephemeris.satellite]
        if states and ephemeris.state_time_ns <= states[-1].state_time_ns:
            return
        if states and comparable(states[-1], ephemeris) and not on_one_orbit(states[-1], ephemeris):
            states.clear()  # A manoeuvre or a leap second: no one orbit passes through both.
        states.append(ephemeris)

    def add_burst(self, radio: str, burst: Observable) -> None:
        if burst.satellite and burst.satellite_position_m:
            self._bursts[radio, burst.satellite].append(burst)

    def forget_bursts(self, radio: str) -> None:
        """For when its clock is set anew."""
        for key in [key for key in self._bursts if key[0] == radio]:
            del self._bursts[key]

    def prior(self, satellite: str, time_ns: int, timing: Timing | None = None) -> OrbitPrior | None:
        if timing and (timing.radio, satellite) in self._bursts:
            return self._from_bursts(satellite, time_ns, timing)
        if self._settings.broadcast:
            return self.from_broadcast(satellite, time_ns) or self.from_elements(satellite, time_ns)
        return self.from_elements(satellite, time_ns) or self.from_broadcast(satellite, time_ns)

    def from_broadcast(self, satellite: str, time_ns: int) -> OrbitPrior | None:
        near = [
            each
            for each in self._broadcast.get(satellite, ())
            if abs(each.state_time_ns - time_ns) < _REACH_NS
        ]
        if not near:
            return None
        near.sort(key=lambda each: abs(each.state_time_ns - time_ns))
        gap_s = abs(near[0].state_time_ns - time_ns) / NS_PER_S
        sigma_m = np.hypot(_BROADCAST_START_SIGMA_M, VELOCITY_SIGMA_MPS * gap_s)
        state = fit_orbit(near[:_FIT_STATES], time_ns)
        return OrbitPrior(state, np.full(3, sigma_m), VELOCITY_SIGMA_MPS, "broadcast")

    def from_elements(self, satellite: str, time_ns: int) -> OrbitPrior | None:
        return self._from_set(self.elements(satellite, time_ns), time_ns)

    def _from_set(self, elements: Elements | None, time_ns: int) -> OrbitPrior | None:
        if (
            elements is None
            or (age_days := abs(time_ns - elements.epoch_ns) / NS_PER_DAY) > OLDEST_ELEMENTS_DAYS
        ):
            return None
        state = elements.states_ecef(time_ns, np.zeros(1))[0]
        if not np.isfinite(state).all():
            return None
        # Drag, which SGP4 can only guess, makes the error along track grow ever faster.
        aged_m = _AGEING_RAC_M_PER_DAY * age_days + [0.0, _DRAG_M_PER_DAY3 * age_days**3, 0.0]
        sigma_rac_m = np.hypot(
            self._settings.elements_sigma_rac_m, aged_m * (self._settings.noise == "learnt")
        )
        velocity_sigma_mps = max(_MEAN_MOTION_RADPS * sigma_rac_m[2], _MIN_VELOCITY_SIGMA_MPS)
        return OrbitPrior(state, sigma_rac_m, velocity_sigma_mps, "elements", elements=elements)

    def knows(self, satellite: str, time_ns: int) -> bool:
        heard = satellite in self._broadcast or any(name == satellite for _, name in self._bursts)
        return heard or self.from_elements(satellite, time_ns) is not None

    def elements(self, satellite: str, time_ns: int) -> Elements | None:
        found = None if self._catalog is None else self._catalog.find(satellite, time_ns)
        return found or self._identified.get(satellite)

    def _from_bursts(self, satellite: str, time_ns: int, timing: Timing) -> OrbitPrior | None:
        """An id on the air says nothing, so the positions choose the elements, or stand in for them."""
        tag_ns = time_ns + timing.ahead_ns
        near = [
            each for each in self._bursts[timing.radio, satellite] if abs(each.time_ns - tag_ns) < _REACH_NS
        ]
        if not near:
            return None
        offsets_s = np.array([(each.time_ns - tag_ns) / NS_PER_S for each in near])
        positions_m = np.array([each.satellite_position_m for each in near])
        mistimed_m = _ORBITAL_SPEED_MPS * timing.sigma_s
        match = ring_alerts.identify(
            self._catalog.at(time_ns) if self._catalog else (), time_ns, offsets_s, positions_m
        )
        self._identified.pop(satellite, None)
        if match and (prior := self._from_set(match.elements, time_ns)):
            sigma_m = np.linalg.norm([prior.sigma_rac_m[1], mistimed_m, ring_alerts.POSITION_SIGMA_M])
            if abs(match.ahead_m) < _MATCH_SIGMAS * sigma_m:
                self._identified[satellite] = match.elements
                return prior
            self.unmatched_s[satellite] = match.ahead_m / _ORBITAL_SPEED_MPS
        fit = ring_alerts.fit_shell(time_ns, offsets_s, positions_m)
        if fit is None or fit.node_sigma_rad > _MAX_NODE_SIGMA_RAD:
            return None
        sigma_rac_m = np.hypot(_SHELL_SIGMA_RAC_M, [0.0, 3 * mistimed_m, 0.0])
        node_sigma_rad = np.hypot(
            max(3 * fit.node_sigma_rad, _MIN_NODE_SIGMA_RAD), 3 * EARTH_RATE_RADPS * timing.sigma_s
        )
        return OrbitPrior(fit.state, sigma_rac_m, _SHELL_VELOCITY_SIGMA_MPS, "broadcast", node_sigma_rad)
