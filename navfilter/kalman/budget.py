"""The error budget: how much of a filter's covariance is owed to each source of noise whose level is learnt.

Whatever the gains K were, the covariance is a sum of parts D_k, one for each source, and a remainder:

    D_k ← Φ D_k Φᵀ + θ_k Q_k,    D_k ← (I - KH) D_k (I - KH)ᵀ + K θ_k R_k Kᵀ

(Gelb, Applied Optimal Estimation, the chapter on sensitivity analysis). So when a level turns out to be r
times what was thought, adding (r - 1) D_k gives the true covariance of the estimate in hand, past included.
D_k is also the derivative of the covariance by ln θ_k, which with that of the estimate gives the score.
"""

import numpy as np

from navfilter.kalman.kernels import changed_rows
from orbcore.arrays import Bools, Floats, Ints, vector_kernel


class ErrorBudget:
    def __init__(self, states: int, sources: int) -> None:
        # The source comes last, so that every loop runs along memory.
        self.parts: Floats = np.zeros((states, states, sources))
        self.sensitivity: Floats = np.zeros((states, sources))  # Of the estimate, to each ln θ.

    def widen(self, sources: int) -> None:
        if more := sources - self.sensitivity.shape[1]:
            self.parts = np.pad(self.parts, ((0, 0), (0, 0), (0, more)))
            self.sensitivity = np.pad(self.sensitivity, ((0, 0), (0, more)))

    def add(self, jacobian: Floats) -> None:
        """Append states whose errors are these functions of the present ones."""
        added, old = jacobian.shape
        grown = np.zeros((old + added, old + added, self.parts.shape[2]))
        grown[:old, :old] = self.parts
        self.parts, self.sensitivity = grown, np.vstack([self.sensitivity, np.zeros((added, grown.shape[2]))])
        if jacobian.any():
            self.redefine(np.arange(old, old + added), np.pad(jacobian, ((0, 0), (0, added))))

    def keep(self, states: Bools) -> None:
        self.parts = np.ascontiguousarray(self.parts[np.ix_(states, states)])
        self.sensitivity = self.sensitivity[states]

    def propagate(self, start: int, transition: Floats) -> None:
        _propagate(self.parts, self.sensitivity, start, transition)

    def redefine(self, rows: Ints, functions: Floats) -> None:
        """Replace some states by linear functions of them all."""
        _transform(self.parts, self.sensitivity, rows, 0, functions)

    def update(self, jacobian: Floats, gain: Floats, white: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Follow an update, and return the score and information of its innovations by each ln θ.

        All is whitened: the innovation w (m), the Jacobian H and the transposed gain (m, n), and the
        measurements' own noise by source (m, m, sources). With S_k = H D_k Hᵀ + R_k and u_k = H ∂x/∂ln θ_k,

            g_k = (wᵀ S_k w - tr S_k) / 2 + wᵀ u_k,    F_kl = tr(S_k S_l) / 2 + u_kᵀ u_l
        """
        return _update(self.parts, self.sensitivity, jacobian, gain, white, noise)

    def rescale(self, covariance: Floats, ratios: Floats) -> None:
        covariance += self.parts @ (ratios - 1)
        self.parts *= ratios
        self.sensitivity *= np.sqrt(np.minimum(ratios, 1.0))

    def forget(self, kept_share: float) -> None:
        """Let old errors pass into the remainder, where later revisions leave them alone."""
        self.parts *= kept_share
        self.sensitivity *= kept_share


@vector_kernel
def _combine(matrix: Floats, first: int, rows: Floats) -> Floats:
    """matrix @ rows[first:], for a matrix that is mostly zeros."""
    result = np.zeros((len(matrix), rows.shape[1]))
    for i in range(len(matrix)):
        out = result[i]
        for k in range(matrix.shape[1]):
            factor = matrix[i, k]
            if factor != 0:
                row = rows[first + k]
                for j in range(len(out)):
                    out[j] += factor * row[j]
    return result


@vector_kernel
def _transform(parts: Floats, sensitivity: Floats, rows: Ints, first: int, matrix: Floats) -> None:
    states, sources = sensitivity.shape
    moved = _combine(matrix, first, sensitivity)
    cross = _combine(matrix, first, parts.reshape(states, -1)).reshape(len(rows), states, sources)
    columns = np.empty((matrix.shape[1], len(rows), sources))
    for i, row in enumerate(rows):
        for j in range(states):
            for k in range(sources):
                parts[row, j, k] = parts[j, row, k] = cross[i, j, k]
        for j in range(len(columns)):
            for k in range(sources):
                columns[j, i, k] = cross[i, first + j, k]
    own = _combine(matrix, 0, columns.reshape(len(columns), -1)).reshape(len(rows), len(rows), sources)
    for i, row in enumerate(rows):
        for k in range(sources):
            sensitivity[row, k] = moved[i, k]
            for j in range(i + 1):
                parts[row, rows[j], k] = parts[rows[j], row, k] = own[i, j, k]


@vector_kernel
def _propagate(parts: Floats, sensitivity: Floats, start: int, transition: Floats) -> None:
    rows = changed_rows(transition)
    if len(rows):
        _transform(parts, sensitivity, start + rows, start, transition[rows])


@vector_kernel
def _update(
    parts: Floats, sensitivity: Floats, jacobian: Floats, gain: Floats, white: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    states, sources = sensitivity.shape
    count, flat = len(white), parts.reshape(states, -1)
    flat_cross = _combine(jacobian, 0, flat)
    cross, shifts = flat_cross.reshape(count, states, sources), _combine(jacobian, 0, sensitivity)
    shares = noise.copy()
    for i in range(count):
        seen = _combine(jacobian, 0, cross[i])
        for j in range(count):
            for k in range(sources):
                shares[i, j, k] += seen[j, k]

    score, information = np.zeros(sources), np.zeros((sources, sources))
    for i in range(count):
        for k in range(sources):
            weighted = 0.0
            for j in range(count):
                weighted += shares[i, j, k] * white[j]
            score[k] += white[i] * (weighted / 2 + shifts[i, k]) - shares[i, i, k] / 2
            for other in range(sources):
                information[k, other] += shifts[i, k] * shifts[i, other]
                for j in range(count):
                    information[k, other] += shares[i, j, k] * shares[i, j, other] / 2
            for n in range(states):
                sensitivity[n, k] += cross[i, n, k] * white[i] - gain[i, n] * (weighted + shifts[i, k])

    # Joseph's form is D - K U - (K U)ᵀ, with U = H D - S Kᵀ / 2.
    for i in range(count):
        for j in range(count):
            for n in range(states):
                for k in range(sources):
                    cross[i, n, k] -= shares[i, j, k] * gain[j, n] / 2
    for n in range(states):
        row = flat[n]
        for i in range(count):
            factor, along = 2 * gain[i, n], flat_cross[i]
            for j in range(len(row)):
                row[j] -= factor * along[j]
    for n in range(states):
        for j in range(n):
            for k in range(sources):
                parts[j, n, k] = parts[n, j, k] = (parts[j, n, k] + parts[n, j, k]) / 2
    return score, information
