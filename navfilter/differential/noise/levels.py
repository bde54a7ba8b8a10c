"""The levels of the slow errors, by variance component estimation.

The restricted likelihood is maximised by Fisher scoring. With x the coefficients and P their posterior
covariance, both in units of their prior sigmas, and u the logarithms of the levels:

    score[g] = sum over i in g of x[i]^2 - (1 - P[i, i])
    information[g, h] = 2 * sum over i in g, j in h of (I - P)[i, j]^2

The slowest errors look like a move of the rover, so the residuals cannot show them. The prior therefore
ties each scale to the one before, and what is seen of the faster scales vouches for the slower.
"""

import numpy as np

from navfilter.differential.differencing import inverse_of
from navfilter.differential.noise.slow_errors import KINDS, KNOT_SPACINGS_S
from orbcore.arrays import Floats, Ints

# Two antennas 174 m apart differed by 6 to 54 cm at 137 MHz. Levels stay here until the data say otherwise.
TYPICAL_CYCLES = 0.02
# How much the phase of one simple antenna varies over the sky: a guess, for want of measurements at VHF.
ANTENNA_SIGMA_CYCLES = 0.05
_ANTENNA_SHARES = 0.0, 0.0, 0.0, 0.3, 1.0  # By scale: a pass crosses the pattern in minutes.
# The prior, in natural logarithms: how far the fastest scale may be from that, and each from the one before.
_FIRST_SIGMA, _STEP_SIGMA = 2.0, 0.7
_CAUTION = 1.0  # A level is taken this many of its sigmas high,
_MAX_MARGIN = 0.7  # but at most doubled: one that is far below the noise is also far from Gaussian.
# Data that rule out the typical errors, and show no smaller ones, come from a calm sky.
_MIN_LOG_ODDS = 2.0
_MAX_ITERATIONS, _MAX_STEP, _SETTLED_STEP = 20, 1.0, 0.15
_SHAPE = len(KINDS), len(KNOT_SPACINGS_S)


def estimate_levels(information: Floats, pull: Floats, columns: Ints, level: Ints) -> Floats:
    """The table (kinds, scales) in cycles, from normal equations that have no prior on the coefficients.

    These are the unknowns in `columns`, each with the level at that place in the flattened table.
    Under a calm sky the table is all zeros.
    """
    member = np.equal.outer(np.arange(np.prod(_SHAPE)), level).astype(float)
    prior_mean, prior_information = _prior()
    logarithms, step = prior_mean.copy(), np.zeros_like(prior_mean)
    for _ in range(_MAX_ITERATIONS):
        sigmas = np.exp(logarithms)[level]
        whole = information.copy()
        whole[columns, columns] += sigmas**-2
        covariance = inverse_of(whole)[columns]
        coefficients = covariance @ pull / sigmas
        learnt = np.eye(len(level)) - covariance[:, columns] / np.outer(sigmas, sigmas)
        score = member @ (coefficients**2 - np.diagonal(learnt))
        spread = np.linalg.inv(2 * member @ learnt**2 @ member.T + prior_information)
        last, step = step, spread @ (score - prior_information @ (logarithms - prior_mean))
        if step @ last < 0:  # Scoring overshoots where a level is near the noise.
            step /= 2
        logarithms += step / max(1.0, np.abs(step).max() / _MAX_STEP)
        fastest_cycles = np.exp(logarithms).reshape(_SHAPE)[:, 0].max()
        settled = np.abs(step).max() < _SETTLED_STEP
        below_typical = fastest_cycles < TYPICAL_CYCLES / (2 if settled else 10)
        if below_typical and log_odds(coefficients, np.eye(len(level)) - learnt) < _MIN_LOG_ODDS:
            return np.zeros(_SHAPE)
        if settled:
            break
    margin = np.minimum(_CAUTION * np.diagonal(spread) ** 0.5, _MAX_MARGIN)
    return np.exp(logarithms + margin).reshape(_SHAPE)


def antenna_levels(sigma_cycles: float) -> Floats:
    """The table for two antennas' patterns alone."""
    return sigma_cycles * np.outer([kind == "satellite" for kind in KINDS], _ANTENNA_SHARES)


def log_odds(coefficients: Floats, covariance: Floats) -> float:
    """For errors at their levels against none at all, from their posterior in units of the prior sigmas.

    It is the Savage-Dickey ratio: the prior's density at zero over the posterior's.
    """
    distance = coefficients @ np.linalg.solve(covariance, coefficients)
    return float(distance + np.linalg.slogdet(covariance)[1]) / 2


def _prior() -> tuple[Floats, Floats]:
    """The mean and information of the logarithms: for each kind, a random walk over the scales."""
    kinds, scales = _SHAPE
    steps = np.arange(scales)
    covariance = _FIRST_SIGMA**2 + _STEP_SIGMA**2 * np.minimum.outer(steps, steps)
    return np.full(kinds * scales, np.log(TYPICAL_CYCLES)), np.kron(np.eye(kinds), np.linalg.inv(covariance))
