"""Innovations, and the tests that they must pass."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from orbcore.arrays import Bools, Floats


@dataclass(slots=True)
class Innovation:
    """What some measurements say that the estimator did not expect."""

    value: Floats
    covariance: Floats
    noise_variance: Floats
    jacobian: Floats
    cross_covariance: Floats  # The jacobian times the state's covariance.
    learnt: Floats | None = None  # The noise's covariance by level, (m, m, levels), if it may teach them.

    def __getitem__(self, keep: Bools) -> "Innovation":
        covariance = self.covariance[np.ix_(keep, keep)]
        return Innovation(
            self.value[keep],
            covariance,
            self.noise_variance[keep],
            self.jacobian[keep],
            self.cross_covariance[keep],
            None if self.learnt is None else self.learnt[np.ix_(keep, keep)],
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
            white = whitener @ kept.value
            if white @ white <= gate_sigmas**2:  # No test below can exceed the whole's length.
                return passed, kept, whitener
            faults = suspects[:, passed] @ whitener.T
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
