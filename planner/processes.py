"""Random processes at given times, as weights (times, n) on n independent unit normal variables."""

import numpy as np

from orbcore.arrays import Floats
from orbcore.clocks import Oscillator
from orbcore.constants import SPEED_OF_LIGHT_MPS

_THERMAL_TIME_S = 300.0
_THERMAL_NODES = 60
_MIN_SHARE_OF_VARIANCE = 1e-14  # Less is the eigensolver's rounding.


def clock_m(time_s: Floats, oscillator: Oscillator, drift_sigma_mps: float) -> Floats:
    """A clock's bias since time zero, under white and random-walk frequency noise and an unknown drift."""
    early_s, late_s = np.minimum.outer(time_s, time_s), np.maximum.outer(time_s, time_s)
    wander_m2 = oscillator.bias_psd_m2ps * early_s
    wander_m2 += oscillator.drift_psd_m2ps3 * early_s**2 * (late_s / 2 - early_s / 6)
    return np.column_stack([_weights(wander_m2), drift_sigma_mps * time_s])


def thermal_m(time_s: Floats, warm_up_ppbps: float, wander_ppbps: float) -> Floats:
    """The bias from a drift rate that is first-order Gauss-Markov, and starts with a sigma of its own."""
    step_s = time_s[-1] / _THERMAL_NODES
    nodes_s = (np.arange(_THERMAL_NODES) + 0.5) * step_s
    decay = np.exp(-nodes_s / _THERMAL_TIME_S)
    rates = wander_ppbps**2 * np.exp(-np.abs(np.subtract.outer(nodes_s, nodes_s)) / _THERMAL_TIME_S)
    rates += warm_up_ppbps**2 * np.outer(decay, decay)
    twice_integrated = 1e-9 * SPEED_OF_LIGHT_MPS * step_s * np.subtract.outer(time_s, nodes_s).clip(0)
    return _weights(twice_integrated @ rates @ twice_integrated.T)


def smooth(time_s: Floats, sigma: float, time_constant_s: float) -> Floats:
    """A critically damped second-order Gauss-Markov process."""
    lag = np.abs(np.subtract.outer(time_s, time_s)) / time_constant_s
    return _weights(sigma**2 * (1 + lag) * np.exp(-lag))


def _weights(covariance: Floats) -> Floats:
    variances, shapes = np.linalg.eigh(covariance)
    kept = variances > _MIN_SHARE_OF_VARIANCE * variances[-1]
    return shapes[:, kept] * np.sqrt(variances[kept])
