"""Blocks that change with time, and the two general-purpose random processes."""

import functools

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc

from navfilter.kalman.estimator import Block, Estimator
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

    def advance(self, estimator: Estimator, time_ns: int) -> None:
        """Time never runs backwards: for an earlier instant, measurement models extrapolate."""
        if time_ns > self.time_ns:
            estimator.propagate(self, *self.step((time_ns - self.time_ns) / NS_PER_S))
            self.time_ns = time_ns

    def seconds_to(self, time_ns: int) -> float:
        return (time_ns - self.time_ns) / NS_PER_S


class RandomWalk(Process):
    """One value, driven by white noise."""

    def __init__(self, value: float, time_ns: int, psd: float) -> None:
        super().__init__(value, time_ns)
        self._psd = psd

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        return np.ones((1, 1)), np.array([[self._psd * step_s]])


class SmoothProcess(Process):
    """Values, then their rates, that wander about zero: critically damped second-order Gauss-Markov.

    A first-order process of the same size would be so rough between epochs as to drown the carrier phase.
    """

    def __init__(self, sigmas: tuple[float, ...], time_constant_s: float, time_ns: int) -> None:
        super().__init__(np.zeros(2 * len(sigmas)), time_ns)
        self._shape = sigmas, time_constant_s

    @property
    def steady_covariance(self) -> Floats:
        return _smooth_step(*self._shape, 1e3 * self._shape[1])[1]

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        transition, noise = _smooth_step(*self._shape, round(step_s, 4))
        self.mean = transition @ self.mean
        return transition, noise


@functools.lru_cache(maxsize=256)
def _smooth_step(sigmas: tuple[float, ...], time_constant_s: float, step_s: float) -> tuple[Floats, Floats]:
    rate, x = 1 / time_constant_s, step_s / time_constant_s
    transition = np.exp(-x) * np.array([[1 + x, step_s], [-rate * x, 1 - x]])
    # Incomplete gamma functions keep the digits that "steady minus decayed" would lose in a short step.
    first, second, third = gammainc([1, 2, 3], 2 * x)
    mixed = rate * (second - third)
    noise = np.array([[third, mixed], [mixed, rate**2 * (2 * first - 2 * second + third)]])
    return np.kron(transition, np.eye(len(sigmas))), np.kron(noise, np.diag(np.square(sigmas)))
