"""One of the places where the vehicle may be, and the filter that weighs it."""

from dataclasses import dataclass

import numpy as np

from navfilter.core.stan import StanFilter
from orbcore.arrays import Floats

_ORBITAL_SPEED_MPS = 7500.0
# Linearising d metres from the estimate bends a range of 1,000 km by d² / 10⁶. At d = 60 √σ that is 0.4% of
# the sigma, which leaves room for the poor geometry that magnifies it.
_STRAY_ROOT_M = 60.0
_MAX_FLUKES = 4  # Two epochs of a satellite's two carriers.


@dataclass
class Hypothesis:
    filter: StanFilter
    prior_cost: float = 0.0  # Minus the log of its prior probability.
    review: int = 0  # The one in which it was run over the events.

    @property
    def cost(self) -> float:
        return self.prior_cost + self.filter.estimator.cost

    @property
    def measurements(self) -> int:
        """How many its cost covers."""
        return self._count("_used") + self._count("_rejected")

    def lead_over(self, other: "Hypothesis") -> float:
        """In cost, less what the gate may owe to chance: one fade can fall just inside it for only one."""
        flukes = min(abs(other._count("_rejected") - self._count("_rejected")), _MAX_FLUKES)
        return other.cost - self.cost - flukes * self.filter.settings.gate_sigmas**2 / 2

    def _count(self, verdict: str) -> int:
        return sum(count for name, count in self.filter.journal.counts.items() if name.endswith(verdict))

    @property
    def position_m(self) -> Floats:
        return self.filter.vehicle.position_m + self.filter.estimator.error[self.filter.vehicle.span][:3]

    @property
    def time_offsets_s(self) -> dict[str, float]:
        radios = self.filter.radios
        return {name: radios.time_offset_s(station) for name, station in radios.stations.items()}

    @property
    def horizontal_sigma_m(self) -> float:
        up = self.filter.locale.enu[2]
        covariance = self.filter.estimator.covariance_of(self.filter.vehicle)[:3, :3]
        variance = float(np.trace(covariance) - up @ covariance @ up)
        return variance**0.5 if variance > 0 else np.inf

    @property
    def stray(self) -> float:
        """How far its estimate is from where it is linearised. Beyond 1, that begins to matter."""
        error, radios = self.filter.estimator.error, self.filter.radios.stations.values()
        off_m = np.linalg.norm(error[self.filter.vehicle.span][:3])
        off_s = max((abs(error[radio.time_offset_s.start]) for radio in radios), default=0.0)
        return float(
            np.hypot(off_m, _ORBITAL_SPEED_MPS * off_s) / _STRAY_ROOT_M / self.horizontal_sigma_m**0.5
        )
