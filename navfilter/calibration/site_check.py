"""Whether the satellites agree with the position that the user gave.

A filter that is held at a wrong position learns higher noise levels and carries on. So a second one, which
is told only the neighbourhood, finds the position for itself.
"""

import msgspec
import numpy as np
from scipy.special import chdtri

from navfilter.pipeline import Pipeline
from navfilter.settings import Settings
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.messages.navigation import Solution
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.orbits.elements import Catalog

_NEIGHBOURHOOD_M = 20e3
_FALSE_ALARM = 1e-4


class SiteCheck:
    def __init__(self, settings: Settings, catalog: Catalog | None) -> None:
        assert settings.start_geodetic
        self._site_m, self._sigma_m = ecef_from_geodetic(*settings.start_geodetic), settings.start_sigma_m
        free = msgspec.structs.replace(
            settings,
            start_sigma_m=_NEIGHBOURHOOD_M,
            height_m=settings.start_geodetic[2],
            height_sigma_m=settings.start_sigma_m,
            solution_interval_s=10.0,
        )
        self._pipeline = Pipeline(free, catalog)

    def take(self, message: StreamInfo | Epoch) -> None:
        for event in self._pipeline.intake.rover(message):
            self._pipeline.navigator.process(event)

    def contradiction_m(self) -> float | None:
        """Call it last. How far away the satellites put the antenna, if that is beyond both uncertainties."""
        fix = next((each for each in self._pipeline.navigator.finish() if isinstance(each, Solution)), None)
        if fix is None or not fix.trusted:
            return None
        found_m = ecef_from_geodetic(fix.lat_deg, fix.lon_deg, fix.height_m)
        apart_m = enu_from_ecef(found_m)[:2] @ (found_m - self._site_m)
        sigmas_m, correlation = np.array(fix.sigma_enu_m[:2]), fix.east_north_correlation
        covariance_m2 = np.outer(sigmas_m, sigmas_m) * [[1, correlation], [correlation, 1]]
        chi_square = apart_m @ np.linalg.solve(covariance_m2 + self._sigma_m**2 * np.eye(2), apart_m)
        return float(np.linalg.norm(apart_m)) if chi_square > chdtri(2, _FALSE_ALARM) else None
