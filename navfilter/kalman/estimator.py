"""An error-state Kalman filter whose state is a list of blocks.

Each block keeps its own nominal value. The estimator keeps the expected error of all the nominal values, and
its covariance. Errors stay here until feed_back() moves them into the blocks, so the caller decides when the
models are linearised anew.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas, lapack

from navfilter.kalman.smoother_log import SmootherLog
from orbcore.arrays import Bools, Floats, kernel


class Block:
    """A group of states. Subclasses add their dynamics."""

    anchored = False  # The nominal value stays put, and its error builds up in the estimator.
    considered = False  # Its uncertainty counts, but measurements do not correct it.

    def __init__(self, mean: ArrayLike, size: int | None = None) -> None:
        self.mean: Floats = np.array(mean, float, ndmin=1)
        self.size = size or len(self.mean)
        self.start = -1  # Where it lies in the state, which changes as other blocks leave.

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    def correct(self, error: Floats) -> None:
        self.mean = self.mean + error


# A linear function of the errors: coefficients for the leading states of each block that it depends on.
Terms = list[tuple[Block, Floats]]


@dataclass(slots=True)
class Measurement:
    residual: float  # Measured minus predicted from the nominal values.
    variance: float
    terms: Terms


@dataclass(slots=True)
class Innovation:
    """What some measurements say that the estimator did not expect."""

    value: Floats
    covariance: Floats
    noise_variance: Floats
    jacobian: Floats
    cross_covariance: Floats  # The jacobian times the state's covariance.

    def __getitem__(self, keep: Bools) -> "Innovation":
        covariance = self.covariance[np.ix_(keep, keep)]
        return Innovation(
            self.value[keep],
            covariance,
            self.noise_variance[keep],
            self.jacobian[keep],
            self.cross_covariance[keep],
        )

    def whitener(self) -> Floats:
        """The inverse of the covariance's lower Cholesky factor."""
        factor, failed = lapack.dpotrf(self.covariance, lower=True, clean=True)
        if failed:
            # Only rounding can put the covariance below the noise's own, so lift it back to there.
            scale = np.outer(*[np.sqrt(self.noise_variance)] * 2)
            values, vectors = np.linalg.eigh(self.covariance / scale)
            lifted = np.maximum(values, max(1.0, 1e-12 * values[-1]))
            factor = np.linalg.cholesky((vectors * lifted) @ vectors.T * scale)
        return lapack.dtrtri(factor, lower=True)[0]

    def screen(self, gate_sigmas: float, groups: Bools | None = None) -> tuple[Bools, "Innovation", Floats]:
        """Which measurements pass the gate, with their innovation and its whitener.

        Each is judged given all the others (Baarda's test), so that a slip on one carrier shows even when
        the clock or the vehicle could have moved all of them by far more. That test is blind to a fault
        which several share, so each row of groups, which marks such a set, is judged as well.
        """
        passed, kept = np.ones(len(self.value), bool), self
        suspects = np.eye(len(passed), dtype=bool)
        if groups is not None:
            suspects = np.vstack([suspects, groups])
        while passed.any():
            whitener = kept.whitener()
            white, faults = whitener @ kept.value, suspects[:, passed] @ whitener.T
            sigmas = np.abs(faults @ white) / np.sqrt(np.einsum("ij,ij->i", faults, faults) + 1e-300)
            worst = sigmas.argmax()  # A NaN counts as the worst, and fails them all.
            if not sigmas[worst] <= gate_sigmas:
                passed &= ~suspects[worst] & ~np.isnan(sigmas[worst])
            elif white @ white > (gate_sigmas + len(white) ** 0.5) ** 2:
                passed[:] = False  # Something is wrong, but none of the suspects is it.
            else:
                return passed, kept, whitener
            kept = self[passed]
        return passed, kept, kept.covariance

    def chi_square(self) -> float:
        return float(np.sum((self.whitener() @ self.value) ** 2))


class Estimator:
    def __init__(self, tape: SmootherLog | None = None) -> None:
        self.blocks: list[Block] = []
        self.error: Floats = np.zeros(0)
        self.covariance: Floats = np.zeros((0, 0))
        self.cost = 0.0  # Minus the log likelihood, up to a constant that rival filters share.
        self.tape = tape

    def matrix(self, rows: Sequence[Terms]) -> Floats:
        matrix = np.zeros((len(rows), len(self.error)))
        for row, terms in zip(matrix, rows, strict=True):
            for block, coefficients in terms:
                row[block.start : block.start + len(coefficients)] += coefficients
        return matrix

    def covariance_of(self, block: Block) -> Floats:
        return self.covariance[block.span, block.span]

    def add(self, block: Block, covariance: Floats | float, depends_on: Sequence[Terms] = ()) -> None:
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
        start = 0
        for block in self.blocks:
            block.start, start = start, start + block.size
        if self.tape:
            self.tape.record("remove", keep)

    def propagate(self, block: Block, transition: Floats, noise: Floats) -> None:
        """Blocks are independent processes, so each may move on at times of its own."""
        _propagate(self.error, self.covariance, block.start, transition, noise)
        if self.tape:
            self.tape.record("propagate", np.array(block.start), transition)

    def shear(self, changes: Sequence[tuple[Block, Terms]]) -> None:
        """Redefine the first state of some blocks, by adding a function of the errors to each."""
        rows = np.array([block.start for block, _ in changes])
        jacobian = self.matrix([terms for _, terms in changes])
        self.error[rows] += jacobian @ self.error
        self.covariance[rows] += jacobian @ self.covariance
        self.covariance[:, rows] += self.covariance @ jacobian.T
        self.covariance = (self.covariance + self.covariance.T) / 2
        if self.tape:
            self.tape.record("shear", rows, jacobian)

    def innovation(
        self, measurements: Sequence[Measurement], shared_noise: Floats | None = None
    ) -> Innovation:
        """shared_noise is a covariance that the measurements have besides their own variances."""
        jacobian = self.matrix([each.terms for each in measurements])
        variance = np.array([each.variance for each in measurements])
        cross = jacobian @ self.covariance
        covariance = cross @ jacobian.T + np.diag(variance)
        if shared_noise is not None:
            covariance += shared_noise
        value = np.array([each.residual for each in measurements]) - jacobian @ self.error
        return Innovation(value, covariance, variance, jacobian, cross)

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
        """Measurements that go unused still cost, or a rival filter would gain by not listening."""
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
        self.cost += (white @ white - len(white) - shrinkage) / 2
        if self.tape:
            self.tape.record("update", whitener @ innovation.jacobian, gain, white, np.array(sign))


@kernel
def _propagate(error: Floats, covariance: Floats, start: int, transition: Floats, noise: Floats) -> None:
    size, total = len(transition), len(error)
    rows, moved = np.zeros((size, total)), np.zeros(size)
    for i in range(size):
        for k in range(size):
            factor = transition[i, k]
            if factor != 0:
                moved[i] += factor * error[start + k]
                for j in range(total):
                    rows[i, j] += factor * covariance[start + k, j]
    for i in range(size):
        error[start + i] = moved[i]
        for j in range(total):
            covariance[start + i, j] = covariance[j, start + i] = rows[i, j]
    for i in range(size):
        for j in range(i + 1):
            value = noise[i, j]
            for k in range(size):
                value += rows[i, start + k] * transition[j, k]
            covariance[start + i, start + j] = covariance[start + j, start + i] = value
