"""Learning noise levels, on a random walk seen through white noise, against sums that owe it nothing."""

import numpy as np
import pytest

from navfilter.kalman.estimator import Block, Estimator, Measurement
from navfilter.kalman.levels import NoiseSource
from navfilter.states.clock import MPS_PER_PPB, THERMAL_TIME_S, thermal_noise
from navfilter.states.process import LearntProcess

TRANSITION = np.array([[1.0, 1.0], [0.0, 0.9]])
KICK = np.diag([0.0, 1.0])


def measurements(seed, count, walk, white):
    random, state = np.random.default_rng(seed), np.zeros(2)
    for _ in range(count):
        state = TRANSITION @ state + [0, random.normal(0, walk)]
        yield state[0] + random.normal(0, white, 2)


def filtered(values, variances=None, revise=False):
    estimator, block = Estimator(), Block(np.zeros(2))
    estimator.add(block, 1e-6 * np.eye(2))
    walk, white = (estimator.level(NoiseSource(kind, "m", 1, 4, 1e-3, 1e3)) for kind in ("walk", "white"))
    if variances:
        walk.variance, white.variance = variances
    for step, pair in enumerate(values):
        estimator.propagate(block, TRANSITION, np.zeros((2, 2)), [(walk, KICK)])
        if step == 3:  # Blocks that come, change and go must leave the budget whole.
            estimator.add(guest := Block(0.0), 0.0, [[(block, np.array([1.0, 2.0]))]])
            estimator.shear([(guest, [(block, np.ones(2))])])
        if step == 20:
            estimator.remove(guest)
        rows = [Measurement(value, 1e-12, [(block, np.ones(1))]) for value in pair]
        estimator.update(estimator.innovation(rows, learnt=[(white, np.eye(2))]))
        if revise and step % 2:
            estimator.revise_levels()
    return estimator, walk, white


def test_the_parts_add_up_to_the_covariance():
    estimator, *_ = filtered(measurements(0, 15, 1, 1), revise=True)
    assert len(estimator.covariance) == 3
    assert estimator.budget.parts.sum(axis=2) == pytest.approx(estimator.covariance, abs=1e-5)


def test_the_score_is_the_slope_of_the_log_likelihood():
    values, step = list(measurements(1, 40, 0.5, 2)), 1e-5
    estimator, *_ = filtered(values, (1.0, 3.0))
    for index, nudge in enumerate(np.exp(step * np.eye(2))):
        cost = filtered(values, tuple(nudge * (1.0, 3.0)))[0].cost
        assert estimator.levels.score[index] == pytest.approx((estimator.cost - cost) / step, rel=1e-3)


@pytest.mark.parametrize(("walk", "white"), [(1, 1), (0.02, 0.1), (30, 10), (0.3, 5)])
def test_levels_are_found_from_far_off_and_err_high(walk, white):
    found = np.array(
        [
            [level.sigma for level in filtered(measurements(seed, 300, walk, white), revise=True)[1:]]
            for seed in range(3)
        ]
    )
    assert np.all(
        (np.mean(found / (walk, white), axis=0) > 0.9) & (np.mean(found / (walk, white), axis=0) < 1.6)
    )


def test_thermal_noise_is_the_same_in_one_step_as_in_many():
    rate = np.exp(-1 / THERMAL_TIME_S)
    gain = THERMAL_TIME_S * (1 - rate)
    transition = np.array([[1, 1, THERMAL_TIME_S * (1 - gain)], [0, 1, gain], [0, 0, rate]])
    summed = np.zeros((3, 3))
    for _ in range(3600):
        summed = transition @ summed @ transition.T + thermal_noise(1.0)
    assert thermal_noise(3600.0) == pytest.approx(summed, rel=1e-3)
    assert summed[2, 2] == pytest.approx(MPS_PER_PPB**2, rel=1e-3)


@pytest.mark.parametrize("order", [2, 3])
def test_a_learnt_process_keeps_its_variance(order):
    estimator = Estimator()
    level = estimator.level(NoiseSource("waves", "m", 1, 4, 1e-3, 1e3))
    (process := LearntProcess(order, 14.0, 0, {level: 3.0})).enter(estimator)
    steady = estimator.covariance.copy()
    for time_s in (0.1, 1, 30, 5000):
        process.advance(estimator, round(time_s * 1e9))
        assert estimator.covariance == pytest.approx(steady, abs=1e-9)
    assert steady[0, 0] == pytest.approx(9 * level.variance)
