"""Whether a position that the user gave, for the start or for a base, was right."""

import numpy as np

from navfilter.kalman.estimator import Block, Estimator, Innovation, Measurement, Terms
from navfilter.states.vehicle import Vehicle

_WRONG_CHI_SQUARE = 22.0  # Of three degrees of freedom: once in 15,000 by chance.
_ROUNDING = 1e-12  # Of a variance.
_MAX_LOOSENING = 1e10  # Of a variance too: what is left after a retraction must stand above the rounding.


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
        return self._agreement().chi_square()

    @property
    def least_error_m(self) -> float:
        """With one sigma on every axis, an error e gives χ² = eᵀd / σ², so |e| ≥ χ² σ² / |d|."""
        shift = self._agreement()
        return shift.chi_square() * self._variance_m2 / float(np.linalg.norm(shift.value))

    def retract(self, loose_sigma_m: float) -> None:
        """Take back a position that had one sigma on every axis, leave a loose one in its place, and leave.

        Undoing a measurement takes a filter whose gains were optimal, which revised levels spoil. Then the
        errors are no longer orthogonal to d, and one update by d makes them so again.
        """
        estimator, cost = self._estimator, self._estimator.cost
        estimator.age_levels(0.0)  # The levels have taken the blame for it.
        estimator.update(self._agreement())
        given = self._variance_m2
        loose = min(loose_sigma_m**2, _MAX_LOOSENING * given)
        variance = 1 / (1 / given - 1 / loose)
        undone = [
            Measurement(-shift_m, -variance, [(self._corrected, row)])
            for shift_m, row in zip(self._corrected.mean - self._given.mean, np.eye(3), strict=True)
        ]
        estimator.retract(estimator.innovation(undone))
        estimator.cost = cost  # Nothing was measured.
        self.leave()

    def leave(self) -> None:
        self._estimator.remove(self._corrected, self._given)

    @property
    def _variance_m2(self) -> float:
        return float(np.trace(self._estimator.covariance_of(self._given))) / 3

    def _agreement(self) -> Innovation:
        """The two copies are of one place, so their difference measures zero."""
        floor = _ROUNDING * max(self._variance_m2, _ROUNDING)
        return self._estimator.innovation(
            [
                Measurement(-shift_m, floor, [(self._corrected, row), (self._given, -row)])
                for shift_m, row in zip(self._corrected.mean - self._given.mean, np.eye(3), strict=True)
            ]
        )
