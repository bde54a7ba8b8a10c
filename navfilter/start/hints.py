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
_BEAM_SCATTER_M = 500e3  # On each axis, until the beams have shown their own.
_BEAM_ASYMMETRY_M = 50e3
_BURSTS_A_BEAM, _MAX_BEAMS = 2.5, 12  # A beam's own bursts all say the same.
_MAX_BEAM_COST = 20.0


def near_cost(distance_m: float, within_m: float) -> float:
    """Minus the log likelihood of a place at this distance from the user's hint."""
    return min(_EDGE_COST * max(distance_m / within_m - 1, 0.0) ** 2, _MAX_NEAR_COST)


def contradicts(distance_m: float, within_m: float, sigma_m: float) -> bool:
    return distance_m > _CONTRADICTION_SIGMAS * np.hypot(within_m, sigma_m)


def beam_costs(places_ecef_m: Floats, epochs: Iterable[StationEpoch]) -> Floats:
    """Minus the log likelihood of each place (n, 3), given which spot beams were heard, and how strongly.

    All of a satellite's beams come from one direction, so only its own pattern decides which are heard, and
    that is much the same on both sides of its track. Their mean centre may therefore be too near the track
    or too far from it, but lies on the wrong side only by chance.
    """
    heard = [each for epoch in epochs for each in epoch.observables if each.beam_center_m]
    if not (heard and len(places_ecef_m)):
        return np.zeros(len(places_ecef_m))
    centers_m = np.array([each.beam_center_m for each in heard])
    amplitudes = 10 ** (np.array([each.cn0_dbhz or 0.0 for each in heard]) / 20)
    mean_m = np.average(centers_m, axis=0, weights=amplitudes)
    beams = np.clip(len(heard) / _BURSTS_A_BEAM, 1, _MAX_BEAMS)
    shown = np.average(np.sum((centers_m - mean_m) ** 2, axis=1), weights=amplitudes) / 2
    scatter = (beams * shown + _BEAM_SCATTER_M**2) / (beams + 1)
    costs = np.sum((places_ecef_m - mean_m) ** 2, axis=1) / (scatter / beams + _BEAM_ASYMMETRY_M**2) / 2
    return np.minimum(costs - costs.min(), _MAX_BEAM_COST)
