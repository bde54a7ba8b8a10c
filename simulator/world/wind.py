"""The wind that an aircraft meets along its way."""

import numpy as np

from orbcore.arrays import Floats
from simulator.outdoors.fields import RandomField, log_spaced
from simulator.scenario import Wind
from simulator.world.seeds import Seed

_TERMS = 8
_CHANGE_PERIODS_S = (300.0, 3000.0)
_GUST_PERIODS_S = (1.5, 20.0)


class TrueWind:
    """A mean, a slow horizontal change from it that starts at nothing, and gusts on all three axes."""

    def __init__(self, settings: Wind, seed: Seed) -> None:
        self._settings, random = settings, seed.random("wind")
        self._changes, self._gusts = (
            [
                RandomField.drawn(random, 2 * np.pi / log_spaced(random, *periods_s, _TERMS)[:, None])
                for _ in range(3)
            ]
            for periods_s in (_CHANGE_PERIODS_S, _GUST_PERIODS_S)
        )

    def steady_enu_mps(self, time_s: Floats) -> Floats:
        """Without the gusts, which are too quick for an aircraft to turn into."""
        wind = self._settings
        change = _sample(self._changes, time_s) - _sample(self._changes, np.zeros(1))
        return np.array([wind.east_mps, wind.north_mps, 0.0]) + change * (
            wind.change_mps,
            wind.change_mps,
            0.0,
        )

    def velocity_enu_mps(self, time_s: Floats) -> Floats:
        return self.steady_enu_mps(time_s) + self._settings.gust_mps * _sample(self._gusts, time_s)


def _sample(axes: list[RandomField], time_s: Floats) -> Floats:
    return np.column_stack([axis.at(time_s[:, None]) for axis in axes])
