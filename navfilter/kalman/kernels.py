"""The estimator's inner loops."""

import numpy as np

from orbcore.arrays import Floats, Ints, vector_kernel


@vector_kernel
def changed_rows(transition: Floats) -> Ints:
    """Those that are not the identity's."""
    rows, count = np.empty(len(transition), np.int64), 0
    for i in range(len(transition)):
        for j in range(len(transition)):
            if transition[i, j] != (i == j):
                rows[count] = i
                count += 1
                break
    return rows[:count]


@vector_kernel
def add_block(covariance: Floats, start: int, factor: float, block: Floats) -> None:
    for i in range(len(block)):
        for j in range(len(block)):
            covariance[start + i, start + j] += factor * block[i, j]


@vector_kernel
def scatter(flat: Floats, places: Ints, lengths: Ints, values: Floats) -> None:
    """Add consecutive runs of values at their places."""
    taken = 0
    for run in range(len(places)):
        for i in range(lengths[run]):
            flat[places[run] + i] += values[taken + i]
        taken += lengths[run]


@vector_kernel
def propagate_block(error: Floats, covariance: Floats, start: int, transition: Floats, noise: Floats) -> None:
    """x ← Φx and P ← ΦPΦᵀ + Q, for the states from start on. The identity's rows cost nothing."""
    moving = changed_rows(transition)
    rows, moved = np.zeros((len(moving), len(error))), np.zeros(len(moving))
    for i, row in enumerate(moving):
        for k in range(len(transition)):
            factor = transition[row, k]
            if factor != 0:
                moved[i] += factor * error[start + k]
                for j in range(len(error)):
                    rows[i, j] += factor * covariance[start + k, j]
    for i, row in enumerate(moving):
        error[start + row] = moved[i]
        for j in range(len(error)):
            covariance[start + row, j] = covariance[j, start + row] = rows[i, j]
    for i, row in enumerate(moving):
        for j in range(i + 1):
            column, value = moving[j], 0.0
            for k in range(len(transition)):
                value += rows[i, start + k] * transition[column, k]
            covariance[start + row, start + column] = covariance[start + column, start + row] = value
    for i in range(len(noise)):
        for j in range(i + 1):
            covariance[start + i, start + j] += noise[i, j]
            covariance[start + j, start + i] = covariance[start + i, start + j]
