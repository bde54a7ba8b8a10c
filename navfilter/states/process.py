"""Blocks that change with time, and the two general-purpose random processes."""

import functools

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc

from navfilter.kalman.estimator import Block, Estimator
from navfilter.kalman.levels import LearntNoise, Level
from orbcore.arrays import Floats
from orbcore.timescale import NS_PER_S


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


class LearntProcess(SmoothProcess):
    """One such value, with σ² = Σ (factor × level)². It may also be the difference of two random walks."""

    def __init__(
        self, time_constant_s: float, time_ns: int, factors: dict[Level, float], white: Level | None = None
    ) -> None:
        super().__init__((1.0,), time_constant_s, time_ns)
        self._factors, self._white = factors, white

    def enter(self, estimator: Estimator) -> None:
        estimator.add(self, 0.0, learnt=self._shared_out(self.steady_covariance))

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        return super().step(step_s)[0], np.zeros((1, 1))

    def learnt_noise(self, step_s: float) -> LearntNoise:
        learnt = self._shared_out(_smooth_step(*self._shape, round(step_s, 4))[1])
        return [*learnt, (self._white, np.array([[2 * step_s]]))] if self._white else learnt

    def _shared_out(self, covariance: Floats) -> LearntNoise:
        return [(level, factor**2 * covariance) for level, factor in self._factors.items()]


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
