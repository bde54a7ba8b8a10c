"""Integer estimators: rounding, LAMBDA, and the reduced-size search that mixes the two."""

import math
from dataclasses import dataclass

import numpy as np

from orbcore.arrays import Bools, Floats, Ints, kernel

MAX_STEPS = 1_000_000


@dataclass(frozen=True)
class Decorrelation:
    """A change of variables z = forward @ a that maps integers onto integers, both ways.

    The covariance of z is lower @ diag(variances) @ lower.T, so that each variance is that of one z given
    all those before it.
    """

    forward: Ints
    backward: Ints
    lower: Floats
    variances: Floats

    @classmethod
    def of(cls, covariance: Floats) -> "Decorrelation":
        root = np.linalg.cholesky(covariance)
        lower, variances = np.ascontiguousarray(root / np.diagonal(root)), np.diagonal(root) ** 2
        forward, backward = np.eye(len(root), dtype=np.int64), np.eye(len(root), dtype=np.int64)
        _reduce(lower, variances, forward, backward)
        return cls(forward, backward, lower, variances)

    @property
    def covariance(self) -> Floats:
        return (self.lower * self.variances) @ self.lower.T

    @property
    def success_rate(self) -> float:
        """That of rounding each in turn given those before, which is a sharp lower bound for the search."""
        return math.prod(math.erf((8 * variance) ** -0.5) for variance in self.variances)


@dataclass(frozen=True)
class Candidates:
    integers: Ints  # One a row, best first.
    squared_distances: Floats  # From the float values, weighted by the inverse of their covariance.


def rounded(floats: Floats) -> Ints:
    return np.rint(floats).astype(np.int64)


def search(
    floats: Floats, decorrelation: Decorrelation, count: int = 2, most_steps: int = MAX_STEPS
) -> Candidates | None:
    """LAMBDA: the nearest integer vectors, or None if so many steps do not prove them the nearest."""
    whole = rounded(floats)  # Taken out, so that the change of variables costs no digits.
    found, distances = np.zeros((count, len(floats))), np.full(count, np.inf)
    centre = decorrelation.forward @ (floats - whole)
    if not _enumerate(centre, decorrelation.lower, decorrelation.variances, most_steps, found, distances):
        return None
    return Candidates(whole + rounded(found) @ decorrelation.backward.T, distances)


def reduced_search(
    floats: Floats, decorrelation: Decorrelation, variance_limit: float, most_steps: int = MAX_STEPS
) -> tuple[Ints | None, int]:
    """Round the decorrelated values whose variance is within the limit, and search for the rest given those.

    Gives the integers, or None if the search ran out of steps, and how many were searched for.
    """
    whole, covariance = rounded(floats), decorrelation.covariance
    values = decorrelation.forward @ (floats - whole)
    integers, reliable = rounded(values), np.diagonal(covariance) <= variance_limit
    if size := int(np.sum(~reliable)):
        rest, rest_covariance = conditioned(values, covariance, reliable, integers[reliable])
        if not (best := search(rest, Decorrelation.of(rest_covariance), 1, most_steps)):
            return None, size
        integers[~reliable] = best.integers[0]
    return whole + decorrelation.backward @ integers, size


def conditioned(floats: Floats, covariance: Floats, known: Bools, values: Ints) -> tuple[Floats, Floats]:
    """The mean and covariance of the others, once some are known to have these values."""
    across = covariance[np.ix_(known, ~known)]
    gain = np.linalg.solve(covariance[np.ix_(known, known)], across).T
    mean = floats[~known] - gain @ (floats[known] - values)
    return mean, covariance[np.ix_(~known, ~known)] - gain @ across


@kernel
def _reduce(lower: Floats, variances: Floats, forward: Ints, backward: Ints) -> None:
    """Lattice reduction in place: shear away correlation, and move small variances to the front."""
    row = 1
    while row < len(variances):
        _shear(row, lower, forward, backward)
        if_first = variances[row] + lower[row, row - 1] ** 2 * variances[row - 1]
        if if_first < variances[row - 1] * (1 - 1e-9):
            _swap(row, if_first, lower, variances, forward, backward)
            row -= row > 1
        else:
            row += 1


@kernel
def _shear(row: int, lower: Floats, forward: Ints, backward: Ints) -> None:
    """Take whole multiples of the earlier variables from one, until no slope on them exceeds a half."""
    for column in range(row - 1, -1, -1):
        multiple = round(lower[row, column])
        if multiple != 0:
            for i in range(len(lower)):
                lower[row, i] -= multiple * lower[column, i]
                forward[row, i] -= multiple * forward[column, i]
                backward[i, column] += multiple * backward[i, row]


@kernel
def _swap(row: int, if_first: float, lower: Floats, variances: Floats, forward: Ints, backward: Ints) -> None:
    """Put a variable ahead of the one above it, where its variance is if_first."""
    above = row - 1
    slope = lower[row, above]
    lower[row, above] = slope * variances[above] / if_first
    variances[above], variances[row] = if_first, variances[above] * variances[row] / if_first
    for i in range(len(lower)):
        forward[above, i], forward[row, i] = forward[row, i], forward[above, i]
        backward[i, above], backward[i, row] = backward[i, row], backward[i, above]
        if i < above:
            lower[above, i], lower[row, i] = lower[row, i], lower[above, i]
        elif i > row:
            second = lower[i, above] - slope * lower[i, row]
            lower[i, above], lower[i, row] = lower[i, row] + lower[row, above] * second, second


@kernel
def _enumerate(
    floats: Floats, lower: Floats, variances: Floats, most_steps: int, found: Floats, distances: Floats
) -> bool:
    """Depth first, outwards from each conditional mean, in an ellipsoid that shrinks with every find."""
    size = len(floats)
    means, trial, strides, spent = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    level, entering = 0, True
    for _ in range(most_steps):
        if entering:
            means[level] = floats[level]
            for i in range(level):
                means[level] -= lower[level, i] * (means[i] - trial[i])
            trial[level] = np.rint(means[level])
            strides[level] = 1.0 if means[level] > trial[level] else -1.0
        else:
            trial[level] += strides[level]
            strides[level] = -strides[level] - np.sign(strides[level])
        distance = spent[level] + (means[level] - trial[level]) ** 2 / variances[level]
        entering = distance < distances[-1] and level < size - 1
        if entering:
            level += 1
            spent[level] = distance
        elif distance < distances[-1]:
            _insert(trial, distance, found, distances)
        elif level == 0:
            return True
        else:
            level -= 1
    return False


@kernel
def _insert(trial: Floats, distance: float, found: Floats, distances: Floats) -> None:
    """Keep the finds in order, and let the worst go."""
    for place in range(len(distances) - 1, -1, -1):
        moves_down = place > 0 and distances[place - 1] > distance
        distances[place] = distances[place - 1] if moves_down else distance
        for i in range(len(trial)):
            found[place, i] = found[place - 1, i] if moves_down else trial[i]
        if not moves_down:
            return
