"""Slips that neither receiver reported, found in the change of the double differences between epochs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from navfilter.differential.differencing import double_differences, split_off_position, standardised
from navfilter.differential.model import Linearised, Model
from navfilter.differential.window import Window
from orbcore.arrays import Bools, Floats, Ints

_MEDIAN_OF_NORMAL = 0.6745
_SHARE_OF_WORST = 0.3  # Lesser steps may be only the fit's answer to the worst.
_TOLD_APART_CHI_SQUARE = 10.0
_MIN_SHARE_OF_STEP = 0.4  # A slip is a whole step of the ambiguity. Much less is multipath or scintillation.
_MOTION_EPOCHS = 4  # One wild epoch cuts at two.


class EpochChange(NamedTuple):
    """How the residuals of the rows that continue an arc have changed since the epoch before."""

    rows: Ints
    change_m: Floats
    covariance_m2: Floats  # As the receivers state it.
    differences: Floats  # To whitened double differences, less what a move of the rover explains.


def epoch_changes(model: Model, linearised: Linearised, links: Ints) -> Iterator[EpochChange]:
    window = model.window
    for epoch in range(1, len(window.rows)):
        earlier, later = window.rows[epoch - 1 : epoch + 1]
        now = np.flatnonzero(links[later] >= 0)
        if len(now) < 2:
            continue
        rows, before = later.start + now, links[later][now] - earlier.start
        covariance_m2 = (
            window.covariances_m2[epoch][np.ix_(now, now)]
            + window.covariances_m2[epoch - 1][np.ix_(before, before)]
        )
        differences = double_differences(covariance_m2)
        change_m = linearised.misses_m[rows] - linearised.misses_m[links[rows]]
        change_m -= change_m[0]
        if model.moving:
            differences, gain, _ = split_off_position(differences, linearised.by_position[rows])
            change_m -= linearised.by_position[rows] @ gain @ change_m
        yield EpochChange(rows, change_m, covariance_m2, differences)


def find_slips(model: Model, linearised: Linearised, links: Ints, gate_sigmas: float) -> Bools:
    """The rows that do not continue their arcs.

    A slip bends the whole fit, so only the worst are named, and the fit must be made again to see the rest.
    Where the data cannot tell which carrier slipped, every suspect is named. Several slips at once can pass
    for others, so a second find at an epoch names all of its rows.
    """
    window = model.window
    tests, steps_m = np.zeros((2, len(links)))
    for change in epoch_changes(model, linearised, links):
        tests[change.rows] = np.abs(standardised(change.differences, change.change_m))
        alone_m = tests[change.rows] / np.linalg.norm(change.differences, axis=0).clip(1e-3)
        steps_m[change.rows] = max(alone_m.max(), np.ptp(change.change_m))  # Of one carrier, or of several.
    if not tests.any():
        return tests > 0
    tests /= max(1.0, float(np.median(tests[tests > 0])) / _MEDIAN_OF_NORMAL)
    tests[steps_m < _MIN_SHARE_OF_STEP * window.step_m] = 0
    worst = np.array([tests[rows].max() for rows in window.rows])[window.epoch]
    slipped = worst > max(gate_sigmas, _SHARE_OF_WORST * tests.max())
    found_before = np.isin(window.epoch, window.epoch[links != window.links()])
    return slipped & (found_before | (tests**2 > worst**2 - _TOLD_APART_CHI_SQUARE))


def is_motion(window: Window, links: Ints) -> bool:
    """Whether the cuts leave no two satellites running at several epochs in a row, which slips do not."""
    cut, in_a_row = links != window.links(), 0
    for rows in window.rows:
        running = set(window.satellite[rows][links[rows] >= 0].tolist())
        in_a_row = in_a_row + 1 if cut[rows].any() and len(running) < 2 else 0
        if in_a_row >= _MOTION_EPOCHS:
            return True
    return False
