"""What temperature does to an oscillator, on top of its power-law noise."""

from typing import NamedTuple

import numpy as np

from orbcore.arrays import Floats
from simulator.outdoors.fields import log_spaced
from simulator.scenario import Clock, Outdoors
from simulator.world.seeds import Seed

_SHARES = {"tcxo": 1.0, "ocxo": 0.01, "ideal": 0.0}
_WANDER_TERMS = 8
_WANDER_PERIODS_S = (100.0, 2000.0)  # Draughts and clouds, smoothed by the case's thermal lag.
_ORBIT_S = 5950.0  # A satellite is warmed and eclipsed once an orbit.


class Thermal(NamedTuple):
    """The fractional frequency y(t) = d tau (1 - exp(-t / tau)) + sum a_n (cos(w_n t + p_n) - cos p_n)."""

    drift_per_s: float
    warm_up_s: float
    amplitudes: Floats
    rates_radps: Floats
    phases_rad: Floats

    def gained_s(self, time_s: Floats) -> Floats:
        """The integral of y from the start."""
        tau_s, elapsed_s = self.warm_up_s, np.asarray(time_s)[..., None]
        warming_s = self.drift_per_s * tau_s * (time_s + tau_s * np.expm1(-time_s / tau_s))
        swings = np.sin(self.rates_radps * elapsed_s + self.phases_rad) - np.sin(self.phases_rad)
        return warming_s + (swings / self.rates_radps - elapsed_s * np.cos(self.phases_rad)) @ self.amplitudes


def receiver_thermal(clock: Clock, outdoors: Outdoors, seed: Seed) -> Thermal | None:
    """It warms up, and then follows the air around it."""
    random, share = seed.random("thermal"), _SHARES[clock.oscillator]
    drift_ppbps = random.normal(0, outdoors.receiver_drift_ppbps * share)
    drift_ppbps = drift_ppbps if clock.drift_ppbps is None else clock.drift_ppbps
    wander_ppb = outdoors.receiver_wander_ppb * share
    if not (drift_ppbps or wander_ppb):
        return None
    return Thermal(drift_ppbps * 1e-9, outdoors.warm_up_s, *_wander(random, wander_ppb))


def satellite_thermal(outdoors: Outdoors, seed: Seed) -> Thermal | None:
    """Its drift rate is the slope of a cycle that lasts an orbit."""
    if not (outdoors.satellite_drift_ppbps or outdoors.satellite_wander_ppb):
        return None
    random, rate_radps = seed.random("thermal"), 2 * np.pi / _ORBIT_S
    drift_per_s = complex(*random.normal(0, outdoors.satellite_drift_ppbps * 1e-9, 2))
    cycle = abs(drift_per_s) / rate_radps, rate_radps, np.angle(drift_per_s)
    terms = np.column_stack([_wander(random, outdoors.satellite_wander_ppb), cycle])
    return Thermal(0.0, _ORBIT_S, *terms)


def _wander(random: np.random.Generator, sigma_ppb: float) -> Floats:
    """Rows of amplitude, rate and phase. As in a random walk, the slower terms are the larger."""
    periods_s = log_spaced(random, *_WANDER_PERIODS_S, _WANDER_TERMS)
    amplitudes = sigma_ppb * 1e-9 * np.sqrt(2 * periods_s / periods_s.sum())
    return np.array([amplitudes, 2 * np.pi / periods_s, random.uniform(0, 2 * np.pi, _WANDER_TERMS)])
