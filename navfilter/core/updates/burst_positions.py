"""The positions that ring alerts carry, as measurements of their satellites' orbits."""

import numpy as np

from navfilter.core.sky import Sky
from navfilter.kalman.estimator import Block, Estimator, Measurement
from navfilter.models.path import Reception
from navfilter.orbits.ring_alerts import POSITION_SIGMA_M
from navfilter.settings import Settings
from navfilter.states.satellite import Satellite
from orbcore.arrays import Vector
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.signals.iridium import POSITION_STEP_M
from orbcore.timescale import NS_PER_S

# Eight real positions cannot show that they hold at the very instant of sending, so averaging has a floor.
_EPOCH_SIGMA_S = 0.008
# Rounding errors average out as a coordinate sweeps through its steps, but not while it stays put.
_MIN_MOVE_M = POSITION_STEP_M / 8
_MAX_REJECTIONS = 3
_AXES = np.eye(3)


class BurstPositions:
    """p = r(t - ρ / c + δ) in ECEF, rounded to 4 km. t is the time of arrival, and δ is common to all.

    Ardito et al. take transmitted positions as updates in the same way.
    """

    def __init__(self, settings: Settings, estimator: Estimator, sky: Sky) -> None:
        self._settings, self._estimator, self._sky = settings, estimator, sky
        self._epoch_s: Block | None = None

    def take(self, satellite: Satellite, position_m: Vector, reception: Reception, station: str) -> None:
        if not (self._settings.broadcast and (orbit := satellite.orbit)):
            return
        if self._epoch_s is None:
            self._epoch_s = Block(0.0)
            self._estimator.add(self._epoch_s, _EPOCH_SIGMA_S**2)
        flight_s = np.linalg.norm(orbit.mean[:3] - reception.antenna[:3]) / SPEED_OF_LIGHT_MPS
        ahead_s = orbit.seconds_to(reception.time_ns) - float(flight_s) + self._epoch_s.mean.item()
        state = orbit.state_after(ahead_s)
        moved_m = np.abs(state[3:]) * abs(reception.time_ns - (satellite.broadcast_ns or 0)) / NS_PER_S
        variances = POSITION_SIGMA_M**2 * np.clip(_MIN_MOVE_M / (moved_m + 1), 1, None)
        timing = [*reception.lateness, (self._epoch_s, np.ones(1))]
        innovation = self._estimator.innovation(
            [
                Measurement(
                    position_m[i] - state[i],
                    variances[i],
                    [(orbit, np.append(axis, ahead_s * axis)), *((b, state[3 + i] * c) for b, c in timing)],
                )
                for i, axis in enumerate(_AXES)
            ]
        )
        if self._sky.admits_broadcast(innovation, satellite, station):
            self._estimator.update(innovation)
            satellite.broadcast_ns, satellite.broadcast_strikes = reception.time_ns, 0
            return
        self._estimator.forgo(1, self._settings.gate_sigmas)
        satellite.broadcast_strikes += 1
        if satellite.broadcast_strikes >= _MAX_REJECTIONS:
            self._sky.drop(satellite)  # It enters again, from the latest positions.
