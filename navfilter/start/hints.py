"""What says roughly where the vehicle is, and so chooses between places that fit the measurements alike."""

from collections.abc import Iterable

import numpy as np

from navfilter.events import StationEpoch
from orbcore.arrays import Floats

# "Within d of here" makes every place within d as likely, and one at twice that distance all but impossible.
_EDGE_COST = 13.0
_MAX_NEAR_COST = 30.0  # So that measurements which leave no doubt can show the hint to be wrong.
_CONTRADICTION_SIGMAS = 3.0
# In a real log, the centres of the beams that were heard lie 300 to 1,100 km from the antenna.
_BEAM_SCATTER_M, _BEAM_BIAS_M = 500e3, 300e3


def near_cost(distance_m: float, within_m: float) -> float:
    """Minus the log likelihood of a place at this distance from the user's hint."""
    return min(_EDGE_COST * max(distance_m / within_m - 1, 0.0) ** 2, _MAX_NEAR_COST)


def contradicts(distance_m: float, within_m: float, sigma_m: float) -> bool:
    return distance_m > _CONTRADICTION_SIGMAS * np.hypot(within_m, sigma_m)


def beam_centers_m(epochs: Iterable[StationEpoch]) -> Floats:
    """Each one that was heard, as ECEF rows."""
    centers = {each.beam_center_m for epoch in epochs for each in epoch.observables if each.beam_center_m}
    return np.array(sorted(centers)).reshape(-1, 3)


def beam_cost(position_ecef_m: Floats, centers_m: Floats) -> float:
    """Minus the log likelihood of a place, given the spot beams that were heard there."""
    if not len(centers_m):
        return 0.0
    variance = _BEAM_BIAS_M**2 + _BEAM_SCATTER_M**2 / len(centers_m)
    return float(np.sum((np.median(centers_m, axis=0) - position_ecef_m) ** 2) / variance / 2)
