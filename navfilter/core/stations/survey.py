"""The position of a base that stands still."""

from navfilter.core.integrity.start_check import StartCheck
from navfilter.events import BaseSite
from navfilter.kalman.estimator import Estimator
from navfilter.states.vehicle import Vehicle

_WRONG_CHI_SQUARE = 30.0
_UNSURVEYED_SIGMA_M = 10e3
_MAX_LINEAR_M = 2000.0


class Survey:
    """It stays in the filter while its base is silent, since every pass has the same error in it."""

    def __init__(self, estimator: Estimator, site: BaseSite, vehicle: Vehicle) -> None:
        self._estimator, self.site, self.vehicle = estimator, site, vehicle
        self._check: StartCheck | None = StartCheck(estimator, vehicle)  # Until it is retracted.

    @property
    def believed(self) -> bool:
        return self._check is not None

    @property
    def disproved(self) -> bool:
        return self._check is not None and self._check.chi_square > _WRONG_CHI_SQUARE

    @property
    def far_off(self) -> bool:
        """Whether a disproved one is too wrong for a retraction, which is linear, to mend the filter."""
        return self._check is not None and self._check.least_error_m > _MAX_LINEAR_M

    def retract(self) -> None:
        """Leave every state as if the base had never been surveyed."""
        if self._check:
            self._check.retract(_UNSURVEYED_SIGMA_M)
            self._check = None

    def leave(self) -> None:
        if self._check:
            self._check.leave()
        self._estimator.remove(self.vehicle)
