import itertools
import json

import numpy as np
import pytest

from navfilter.differential.integers import Decorrelation, reduced_search, rounded, search
from navfilter.differential.validation import Criteria, resolve, validate


def problem(seed, size, scale=1.0):
    """Float values, their strongly correlated covariance, and the true integers."""
    random = np.random.default_rng(seed)
    root = scale * np.hstack([random.normal(0, 0.5, (size, 2)), np.diag(random.uniform(0.05, 0.3, size))])
    truth = random.integers(-(10**6), 10**6, size)
    return truth + root @ random.standard_normal(size + 2), root @ root.T, truth


def squared_distances(floats, covariance, integers):
    misses = floats - integers
    return np.einsum("...i,ij,...j", misses, np.linalg.inv(covariance), misses)


def test_lambda_matches_rtklibs_cases(shared_data):
    cases = json.loads((shared_data / "lambda_cases.json").read_text())["cases"]
    assert len(cases) == 2
    for case in cases:
        found = search(np.array(case["float_ambiguities"]), Decorrelation.of(np.array(case["covariance"])))
        assert found.integers.tolist() == case["candidates"]
        assert found.squared_distances == pytest.approx(case["squared_residuals"], abs=1e-4)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5])
def test_lambda_matches_brute_force(size):
    beats_rounding = 0
    for seed in range(30):
        floats, covariance, _ = problem(seed, size)
        found = search(floats, Decorrelation.of(covariance), count=3)
        # This box holds every vector that is as near as the third.
        bound = squared_distances(floats, covariance, found.integers).max()
        reach = np.sqrt(bound * np.diagonal(covariance)) + 1e-6
        axes = map(range, np.ceil(floats - reach).astype(int), np.floor(floats + reach).astype(int) + 1)
        box = np.array(list(itertools.product(*axes)))
        distances = squared_distances(floats, covariance, box)
        assert found.integers.tolist() == box[np.argsort(distances)[:3]].tolist()
        assert found.squared_distances == pytest.approx(np.sort(distances)[:3], rel=1e-6)
        beats_rounding += np.any(found.integers[0] != rounded(floats))
    assert beats_rounding or size == 1


def test_decorrelation_maps_integers_onto_integers_and_shrinks_the_variances():
    _, covariance, _ = problem(1, 12)
    change = Decorrelation.of(covariance)
    assert np.array_equal(change.forward @ change.backward, np.eye(12))
    assert change.covariance == pytest.approx(change.forward @ covariance @ change.forward.T)
    assert np.trace(change.covariance) < np.trace(covariance) / 2


def test_the_success_rate_is_a_close_lower_bound():
    _, covariance, _ = problem(2, 6, 0.8)
    change = Decorrelation.of(covariance)
    errors = np.random.default_rng(1).multivariate_normal(np.zeros(6), covariance, 3000)
    share = np.mean([not search(each, change, 1).integers.any() for each in errors])
    assert change.success_rate - 0.02 < share < change.success_rate + 0.08 < 1


def test_a_search_that_runs_out_of_steps_says_so():
    floats, covariance, _ = problem(3, 12)
    assert search(floats, Decorrelation.of(covariance), most_steps=12) is None


def test_the_reduced_search_runs_from_rounding_to_lambda_and_is_best_given_what_it_rounds():
    for seed in range(20):
        floats, covariance, _ = problem(seed, 5)
        change = Decorrelation.of(covariance)
        nearest = search(floats, change, 300).integers
        assert np.array_equal(reduced_search(floats, change, 0)[0], nearest[0])
        all_rounded, size = reduced_search(floats, change, np.inf)
        assert size == 0 and np.array_equal(change.forward @ all_rounded, rounded(change.forward @ floats))

        variances = np.diagonal(change.covariance)
        integers, size = reduced_search(floats, change, np.sort(variances)[1])
        agree = ((nearest - all_rounded) @ change.forward.T)[:, np.argsort(variances)[:2]] == 0
        assert size == 3 and np.array_equal(integers, nearest[agree.all(axis=1)][0])


@pytest.mark.parametrize(
    "floats, sigma, refusal",
    [([0.01, 3.0], 0.3, "success rate"), ([0.45, 3.0], 0.12, "ratio"), ([0.2, 3.0], 0.01, "not near")],
)
def test_each_test_refuses_by_itself(floats, sigma, refusal):
    verdict = validate(np.array(floats), sigma**2 * np.eye(2), Criteria())
    assert not verdict.fixed and refusal in verdict.refusal


def test_what_is_fixed_is_right_and_weak_problems_are_refused():
    fixed = 0
    for seed in range(400):
        floats, covariance, truth = problem(seed, 6, (0.2, 0.4, 0.7, 1.0)[seed % 4])
        verdict = resolve(floats, covariance, {}, Criteria())
        assert all(truth[place] == integer for place, integer in verdict.fixed.items())
        fixed += bool(verdict.fixed)
    assert 100 < fixed < 300


def test_a_doubtful_integer_is_left_float_and_the_rest_are_fixed():
    verdict = resolve(np.array([1.01, -2.02, 7.4]), np.diag([0.03, 0.03, 0.5]) ** 2, {}, Criteria())
    assert verdict.fixed == {0: 1, 1: -2} and "success rate" in verdict.refusal


def test_held_integers_stay_until_the_data_contradict_them():
    floats = np.array([1.02, 5.03])
    assert resolve(floats, np.eye(2), {0: 2}, Criteria()).fixed == {0: 2}
    assert resolve(floats, 0.05**2 * np.eye(2), {0: 2}, Criteria()).fixed == {0: 1, 1: 5}
