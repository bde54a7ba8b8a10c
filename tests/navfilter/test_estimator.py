"""The block estimator and its smoother, against one batch least-squares solution of the same problem."""

import copy
import tempfile

import numpy as np
import pytest

from navfilter.kalman.estimator import Block, Estimator, Measurement
from navfilter.kalman.smoother_log import SmootherLog


class Joint:
    """Every state that ever was, as a linear function of independent unit noises."""

    def __init__(self, noises=200):
        self._unused = iter(np.eye(noises))
        self.rows, self.values = [], []

    def noise(self, covariance):
        return np.linalg.cholesky(covariance) @ [next(self._unused) for _ in covariance]

    def observe(self, function, variance, value):
        self.rows.append(function + self.noise([[variance]])[0])
        self.values.append(value)

    def estimate(self, function):
        rows = np.array(self.rows)
        gain = function @ rows.T @ np.linalg.inv(rows @ rows.T)
        return gain @ self.values, function @ function.T - gain @ rows @ function.T


@pytest.mark.parametrize("seed", range(5))
def test_filter_and_smoother_match_batch_least_squares_while_blocks_come_and_go(seed):
    random, joint = np.random.default_rng(seed), Joint()
    with tempfile.TemporaryFile() as file:
        estimator = Estimator(SmootherLog(file))
        kept = Block(np.zeros(2))
        estimator.add(kept, 4 * np.eye(2))
        truth, marks, guests = {kept: joint.noise(4 * np.eye(2))}, [], []
        for step in range(12):
            if step % 3 == 0:
                guests.append(guest := Block(0.0))
                estimator.add(guest, 1.0, [[(kept, link := random.normal(size=2))]])
                truth[guest] = link @ truth[kept] + joint.noise([[1.0]])
            if step % 5 == 4:
                estimator.remove(guests.pop(0))
            transition = np.eye(2) + random.normal(0, 0.2, (2, 2))
            estimator.propagate(kept, transition, 0.1 * np.eye(2))
            truth[kept] = transition @ truth[kept] + joint.noise(0.1 * np.eye(2))
            estimator.shear([(guests[-1], [(kept, link := random.normal(size=2))])])
            truth[guests[-1]] = truth[guests[-1]] + link @ truth[kept]

            batch = [
                Measurement(
                    random.normal(), 0.5, [(b, random.normal(size=b.size)) for b in (kept, guests[0])]
                )
                for _ in range(2)
            ]
            estimator.update(estimator.innovation(batch))
            for each in batch:
                joint.observe(sum(c @ truth[b] for b, c in each.terms), each.variance, each.residual)
            mean, covariance = joint.estimate(truth[kept])
            assert estimator.error[kept.span] == pytest.approx(mean)
            assert estimator.covariance_of(kept) == pytest.approx(covariance)
            estimator.tape.mark(
                estimator.matrix([[(kept, row)] for row in np.eye(2)]), estimator.covariance, b""
            )
            marks.append((truth[kept], mean, covariance))

            # A copy that goes its own way, and a measurement that is taken back, must leave no trace.
            rival = copy.deepcopy(estimator)
            rival.propagate(rival.blocks[0], 9 * np.eye(2), np.eye(2))
            estimator.update(estimator.innovation([Measurement(3.0, 0.7, [(kept, link)])]))
            estimator.retract(estimator.innovation([Measurement(3.0, -0.7, [(kept, link)])]))

        smoothed = list(estimator.tape.smooth(len(estimator.error)))[::-1]
    for (function, mean, covariance), (_, correction, loss) in zip(marks, smoothed, strict=True):
        best_mean, best_covariance = joint.estimate(function)
        assert mean + correction == pytest.approx(best_mean, abs=1e-7)
        assert covariance - loss == pytest.approx(best_covariance, abs=1e-7)


def gate(residuals):
    """Two carriers of each of three satellites, on a receiver clock that is known far less well than they."""
    estimator, clock = Estimator(), Block(0.0)
    estimator.add(clock, 1.0)
    rows = []
    for pair in np.reshape(residuals, (3, 2)):
        estimator.add(satellite := Block(0.0), 0.05**2)
        rows += [Measurement(each, 0.003**2, [(clock, np.ones(1)), (satellite, np.ones(1))]) for each in pair]
    groups = np.vstack([np.ones(6), np.kron(np.eye(3), [1, 1])]).astype(bool)
    return estimator.update(estimator.innovation(rows), 5.0, groups).astype(int).tolist()


@pytest.mark.parametrize(
    ("residuals", "passed"),
    [
        ([2, 2, 2, 2, 2, 2], [1, 1, 1, 1, 1, 1]),
        ([2, 3.1, 2, 2, 2, 2], [1, 0, 1, 1, 1, 1]),
        ([2, 2, 3, 3, 2, 2], [1, 1, 0, 0, 1, 1]),
        ([9, 9, 9, 9, 9, 9], [0, 0, 0, 0, 0, 0]),
        ([np.nan, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0]),
    ],
)
def test_the_gate_finds_the_carrier_the_satellite_or_the_receiver_at_fault(residuals, passed):
    assert gate(residuals) == passed


def test_a_considered_block_counts_but_is_not_corrected():
    estimator, free, held = Estimator(), Block(0.0), Block(0.0)
    held.considered = True
    estimator.add(free, 3.0)
    estimator.add(held, 2.0)
    estimator.update(estimator.innovation([Measurement(6.0, 1.0, [(free, np.ones(1)), (held, np.ones(1))])]))
    estimator.feed_back()
    assert (free.mean[0], held.mean[0]) == pytest.approx((3.0, 0.0))
    assert estimator.covariance == pytest.approx(np.array([[1.5, -1.0], [-1.0, 2.0]]))
