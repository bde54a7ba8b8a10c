"""Noise levels that are learnt as the run goes: variance components, by recursive Fisher scoring.

Each source k of noise has the covariance θ_k Q_k, with Q_k known. The innovations' log likelihood has, at
the present θ, the score g and the information F that `ErrorBudget.update` gives. In the ratios r = θ' / θ,

    -log p(θ') = (r - 1)ᵀ F (r - 1) / 2 - gᵀ (r - 1) + Σ (ln θ'_k / s_k)² / 2

The first two terms are Rao's MINQUE, which is unbiased however wrong θ was. The last is a log-normal prior
about what is typical. Mehra, "Approaches to adaptive filtering", 1972, calls this maximum likelihood.
"""

import math
from collections.abc import Container
from dataclasses import dataclass
from typing import Self

import numpy as np

from orbcore.arrays import Floats, kernel

# A level is set this many sigmas above its estimate, so that confidence has to be earned.
_CAUTION_SIGMAS = 0.5
_MAX_FALL, _MAX_RISE = 0.5, 6.0  # Of a variance in one revision: the quadratic model holds no further.
_WANDER = 3e-4  # The variance of a level's relative change from one revision to the next.
_SURPRISE_SIGMAS = 4.0
_ITERATIONS = 8


@dataclass(frozen=True)
class NoiseSource:
    """A kind of error. Its sizes are standard deviations, in its unit."""

    kind: str
    unit: str
    typical: float
    spread: float  # The factor by which it commonly differs from that: the prior's sigma.
    least: float
    most: float
    otherwise: float | None = None  # What is typical, if that rests on the user's word and it proves wrong.

    def __deepcopy__(self, _memo: object) -> Self:
        return self


@dataclass(eq=False)
class Level:
    """How large one source is at present."""

    source: NoiseSource
    subject: str
    index: int
    variance: float

    @property
    def sigma(self) -> float:
        return math.sqrt(self.variance)


# Covariances for a unit variance of each level.
LearntNoise = list[tuple[Level, Floats]]


class Levels:
    def __init__(self) -> None:
        self.members: dict[tuple[str, str], Level] = {}
        self.score: Floats = np.zeros(0)
        self.information: Floats = np.zeros((0, 0))
        self.disbelieved: set[str] = set()  # The subjects on which the user's word has proved wrong.
        self._limits: Floats = np.zeros((0, 4))  # Logarithms of variances: typical, its sigma, least, most.

    def __len__(self) -> int:
        return len(self.members)

    def get(self, source: NoiseSource, subject: str = "") -> Level:
        if (level := self.members.get((source.kind, subject))) is None:
            typical = source.otherwise if source.otherwise and subject in self.disbelieved else source.typical
            variance = min(typical * source.spread**_CAUTION_SIGMAS, source.most) ** 2
            level = self.members[source.kind, subject] = Level(source, subject, len(self), variance)
            self.score, self.information = np.append(self.score, 0.0), np.pad(self.information, (0, 1))
            limits = 2 * np.log([typical, source.spread, source.least, source.most])
            self._limits = np.vstack([self._limits, limits])
        return level

    def at_limit(self, ignored_subjects: Container[str] = ()) -> Level | None:
        """One that is as high as it may go, which speaks against the solution more than the sky."""
        highest = (each for each in self.members.values() if each.sigma > 0.99 * each.source.most)
        return next((each for each in highest if each.subject not in ignored_subjects), None)

    def forget(self, kept_share: float) -> None:
        self.score *= kept_share
        self.information *= kept_share

    def revise(self) -> Floats:
        """Move each level to where the evidence puts it, and return the ratios of new to old variance."""
        for level in self.members.values():
            if level.source.otherwise and self._is_far_too_low(level):
                self._disbelieve(level.subject)
        ratios = _cautious_ratios(self._log_variances(), self._limits, self.score, self.information)
        score = ratios * (self.score - self.information @ (ratios - 1))
        information = self.information * np.outer(ratios, ratios)
        # Levels wander. And evidence gathered at a level that was too low is weaker than it seemed.
        fading = np.eye(len(self)) + information * (_WANDER + np.maximum(1 - 1 / ratios, 0.0) ** 3)
        faded = np.linalg.solve(fading, np.column_stack([score, information]))
        self.score, self.information = faded[:, 0].copy(), (faded[:, 1:] + faded[:, 1:].T) / 2
        return self._scale(ratios)

    def raise_all(self, factor: float) -> Floats:
        """For when the evidence so far has plainly misled."""
        self.forget(0.0)
        return self._scale(np.minimum(factor, np.exp(self._limits[:, 3] - self._log_variances())))

    def _is_far_too_low(self, level: Level) -> bool:
        """Rao's score test, with the other levels free. It sees what small steps from here never would."""
        own, others = level.index, np.arange(len(self)) != level.index
        offsets, weights = self._log_variances() - self._limits[:, 0], self._limits[:, 1] ** -2
        normal = (self.information + np.diag(weights))[np.ix_(others, others)]
        explained = np.linalg.solve(normal, self.information[others, own])
        score = self.score[own] - explained @ (self.score - weights * offsets)[others]
        information = self.information[own, own] - explained @ self.information[others, own]
        return bool(information > 0 and score > _SURPRISE_SIGMAS * math.sqrt(information))

    def _disbelieve(self, subject: str) -> None:
        self.disbelieved.add(subject)
        for level in self.members.values():
            if level.subject == subject and level.source.otherwise:
                self._limits[level.index, 0] = 2 * math.log(level.source.otherwise)

    def _log_variances(self) -> Floats:
        return np.log([level.variance for level in self.members.values()])

    def _scale(self, ratios: Floats) -> Floats:
        for level, ratio in zip(self.members.values(), ratios.tolist(), strict=True):
            level.variance *= ratio
        return ratios


@kernel
def _cautious_ratios(log_variances: Floats, limits: Floats, score: Floats, information: Floats) -> Floats:
    """Gauss-Newton in ln r for the posterior's mode, and Laplace's approximation for its spread."""
    count = len(score)
    steps, normal = np.zeros(count), np.eye(count)
    for _ in range(_ITERATIONS):
        ratios, gradient = np.exp(steps), np.empty(count)
        for i in range(count):
            slope = -score[i]
            for j in range(count):
                slope += information[i, j] * (ratios[j] - 1)
                normal[i, j] = ratios[i] * information[i, j] * ratios[j]
            offset = log_variances[i] + steps[i] - limits[i, 0]
            gradient[i] = ratios[i] * slope + offset / limits[i, 1] ** 2
            # Where the data press a level towards zero, the exponential's own curvature holds the step.
            normal[i, i] += 1 / limits[i, 1] ** 2 + max(ratios[i] * slope, 0.0)
        moves = np.linalg.solve(normal, gradient)
        for i in range(count):
            steps[i] -= min(max(moves[i], -1.0), 1.0)
    spreads, ratios = np.linalg.inv(normal), np.empty(count)
    for i in range(count):
        wanted = log_variances[i] + steps[i] + _CAUTION_SIGMAS * np.sqrt(spreads[i, i])
        bounded = min(max(wanted, limits[i, 2]), limits[i, 3])
        ratios[i] = min(max(np.exp(bounded - log_variances[i]), _MAX_FALL), _MAX_RISE)
    return ratios
