"""Smooth random functions of time or place, as sums of sinusoids. They need no memory of what was read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbcore.arrays import Floats

Phasors = NDArray[np.complex128]


def log_spaced(random: np.random.Generator, low: float, high: float, count: int) -> Floats:
    """One value from each of `count` equal steps of the logarithm."""
    return low * (high / low) ** ((np.arange(count) + random.random(count)) / count)


def unit_vectors(random: np.random.Generator, count: int, dimensions: int) -> Floats:
    vectors = random.standard_normal((count, dimensions))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


class RandomField(NamedTuple):
    """f(x) = sqrt(2 / N) sum cos(k_n . x + theta_n), which has unit variance (the spectral method)."""

    wave_vectors: Floats  # (N, dimensions), in radians per unit of x.
    phases_rad: Floats

    @classmethod
    def drawn(cls, random: np.random.Generator, wave_vectors: Floats) -> "RandomField":
        return cls(wave_vectors, random.uniform(0, 2 * np.pi, len(wave_vectors)))

    def modes(self, points: Floats) -> Floats:
        """Each term of the sum, (n, N), at points (n, dimensions)."""
        return np.sqrt(2 / len(self.phases_rad)) * np.cos(points @ self.wave_vectors.T + self.phases_rad)

    def at(self, points: Floats) -> Floats:
        return self.modes(points).sum(axis=-1)
