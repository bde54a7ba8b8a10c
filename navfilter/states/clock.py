"""The clock of a receiver or a satellite."""

import math
from typing import NamedTuple

import numpy as np

from navfilter.kalman.estimator import Estimator
from navfilter.kalman.levels import LearntNoise, Level
from navfilter.states.process import Process
from orbcore.arrays import Floats, kernel
from orbcore.clocks import Oscillator
from orbcore.constants import SPEED_OF_LIGHT_MPS

MPS_PER_PPB = 1e-9 * SPEED_OF_LIGHT_MPS
THERMAL_TIME_S = 300.0  # How long a small case takes to follow the air around it.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class ClockLevels(NamedTuple):
    noise: Level | None  # Multiplies the oscillator's h0 and h-2.
    thermal: Level  # The drift rate's steady sigma, in ppb/s.
    roughness: Level | None = None  # What the path adds to a satellite's white frequency noise, in m/√s.


class Clock(Process):
    """Bias b in metres and drift d in m/s, positive when the clock is ahead, and drift rate a in m/s².

        db/dt = d + w₀,    dd/dt = a + w₂,    da/dt = -a / τ + w₄

    w₀ and w₂ are white, with densities c² h₀ / 2 and 2π² c² h₋₂ (Brown and Hwang, Introduction to Random
    Signals and Applied Kalman Filtering, on receiver clocks). The drift rate is what temperature does. A
    clock with no levels lacks it, and is the papers' two-state model.
    """

    def __init__(
        self, oscillator: Oscillator, time_ns: int, bias_m: float = 0.0, levels: ClockLevels | None = None
    ) -> None:
        super().__init__([bias_m, 0.0, 0.0] if levels else [bias_m, 0.0], time_ns)
        self.oscillator, self.levels = oscillator, levels

    @property
    def bias_m(self) -> float:
        return float(self.mean[0])

    @property
    def drift_mps(self) -> float:
        return float(self.mean[1])

    def enter(
        self, estimator: Estimator, bias_sigma_m: float, drift_sigma_mps: float, rate_sigma_ppbps: float
    ) -> None:
        """The drift rate has this sigma, and the steady wander's besides."""
        sigmas = [bias_sigma_m, drift_sigma_mps, MPS_PER_PPB * rate_sigma_ppbps]
        steady = [(self.levels.thermal, np.diag([0.0, 0.0, MPS_PER_PPB**2]))] if self.levels else None
        estimator.add(self, np.diag(np.square(sigmas[: self.size])), learnt=steady)

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        if not self.levels:
            self.mean[0] += self.mean[1] * step_s
            return np.array([[1.0, step_s], [0.0, 1.0]]), self.oscillator.process_noise(step_s)
        by_bias, by_drift, by_rate = _rate_response(step_s)
        transition = np.array([[1.0, step_s, by_bias], [0.0, 1.0, by_drift], [0.0, 0.0, by_rate]])
        self.mean = transition @ self.mean
        return transition, np.zeros((2, 2)) if self.levels.noise else self.oscillator.process_noise(step_s)

    def learnt_noise(self, step_s: float) -> LearntNoise:
        if not self.levels:
            return []
        learnt = [(self.levels.thermal, thermal_noise(step_s))]
        if self.levels.noise:
            learnt.append((self.levels.noise, self.oscillator.process_noise(step_s)))
        if self.levels.roughness:
            learnt.append((self.levels.roughness, np.array([[step_s]])))
        return learnt


@kernel
def _rate_response(elapsed_s: float) -> tuple[float, float, float]:
    """The bias, drift and drift rate that a unit drift rate has become."""
    x = elapsed_s / THERMAL_TIME_S
    return THERMAL_TIME_S**2 * (x + math.expm1(-x)), -THERMAL_TIME_S * math.expm1(-x), math.exp(-x)


@kernel
def thermal_noise(step_s: float) -> Floats:
    """The covariance that a step gains from a drift rate of 1 ppb/s RMS, by quadrature."""
    noise, settled_s = np.zeros((3, 3)), min(step_s, 4 * THERMAL_TIME_S)
    for start_s, end_s in ((0.0, settled_s), (settled_s, step_s)):
        for n in range(len(_NODES) if end_s > start_s else 0):
            response = _rate_response(start_s + (end_s - start_s) * (_NODES[n] + 1) / 2)
            for i in range(3):
                for j in range(3):
                    noise[i, j] += _WEIGHTS[n] * (end_s - start_s) / 2 * response[i] * response[j]
    return noise * (2 * MPS_PER_PPB**2 / THERMAL_TIME_S)
