"""Blocks that change with time, and the two general-purpose random processes."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_continuous_lyapunov
from scipy.special import gammainc

from navfilter.kalman.estimator import Block, Estimator
from navfilter.kalman.levels import LearntNoise, Level
from orbcore.arrays import Floats
from orbcore.timescale import NS_PER_S

_NO_NOISE = np.zeros((1, 1))


class Process(Block):
    """A block with dynamics, and a time of its own."""

    def __init__(self, mean: ArrayLike, time_ns: int, size: int | None = None) -> None:
        super().__init__(mean, size)
        self.time_ns = time_ns

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        """Move the nominal value on, and return the errors' transition and the noise that they gain."""
        raise NotImplementedError

    def learnt_noise(self, step_s: float) -> LearntNoise:
        """The noise that the leading errors gain besides, for a unit variance of each level."""
        return []

    def advance(self, estimator: Estimator, time_ns: int) -> None:
        """Time never runs backwards: for an earlier instant, measurement models extrapolate."""
        if time_ns > self.time_ns:
            step_s = (time_ns - self.time_ns) / NS_PER_S
            estimator.propagate(self, *self.step(step_s), self.learnt_noise(step_s))
            self.time_ns = time_ns

    def seconds_to(self, time_ns: int) -> float:
        return (time_ns - self.time_ns) / NS_PER_S


class RandomWalk(Process):
    """One value, dx/dt = w. The white noise w has this density, and a level's variance besides."""

    def __init__(self, value: float, time_ns: int, psd: float, level: Level | None = None) -> None:
        super().__init__(value, time_ns)
        self._psd, self._level = psd, level

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        return np.ones((1, 1)), np.array([[self._psd * step_s]])

    def learnt_noise(self, step_s: float) -> LearntNoise:
        return [(self._level, np.array([[step_s]]))] if self._level else []


class SmoothProcess(Process):
    """Values, then their rates, that wander about zero: critically damped second-order Gauss-Markov.

        d²x/dt² = -2 (dx/dt) / τ - x / τ² + w,    with the density of w 4σ² / τ³

    A first-order process of the same size would be so rough between epochs as to drown the carrier phase.
    """

    def __init__(self, sigmas: tuple[float, ...], time_constant_s: float, time_ns: int) -> None:
        super().__init__(np.zeros(2 * len(sigmas)), time_ns)
        self._shape = sigmas, time_constant_s

    @property
    def steady_covariance(self) -> Floats:
        return _smooth_step(*self._shape, 1e3 * self._shape[1])[1]

    def enter(self, estimator: Estimator) -> None:
        estimator.add(self, self.steady_covariance)

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        transition, noise = _smooth_step(*self._shape, round(step_s, 4))
        self.mean = transition @ self.mean
        return transition, noise


class LearntProcess(Process):
    """A value and its derivatives, of order n: (d/dt + 1 / τ)ⁿ x = w. That is Matérn's process.

    Its variance is Σ (factor × level)². It may hold the difference of two random walks of a level besides.
    """

    def __init__(
        self,
        order: int,
        time_constant_s: float,
        time_ns: int,
        factors: dict[Level, float],
        white: Level | None = None,
    ) -> None:
        super().__init__(np.zeros(order), time_ns)
        self._time_constant_s, self._factors, self._white = time_constant_s, factors, white

    def enter(self, estimator: Estimator) -> None:
        steady = _matern_step(self.size, self._time_constant_s, 1e3 * self._time_constant_s)[1]
        estimator.add(self, 0.0, learnt=self._shared_out(steady))

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        transition = _matern_step(self.size, self._time_constant_s, round(step_s, 4))[0]
        self.mean = transition @ self.mean
        return transition, _NO_NOISE

    def learnt_noise(self, step_s: float) -> LearntNoise:
        learnt = self._shared_out(_matern_step(self.size, self._time_constant_s, round(step_s, 4))[1])
        return [*learnt, (self._white, np.array([[2 * step_s]]))] if self._white else learnt

    def _shared_out(self, covariance: Floats) -> LearntNoise:
        return [(level, factor**2 * covariance) for level, factor in self._factors.items()]


@functools.cache
def _matern_model(order: int, time_constant_s: float) -> tuple[Floats, Floats]:
    """The system's matrix plus I / τ, which is nilpotent, and the steady covariance for a unit variance."""
    system = np.eye(order, k=1)
    system[-1] = -np.poly(np.full(order, -1 / time_constant_s))[:0:-1]
    steady = solve_continuous_lyapunov(system, -np.diag(np.eye(order)[-1]))
    return system + np.eye(order) / time_constant_s, (steady + steady.T) / 2 / steady[0, 0]


@functools.lru_cache(maxsize=256)
def _matern_step(order: int, time_constant_s: float, step_s: float) -> tuple[Floats, Floats]:
    nilpotent, steady = _matern_model(order, time_constant_s)
    term = series = np.eye(order)
    for power in range(1, order):
        term = term @ nilpotent * (step_s / power)
        series = series + term
    transition = math.exp(-step_s / time_constant_s) * series
    kept = transition @ steady @ transition.T
    return transition, steady - (kept + kept.T) / 2


@functools.lru_cache(maxsize=256)
def _smooth_step(sigmas: tuple[float, ...], time_constant_s: float, step_s: float) -> tuple[Floats, Floats]:
    rate, x = 1 / time_constant_s, step_s / time_constant_s
    transition = np.exp(-x) * np.array([[1 + x, step_s], [-rate * x, 1 - x]])
    # Incomplete gamma functions keep the digits that "steady minus decayed" would lose in a short step.
    first, second, third = gammainc([1, 2, 3], 2 * x)
    mixed = rate * (second - third)
    noise = np.array([[third, mixed], [mixed, rate**2 * (2 * first - 2 * second + third)]])
    if len(sigmas) == 1:
        return transition, noise * sigmas[0] ** 2
    return np.kron(transition, np.eye(len(sigmas))), np.kron(noise, np.diag(np.square(sigmas)))
