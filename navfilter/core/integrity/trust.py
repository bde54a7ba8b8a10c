"""Whether a solution can be trusted. That is a promise, so any one objection withdraws it."""

import math
from collections.abc import Iterator

import numpy as np

from navfilter.core.state import FilterState
from navfilter.core.stations.station import Station
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.timescale import NS_PER_S

NEGATIVE_VARIANCE = "a variance is negative, so the filter's arithmetic has failed"

_MAX_TIME_SIGMAS = 4.5
_UNSEEN_DRIFT = 2e-6  # What a crystal may have done before its drift was measured.
_GNSS_IN_USE_NS = 2_500_000_000


def objections(stan: FilterState, time_ns: int) -> Iterator[str]:
    """Each as a sentence."""
    if not np.all(np.diagonal(stan.estimator.covariance_of(stan.vehicle)) >= 0):
        yield NEGATIVE_VARIANCE
    if stan.objection:
        yield stan.objection
    if stan.aiding.contested:
        yield "GNSS contradicts the solution, which has not earned more belief"
    yield from stan.monitor.objections(time_ns, has_gnss=time_ns - stan.aiding.gnss_used_ns < _GNSS_IN_USE_NS)
    for radio in stan.radios.stations.values():
        if _time_is_implausible(stan, radio):
            yield (
                f"the time is {stan.radios.time_offset_s(radio):+.3g} s off, far outside its sigma;"
                " check the clock and the elements, or raise --time-sigma"
            )
    if stan.sky.satellites and (level := stan.estimator.levels.at_limit(stan.bases.absent)):
        yield f"the measurements fit only with more {level.source.kind} than can be believed"


def _time_is_implausible(stan: FilterState, radio: Station) -> bool:
    """The offset also takes up what the clock has gained since the start, so that is allowed for."""
    drift = abs(radio.clock.drift_mps) / SPEED_OF_LIGHT_MPS + _UNSEEN_DRIFT
    gained_s = drift * (radio.clock.time_ns - radio.start_ns) / NS_PER_S
    variance = max(radio.time_sigma_s**2, stan.estimator.covariance_of(radio.time_offset_s).item())
    return abs(stan.radios.time_offset_s(radio)) > _MAX_TIME_SIGMAS * math.sqrt(variance) + gained_s + 1e-6
