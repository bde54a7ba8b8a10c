"""Whether a position that the user gave, for the start or for a base, was right."""

import numpy as np

from navfilter.kalman.estimator import Block, Estimator, Terms
from navfilter.states.vehicle import Vehicle

_WRONG_CHI_SQUARE = 22.0  # Of three degrees of freedom: once in 15,000 by chance.
_ROUNDING = 1e-10


class StartCheck:
    """A filter that learns its noise can blame the sky for a wrong start, so the start is tested directly.

    Two copies of its error are kept: one that measurements correct, and one that they leave alone. Each
    correction may be tiny, but their sum d, against the covariance of the two copies' difference, is the
    likelihood-ratio test for a shift. That covariance holds whatever the levels have been.
    """

    def __init__(self, estimator: Estimator, vehicle: Vehicle) -> None:
        self._estimator = estimator
        self._corrected, self._given = Block(np.zeros(3)), Block(np.zeros(3))
        self._given.considered = True
        position: list[Terms] = [[(vehicle, row)] for row in np.eye(3)]
        for copy in (self._corrected, self._given):
            estimator.add(copy, 0.0, position)

    @property
    def failed(self) -> bool:
        return self.chi_square > _WRONG_CHI_SQUARE

    @property
    def chi_square(self) -> float:
        estimator = self._estimator
        difference = estimator.matrix([[(self._corrected, row), (self._given, -row)] for row in np.eye(3)])
        shift_m = self._corrected.mean - self._given.mean + difference @ estimator.error
        floor = _ROUNDING * (1 + np.trace(estimator.covariance_of(self._given)))
        covariance = difference @ estimator.covariance @ difference.T + floor * np.eye(3)
        return float(shift_m @ np.linalg.solve(covariance, shift_m))

    def leave(self) -> None:
        self._estimator.remove(self._corrected, self._given)
