"""An error-state Kalman filter whose state is a list of blocks.

Each block keeps its own nominal value. The estimator keeps the expected error of all the nominal values, and
its covariance. Errors stay here until feed_back() moves them into the blocks, so the caller decides when the
models are linearised anew.

An update is x ← x + Gᵀw and P ← P - GᵀG, with G = WHP, w the whitened innovation and W its whitener.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import blas

from navfilter.kalman.blocks import Block, Measurement, Terms
from navfilter.kalman.budget import ErrorBudget
from navfilter.kalman.innovation import Innovation
from navfilter.kalman.kernels import add_block, propagate_block, scatter
from navfilter.kalman.levels import LearntNoise, Level, Levels, NoiseSource
from navfilter.kalman.smoother_log import SmootherLog
from orbcore.arrays import Bools, Floats

__all__ = ["Block", "Estimator", "Innovation", "Measurement", "Terms"]

# The error budget costs as much as one more filter for each level. Beyond ten satellites or so, that is too
# much, and the levels stay as they were.
_MAX_LEARNING_STATES = 250


class Estimator:
    def __init__(self, tape: SmootherLog | None = None) -> None:
        self.blocks: list[Block] = []
        self.error: Floats = np.zeros(0)
        self.covariance: Floats = np.zeros((0, 0))
        self.cost = 0.0  # Minus the log likelihood, up to a constant that hypotheses share.
        self.chi_square = 0.0  # Of the latest update.
        self.tape = tape
        self.levels = Levels()
        self.budget: ErrorBudget | None = None  # While levels are being learnt.
        self._learning = True
        self._assumed: dict[int, float] = {}  # The most that a smoother's log has taken each level to be.

    def level(self, source: NoiseSource, subject: str = "") -> Level:
        level = self.levels.get(source, subject)
        if self.budget:
            self.budget.widen(len(self.levels))
        elif self._learning and len(self.error) <= _MAX_LEARNING_STATES:
            self.budget = ErrorBudget(len(self.error), len(self.levels))
        return level

    def hold_levels(self) -> None:
        """Keep the levels as they are, which saves most of an update's arithmetic."""
        self._learning, self.budget = False, None

    def resume_levels(self) -> None:
        self._learning = True

    def revise_levels(self, raised_by: float | None = None) -> None:
        """Take what the innovations have shown, or raise every level, and let that hold for the past too."""
        if not self.budget:
            return
        ratios = self.levels.raise_all(raised_by) if raised_by else self.levels.revise()
        if self.tape:  # A smoother can follow noise that is added, but not noise that is taken back.
            for level in self.levels.members.values():
                assumed = self._assumed.get(level.index, level.variance / ratios[level.index])
                ratios[level.index] = max(level.variance / assumed, 1.0)
                self._assumed[level.index] = max(level.variance, assumed)
        self.budget.rescale(self.covariance, ratios)

    def age_levels(self, kept_share: float) -> None:
        """The sky changes, so old evidence fades, and old errors are left as they were judged."""
        self.levels.forget(kept_share)
        self._assumed.clear()
        if self.budget:
            self.budget.forget(kept_share)

    def matrix(self, rows: Sequence[Terms]) -> Floats:
        matrix = np.zeros((len(rows), len(self.error)))
        places = [n * len(self.error) + block.start for n, terms in enumerate(rows) for block, _ in terms]
        if places:
            values = [coefficients for terms in rows for _, coefficients in terms]
            scatter(matrix.ravel(), np.array(places), np.array([*map(len, values)]), np.concatenate(values))
        return matrix

    def covariance_of(self, block: Block) -> Floats:
        return self.covariance[block.span, block.span]

    def add(
        self,
        block: Block,
        covariance: Floats | float,
        depends_on: Sequence[Terms] = (),
        learnt: LearntNoise | None = None,
    ) -> None:
        """Append a block. Its error is new noise, plus a function of the present errors for each state."""
        jacobian = self.matrix(depends_on or [[]] * block.size)
        old = len(self.error)
        block.start = old
        grown = np.empty((old + block.size, old + block.size))
        grown[:old, :old] = self.covariance
        grown[old:, :old] = cross = jacobian @ self.covariance
        grown[:old, old:] = cross.T
        own = cross @ jacobian.T + covariance
        grown[old:, old:] = (own + own.T) / 2
        self.covariance, self.error = grown, np.append(self.error, jacobian @ self.error)
        self.blocks.append(block)
        if len(self.error) > _MAX_LEARNING_STATES:
            self.budget = None
        if self.budget:
            self.budget.add(jacobian)
        self._add_learnt(block, learnt)
        if self.tape:
            self.tape.record("add", jacobian)

    def define(self, block: Block, measurement: Measurement) -> None:
        """Add a value of which nothing is known, but that it makes up this measurement's residual."""
        block.mean[0] = measurement.residual
        self.add(block, measurement.variance, [[(other, -values) for other, values in measurement.terms]])

    def remove(self, *blocks: Block) -> None:
        keep = np.ones(len(self.error), bool)
        for block in blocks:
            keep[block.span] = False
            self.blocks.remove(block)
        self.covariance, self.error = self.covariance[np.ix_(keep, keep)], self.error[keep]
        if self.budget:
            self.budget.keep(keep)
        start = 0
        for block in self.blocks:
            block.start, start = start, start + block.size
        if self.tape:
            self.tape.record("remove", keep)

    def propagate(
        self, block: Block, transition: Floats, noise: Floats, learnt: LearntNoise | None = None
    ) -> None:
        """Blocks are independent processes, so each may move on at times of its own."""
        propagate_block(self.error, self.covariance, block.start, transition, noise)
        if self.budget:
            self.budget.propagate(block.start, transition)
        self._add_learnt(block, learnt)
        if self.tape:
            self.tape.record("propagate", np.array(block.start), transition)

    def shear(self, changes: Sequence[tuple[Block, Terms]]) -> None:
        """Redefine the first state of some blocks, by adding a function of the errors to each."""
        self.shear_by([block for block, _ in changes], self.matrix([terms for _, terms in changes]))

    def shear_by(self, blocks: Sequence[Block], jacobian: Floats) -> None:
        rows = np.array([block.start for block in blocks])
        self.error[rows] += jacobian @ self.error
        self.covariance[rows] += jacobian @ self.covariance
        self.covariance[:, rows] += self.covariance @ jacobian.T
        self.covariance[rows] = self.covariance[:, rows].T
        own = np.ix_(rows, rows)
        self.covariance[own] = (self.covariance[own] + self.covariance[own].T) / 2
        if self.budget:
            functions = jacobian.copy()
            functions[np.arange(len(rows)), rows] += 1
            self.budget.redefine(rows, functions)
        if self.tape:
            self.tape.record("shear", rows, jacobian)

    def innovation(
        self,
        measurements: Sequence[Measurement],
        shared_noise: Floats | None = None,
        learnt: LearntNoise | None = None,
    ) -> Innovation:
        """shared_noise is a covariance that the measurements have besides their own variances.

        Only measurements that are given learnt noise, even an empty list of it, teach the levels.
        """
        jacobian = self.matrix([each.terms for each in measurements])
        variance = np.array([each.variance for each in measurements])
        cross = jacobian @ self.covariance
        covariance = cross @ jacobian.T + np.diag(variance)
        if shared_noise is not None:
            covariance += shared_noise
        value = np.array([each.residual for each in measurements]) - jacobian @ self.error
        by_level = None
        if learnt is not None:
            by_level = np.zeros((*covariance.shape, len(self.levels)))
            for level, unit_covariance in learnt:
                by_level[:, :, level.index] += level.variance * unit_covariance
            covariance += by_level.sum(axis=2)
        return Innovation(value, covariance, variance, jacobian, cross, by_level)

    def update(
        self, innovation: Innovation, gate_sigmas: float = np.inf, groups: Bools | None = None
    ) -> Bools:
        """Take in the measurements that pass the gate, and say which did."""
        accepted, kept, whitener = innovation.screen(gate_sigmas, groups)
        if refused := int(np.count_nonzero(~accepted)):
            self.forgo(refused, gate_sigmas)
        if accepted.any():
            self._apply(kept, whitener)
        return accepted

    def forgo(self, count: int, gate_sigmas: float) -> None:
        """Measurements that go unused still cost, or a wrong hypothesis would gain by not listening."""
        self.cost += count * gate_sigmas**2 / 2

    def retract(self, innovation: Innovation) -> None:
        """Undo measurements that were taken in earlier, given again with their variances negated."""
        negated = replace(
            innovation, covariance=-innovation.covariance, noise_variance=-innovation.noise_variance
        )
        self._apply(negated, negated.whitener(), sign=-1.0)

    def release(self) -> None:
        """Let the nominal values of anchored blocks move again."""
        for block in self.blocks:
            block.anchored = False

    def feed_back(self) -> None:
        for block in self.blocks:
            if not block.anchored:
                block.correct(self.error[block.span])
                self.error[block.span] = 0

    def _apply(self, innovation: Innovation, whitener: Floats, sign: float = 1.0) -> None:
        white = whitener @ innovation.value
        gain = whitener @ innovation.cross_covariance
        considered = [i for b in self.blocks if b.considered for i in range(b.start, b.start + b.size)]
        untouched = self.covariance[np.ix_(considered, considered)] if considered else None
        # The transpose is the same matrix in Fortran's order, which BLAS updates in place.
        self.covariance = blas.dgemm(-sign, gain.T, gain.T, 1.0, self.covariance.T, 0, 1, True).T
        if considered:
            self.covariance[np.ix_(considered, considered)] = untouched
            gain[:, considered] = 0
        self.error += sign * white @ gain
        shrinkage = np.log(np.diagonal(whitener) ** 2 * innovation.noise_variance).sum()
        self.chi_square = float(white @ white)
        self.cost += (self.chi_square - len(white) - shrinkage) / 2
        if self.budget and sign > 0:
            self._follow_in_budget(self.budget, innovation, whitener, gain, white)
        if self.tape:
            self.tape.record("update", whitener @ innovation.jacobian, gain, white, np.array(sign))

    def _follow_in_budget(
        self, budget: ErrorBudget, innovation: Innovation, whitener: Floats, gain: Floats, white: Floats
    ) -> None:
        if innovation.learnt is None:
            noise = np.zeros((len(white), len(white), len(self.levels)))
            budget.update(whitener @ innovation.jacobian, gain, white, noise)
            return
        noise = whitener @ (whitener @ innovation.learnt).transpose(1, 0, 2)
        score, information = budget.update(whitener @ innovation.jacobian, gain, white, noise)
        self.levels.score += score
        self.levels.information += information

    def _add_learnt(self, block: Block, learnt: LearntNoise | None) -> None:
        for level, unit_covariance in learnt or ():
            add_block(self.covariance, block.start, level.variance, unit_covariance)
            if self.budget:
                add_block(self.budget.parts[:, :, level.index], block.start, level.variance, unit_covariance)
