"""What a state is made of, and a measurement of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from orbcore.arrays import Floats


class Block:
    """A group of states. Subclasses add their dynamics."""

    anchored = False  # The nominal value stays put, and its error builds up in the estimator.
    considered = False  # Its uncertainty counts, but measurements do not correct it.

    def __init__(self, mean: ArrayLike, size: int | None = None) -> None:
        self.mean: Floats = np.array(mean, float, ndmin=1)
        self.size = size or len(self.mean)
        self.start = -1  # Where it lies in the state, which changes as other blocks leave.

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    def correct(self, error: Floats) -> None:
        self.mean = self.mean + error


# A linear function of the errors: coefficients for the leading states of each block that it depends on.
Terms = list[tuple[Block, Floats]]


@dataclass(slots=True)
class Measurement:
    residual: float  # Measured minus predicted from the nominal values.
    variance: float
    terms: Terms
