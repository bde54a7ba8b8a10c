"""The errors of a single difference that are new at each epoch.

    covariance = factor * stated + level^2 * (wavelength * obliquity)^2 between carriers of one satellite

The second term is scintillation, which a satellite's carriers share. Factor and level maximise the likelihood
of the double differences' changes from epoch to epoch, in which the slow errors all but cancel.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from navfilter.differential.model import Linearised, Model
from navfilter.differential.slips import epoch_changes
from navfilter.differential.window import Window
from orbcore.arrays import Floats, Ints

# The factor and the level in cycles where nothing shows them, and the sigmas of their logarithms.
_TYPICAL, _LOG_SIGMAS = np.array([1.0, 0.01]), np.array([1.0, 2.0])
_BOUNDS = (1.0, 1e6), (1e-5, 10.0)


@dataclass(frozen=True)
class WhiteNoise:
    factor: float  # On the receivers' stated variances.
    scintillation_cycles: float  # At the zenith.

    @classmethod
    def estimate(cls, model: Model, linearised: Linearised, links: Ints) -> "WhiteNoise":
        window, gains, squares = model.window, [], []
        for change in epoch_changes(model, linearised, links):
            shape_m2 = 2 * _scintillation_m2(window, model.obliquity, change.rows)
            # In these axes the stated noise is one or, where a move explains all, zero.
            stated, axes = np.linalg.eigh(change.differences @ change.covariance_m2 @ change.differences.T)
            testable = axes[:, stated > 0.5].T @ change.differences
            gain, axes = np.linalg.eigh(testable @ shape_m2 @ testable.T)
            gains += np.maximum(gain, 0).tolist()
            squares += np.square(axes.T @ testable @ change.change_m).tolist()
        gain, square = np.array(gains), np.array(squares)

        def cost(logarithms: Floats) -> float:
            factor, level = np.exp(logarithms)
            variance = factor + level**2 * gain
            prior = np.sum(((logarithms - np.log(_TYPICAL)) / _LOG_SIGMAS) ** 2)
            return float(np.sum(np.log(variance) + square / variance) + prior)

        return cls(*np.exp(minimize(cost, np.log(_TYPICAL), bounds=np.log(_BOUNDS)).x).tolist())

    def covariances_m2(self, window: Window, obliquity: Floats) -> list[Floats]:
        """Of each epoch's single differences."""
        return [
            self.factor * stated_m2
            + self.scintillation_cycles**2 * _scintillation_m2(window, obliquity, rows)
            for stated_m2, rows in zip(window.covariances_m2, window.rows, strict=True)
        ]


def _scintillation_m2(window: Window, obliquity: Floats, rows: slice | Ints) -> Floats:
    size_m, satellite = window.wavelength_m[rows] * obliquity[rows], window.satellite[rows]
    return np.outer(size_m, size_m) * np.equal.outer(satellite, satellite)
