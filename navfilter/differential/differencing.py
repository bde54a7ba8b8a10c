"""Double differences with their correlation, and the algebra that the batch needs of them.

With D the differencing matrix and R the single differences' covariance, rows are whitened by the inverse
Cholesky factor of D R D'.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from orbcore.arrays import Floats

_UNSEEN_WEIGHT_PM2 = 1e-12  # Keeps a direction that no satellite measures from being singular.


def double_differences(covariance: Floats) -> Floats:
    """The matrix (n - 1, n) from single differences to double differences that are independent, with sigma 1.

    The first is the reference. Another would only rotate them, so no solution depends on which it is, or on
    when it changes.
    """
    differences = np.eye(len(covariance))[1:]
    differences[:, 0] = -1
    return np.linalg.solve(np.linalg.cholesky(differences @ covariance @ differences.T), differences)


def split_off_position(differences: Floats, by_position: Floats) -> tuple[Floats, Floats, Floats]:
    """Least squares for a position of the epoch's own, given the single differences' derivatives (n, 3).

    Gives the double differences with what a move can explain taken out, the gain (3, n) from single
    differences to that move, and its covariance.
    """
    design = differences @ by_position
    covariance = np.linalg.inv(design.T @ design + _UNSEEN_WEIGHT_PM2 * np.eye(3))
    gain = covariance @ design.T @ differences
    return differences - design @ gain, gain, covariance


def standardised(differences: Floats, misses: Floats) -> Floats:
    """For each single difference, the test that it alone is at fault, in sigmas. Zero if there is none."""
    weights = np.sum(differences**2, axis=0)
    return differences.T @ (differences @ misses) / np.sqrt(np.maximum(weights, 1e-6))


def inverse_of(information: Floats) -> Floats:
    """Scaled first, since the unknowns differ in size by many orders."""
    scales = np.diagonal(information) ** -0.5
    scaling = np.outer(scales, scales)
    factor = cho_factor(information * scaling, check_finite=False)
    return scaling * cho_solve(factor, np.eye(len(scales)), check_finite=False)
