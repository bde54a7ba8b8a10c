"""Dilution of precision for double differences between a rover and a base."""

from collections.abc import Sequence

import numpy as np

from orbcore.arrays import Floats
from planner.snapshots import Snapshot

SATELLITES_FOR_A_FIX = 4


def cofactor(design: Floats) -> Floats:
    """The position's covariance from rows of unit variance. It is vast along any axis that they miss."""
    return np.linalg.inv(design.T @ design + 1e-14 * (np.sum(design**2) + 1e-6) * np.eye(3))


def dilutions(snapshots: Sequence[Snapshot]) -> tuple[Floats, Floats]:
    """PDOP and HDOP: position error over the phase noise of one receiver.

    Differencing against a reference satellite, rightly weighted, is the same as removing the mean line of
    sight. Differencing against the base doubles the variance.
    """
    variances = np.empty((len(snapshots), 3))
    for row, snapshot in zip(variances, snapshots, strict=True):
        sight = snapshot.view().sight_enu[0]
        row[:] = 2 * np.diagonal(cofactor(sight - sight.mean(axis=0)))
    return np.sqrt(variances.sum(axis=1)), np.sqrt(variances[:, :2].sum(axis=1))
