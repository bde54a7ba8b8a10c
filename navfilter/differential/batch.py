"""Weighted nonlinear least squares over a window, and the point solution at each of its epochs.

A moving rover has a position of its own at each epoch. Those are projected out epoch by epoch, so that the
cost grows only linearly with the window, and come back as point solutions given the other unknowns.
Khalife, Neinavaie and Kassas, sections II-E (the batch) and II-F (the point solution).
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from navfilter.differential.differencing import (
    double_differences,
    inverse_of,
    split_off_position,
    standardised,
)
from navfilter.differential.model import POSITION, Linearised, Model
from navfilter.differential.noise.levels import estimate_levels, log_odds
from navfilter.differential.noise.slow_errors import Knot
from orbcore.arrays import Floats, Ints

_MAX_ITERATIONS = 20
_SETTLED_SIGMAS = 0.05
_MAX_STEP_M = 1e5  # As a prior on each step, it keeps what nothing measures from being singular.
_MAX_BASELINE_M = 1e6
_MAX_CORRELATION = 0.98
_NEGLIGIBLE_CYCLES = 1e-6


@dataclass(frozen=True)
class Place:
    """The rover less the base, in ECEF."""

    offset_m: Floats
    covariance_m2: Floats
    shifts_m: dict[Hashable, Floats] = field(
        default_factory=dict
    )  # What one sigma of each cause moves it by.


@dataclass(frozen=True)
class Fit:
    unknowns: Floats
    covariance: Floats
    track_m: Floats  # The rover less the base, at each epoch.
    linearised: Linearised  # About this fit.
    settled: bool


class Batch:
    def __init__(self, model: Model, prior: Place | None = None) -> None:
        """The prior is where earlier batches put a still rover."""
        self.model, self._prior = model, prior
        self._differences = [double_differences(each) for each in model.window.covariances_m2]
        self.noise_factor = 1.0  # The measurements' stated variances are multiplied by it.
        self._prior_sigmas = np.ones(len(model.free))  # Of the unknowns that have a prior.

    def learn_levels(self, start: Fit) -> Floats:
        """Estimate the slow errors' levels about a fit without them."""
        model, level = self.model, self.model.slow_errors.level
        unknowns = np.insert(start.unknowns, model.knots.start, np.zeros(len(level)))
        self._prior_sigmas[model.knots] = np.inf
        information, pull = self._normal_equations(model.linearise(unknowns, start.track_m), unknowns)
        columns = (np.cumsum(model.free) - 1)[model.knots]
        return estimate_levels(information[np.ix_(model.free, model.free)], pull[model.free], columns, level)

    def set_levels(self, levels_cycles: Floats) -> None:
        sigmas = levels_cycles.ravel()[self.model.slow_errors.level]
        self._prior_sigmas[self.model.knots] = np.maximum(sigmas, _NEGLIGIBLE_CYCLES)

    def evidence_of_slow_errors(self, fit: Fit) -> float:
        """The log odds for the levels that were set, against none."""
        knots, sigmas = self.model.knots, self._prior_sigmas[self.model.knots]
        return log_odds(fit.unknowns[knots] / sigmas, fit.covariance[knots, knots] / np.outer(sigmas, sigmas))

    def solve(self, start: Fit | None = None, fixed: Mapping[int, int] | None = None) -> Fit:
        """Gauss-Newton, with the integers of some arcs fixed. Raises LinAlgError if it runs away."""
        model, free = self.model, self.model.free.copy()
        unknowns, track_m = self._start(start)
        for arc, integer in (fixed or {}).items():
            unknowns[model.first_integer + arc], free[model.first_integer + arc] = integer, False
        covariance, settled = np.zeros((len(free), len(free))), False
        linearised = model.linearise(unknowns, track_m)
        for _ in range(_MAX_ITERATIONS):
            information, pull = self._normal_equations(linearised, unknowns)
            covariance[np.ix_(free, free)] = inverse_of(information[np.ix_(free, free)])
            step = covariance @ pull
            moves_m = self._moves_m(linearised, step)
            unknowns, track_m = unknowns + step, track_m + moves_m
            if not np.abs(track_m).max() < _MAX_BASELINE_M:
                raise np.linalg.LinAlgError("the solution ran away")
            linearised = model.linearise(unknowns, track_m)
            # A move of 10 m bends a range by less than 0.1 mm.
            if settled := bool(step @ pull < _SETTLED_SIGMAS**2 and np.abs(moves_m).max() < 10):
                break
        return Fit(unknowns, covariance, track_m, linearised, settled)

    def still_solution(self, fit: Fit) -> Place:
        """An orbit or the ionosphere may err alike in every batch, and then does not average out."""
        covariance_m2 = fit.covariance[POSITION, POSITION]
        causes = self.model.with_prior
        each_shift_m = fit.covariance[causes, POSITION] / self._prior_sigmas[causes, None]
        shifts_m = dict(zip(self.model.causes(), each_shift_m, strict=True))
        if self._prior:
            kept, alike_m2 = covariance_m2 @ np.linalg.inv(self._prior.covariance_m2), np.zeros((3, 3))
            for cause, earlier_m in self._prior.shifts_m.items():
                if isinstance(cause, Knot) and cause not in shifts_m:
                    continue  # Its time has passed.
                own_m = shifts_m.get(cause, np.zeros(3))
                alike_m2 += np.outer(kept @ earlier_m, own_m)
                shifts_m[cause] = own_m + kept @ earlier_m
            # They may also have changed, so nothing is counted on to cancel.
            variances_m2, axes = np.linalg.eigh(alike_m2 + alike_m2.T)
            covariance_m2 = covariance_m2 + (axes * np.maximum(variances_m2, 0)) @ axes.T
        return Place(fit.unknowns[POSITION], covariance_m2, shifts_m)

    def point_solutions(self, fit: Fit) -> list[Place]:
        """The covariance is that of the epoch's noise, and of all that the epochs share."""
        places = []
        for rows, differences, offset_m in zip(
            self.model.window.rows, self._differences, fit.track_m, strict=True
        ):
            _, gain, covariance = split_off_position(differences, fit.linearised.by_position[rows])
            used, design = fit.linearised.design(rows)
            shared = gain @ design
            covariance = (
                self.noise_factor * covariance + shared @ fit.covariance[np.ix_(used, used)] @ shared.T
            )
            places.append(Place(offset_m, covariance))
        return places

    def scatter(self, fit: Fit, links: Ints) -> tuple[float, float]:
        """The residuals' variance over the stated one, and over how many epochs their errors are alike."""
        model, residuals_m = self.model, fit.linearised.misses_m
        testable = self._testable(fit.linearised)
        pairs = [(each, residuals_m[rows]) for each, rows in zip(testable, model.window.rows, strict=True)]
        squares = sum(np.sum((each @ residuals) ** 2) for each, residuals in pairs)
        satellites = len(model.window.satellites)
        # Of the unknowns with a prior, each uses up as much redundancy as the data have taught of it.
        learnt = np.sum(1 - (np.diagonal(fit.covariance) / self._prior_sigmas**2)[model.with_prior])
        unknowns = model.free.sum() - model.free[model.with_prior].sum() + learnt
        redundancy = len(links) - len(testable) * (4 if model.moving else 1) - unknowns
        if redundancy < satellites:
            return 1.0, 1.0
        tests = np.concatenate([standardised(*each) for each in pairs])
        correlation = tests[links >= 0] @ tests[links[links >= 0]] / max(tests @ tests, 1e-12)
        correlation = np.clip(correlation, 0, _MAX_CORRELATION)
        return float(squares / redundancy), float((1 + correlation) / (1 - correlation))

    def _start(self, start: Fit | None) -> tuple[Floats, Floats]:
        unknowns = np.zeros(len(self.model.free))
        if start:
            # The last unknowns may have been numbered anew. They are linear, so one step finds them again.
            same_model = start.linearised.columns is self.model.columns
            same = len(unknowns) if same_model else self.model.knots.start
            unknowns[:same] = start.unknowns[:same]
            return unknowns, start.track_m
        if self._prior:
            unknowns[POSITION] = self._prior.offset_m
        return unknowns, np.tile(unknowns[POSITION], (len(self._differences), 1))

    def _testable(self, linearised: Linearised) -> list[Floats]:
        """Each epoch's double differences, less what its own position takes."""
        if not self.model.moving:
            return self._differences
        return [
            split_off_position(differences, linearised.by_position[rows])[0]
            for differences, rows in zip(self._differences, self.model.window.rows, strict=True)
        ]

    def _normal_equations(self, linearised: Linearised, unknowns: Floats) -> tuple[Floats, Floats]:
        model = self.model
        information, pull = np.zeros((len(unknowns), len(unknowns))), np.zeros(len(unknowns))
        for rows, differences in zip(model.window.rows, self._testable(linearised), strict=True):
            used, design = linearised.design(rows)
            design, residuals_m = differences @ design, linearised.misses_m[rows]
            information[np.ix_(used, used)] += design.T @ design / self.noise_factor
            pull[used] += design.T @ (differences @ (residuals_m - residuals_m[0])) / self.noise_factor
        weights = np.full(len(unknowns), _MAX_STEP_M**-2)
        weights[model.first_integer :] *= model.ambiguities.step_m.min() ** 2
        weights[model.with_prior] = self._prior_sigmas[model.with_prior] ** -2
        information[np.diag_indices(len(weights))] += weights
        pull[model.with_prior] -= (weights * unknowns)[model.with_prior]
        if self._prior:
            weight = np.linalg.inv(self._prior.covariance_m2)
            information[POSITION, POSITION] += weight
            pull[POSITION] += weight @ (self._prior.offset_m - unknowns[POSITION])
        return information, pull

    def _moves_m(self, linearised: Linearised, step: Floats) -> Floats:
        if not self.model.moving:
            return step[POSITION]
        residuals_m = linearised.misses_m - np.sum(linearised.slopes * step[linearised.columns], axis=1)
        return np.array(
            [
                split_off_position(differences, linearised.by_position[rows])[1] @ residuals_m[rows]
                for differences, rows in zip(self._differences, self.model.window.rows, strict=True)
            ]
        )
