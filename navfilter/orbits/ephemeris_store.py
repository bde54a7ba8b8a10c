"""The best orbit that the broadcasts or the elements offer for a satellite at a time."""

from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from navfilter.orbits.broadcast import VELOCITY_SIGMA_MPS, comparable, fit_orbit, on_one_orbit
from navfilter.settings import Settings
from orbcore.arrays import Floats
from orbcore.messages.receiver import Ephemeris
from orbcore.orbits import dynamics
from orbcore.orbits.elements import Catalog, Elements
from orbcore.timescale import NS_PER_DAY, NS_PER_S

OLDEST_ELEMENTS_DAYS = 14.0  # Beyond this the error along track can be too large to linearise.
_REACH_NS = 900 * NS_PER_S  # How far from a broadcast state its orbit is still used.
_FIT_STATES = 30
_KEPT_STATES = 500
_BROADCAST_START_SIGMA_M = 100.0  # Loose, since the filter goes on to take the same states as updates.
_MEAN_MOTION_RADPS = 1.06e-3


@dataclass(frozen=True)
class OrbitPrior:
    state: Floats  # ECEF position and velocity.
    sigma_rac_m: Floats
    velocity_sigma_mps: float
    source: Literal["elements", "broadcast"]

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
        for error in errors:
            error[3:] -= dynamics.inertial_velocity_mps(error) - error[3:]
        return errors.T @ errors


class EphemerisStore:
    """All copies of a filter share one book."""

    def __init__(self, settings: Settings, catalog: Catalog | None = None) -> None:
        self._settings = settings
        self._catalog = catalog
        self._broadcast: dict[str, deque[Ephemeris]] = defaultdict(lambda: deque(maxlen=_KEPT_STATES))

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

    def prior(self, satellite: str, time_ns: int) -> OrbitPrior | None:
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
        elements = self.elements(satellite, time_ns)
        if (
            elements is None
            or (age_days := abs(time_ns - elements.epoch_ns) / NS_PER_DAY) > OLDEST_ELEMENTS_DAYS
        ):
            return None
        state = elements.states_ecef(time_ns, np.zeros(1))[0]
        if not np.isfinite(state).all():
            return None
        # Drag, which SGP4 can only guess, makes the error along track grow ever faster after the first day.
        late_days = max(age_days - 1, 0.0)
        growth = np.array(
            [1 + 0.1 * late_days, 1 + 0.3 * late_days + 0.05 * late_days**2, 1 + 0.1 * late_days]
        )
        sigma_rac_m = growth * self._settings.elements_sigma_rac_m
        return OrbitPrior(state, sigma_rac_m, max(_MEAN_MOTION_RADPS * sigma_rac_m[2], 0.03), "elements")

    def knows(self, satellite: str, time_ns: int) -> bool:
        return satellite in self._broadcast or self.from_elements(satellite, time_ns) is not None

    def elements(self, satellite: str, time_ns: int) -> Elements | None:
        return None if self._catalog is None else self._catalog.find(satellite, time_ns)
