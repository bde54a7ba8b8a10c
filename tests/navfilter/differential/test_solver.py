import numpy as np
import pytest
from msgspec.structs import replace

from navfilter.differential.differencing import double_differences
from simulator.scenario import OUTDOOR, STORM, Leg, Outdoors
from tests.navfilter.differential.pairs import errors_and_sigmas_m, logs, one_channel, orbcomm, solve
from tests.navfilter.trials import altered


@pytest.fixture(scope="module")
def drive():
    return one_channel()


@pytest.fixture(scope="module")
def pair():
    return orbcomm()


def assert_honest(scene, baselines, sigma_m):
    errors_m, sigmas_m = errors_and_sigmas_m(scene, baselines)
    assert np.abs(errors_m / sigmas_m).max() < 3.5
    assert sigmas_m.max() < sigma_m


def shifted(scene, satellites, from_s, cycles, until_s=np.inf, arcs=0, end=0):
    """The rover's stream, or with end=1 the base's, with a step in some satellites' phase."""

    def change(time_s, each):
        if each.satellite in satellites and from_s < time_s < until_s:
            return replace(each, phase_cycles=each.phase_cycles + cycles, arc=each.arc + arcs)
        return each

    return altered(scene, change, logs(scene)[end])


def test_double_differences_lose_the_clock_and_do_not_depend_on_the_reference():
    root = np.random.default_rng(1).standard_normal((5, 8))
    covariance, first, other = root @ root.T, np.arange(5), np.array([3, 0, 1, 2, 4])
    weights = []
    for order in (first, other):
        differences = double_differences(covariance[np.ix_(order, order)])[:, np.argsort(order)]
        assert differences @ np.ones(5) == pytest.approx(0)
        assert differences @ covariance @ differences.T == pytest.approx(np.eye(4))
        weights.append(differences.T @ differences)
    assert weights[0] == pytest.approx(weights[1])


def test_a_moving_rover_is_fixed_to_centimetres_and_float_is_worse(drive):
    solver, fixed = solve(drive)
    assert len(fixed) >= 58 and all(each.fixed for each in fixed)
    assert solver.batches[0].integers_fixed == 7
    assert_honest(drive, fixed, 0.06)
    _, floating = solve(drive, criteria=None)
    assert not any(each.fixed for each in floating)
    assert_honest(drive, floating, 0.5)
    assert floating[-1].sigma_enu_m[2] > 2 * fixed[-1].sigma_enu_m[2]
    assert fixed[-1].time_offset_s == pytest.approx(0.2 + 23e-6 * 59, abs=3 * fixed[-1].time_offset_sigma_s)


def test_errors_are_the_size_of_the_sigmas():
    ratios = []
    for seed in range(2, 6):
        scene = one_channel(seed, 25, moving=False)
        ratios.append(np.divide(*errors_and_sigmas_m(scene, solve(scene)[1])))
    assert 0.35 < np.sqrt(np.mean(np.square(ratios))) < 1.3


def test_short_batches_do_not_average_away_an_error_that_they_share():
    scene = one_channel(1, 60, moving=False)
    (whole,), parts = solve(scene)[1], solve(scene, window_s=8)[1]
    assert len(parts) >= 6
    assert_honest(scene, parts[-1:], 0.05)
    assert np.linalg.norm(parts[-1].sigma_enu_m) > 0.8 * np.linalg.norm(whole.sigma_enu_m)


def test_fixed_integers_are_held_into_the_next_batch():
    scene = one_channel(2, 100)
    solver, baselines = solve(scene, window_s=45)
    assert [each.integers_fixed for each in solver.batches] == [7, 7]
    assert solver.batches[1].ratio is None  # There was nothing to search for.
    assert len({each.time_ns for each in baselines}) == len(baselines) >= 98
    assert_honest(scene, baselines, 0.1)


def test_unequal_wavelengths_stay_float_and_the_ionosphere_sets_the_sigmas(pair):
    solver, (baseline,) = solve(pair)
    assert solver.batches[0].integers == 0 and not baseline.fixed
    assert_honest(pair, [baseline], 8)
    assert np.hypot(*baseline.sigma_enu_m[:2]) < 1.5
    _, (calm,) = solve(pair, ripple_sigma_tecu=0.0)
    assert calm.sigma_enu_m[2] < baseline.sigma_enu_m[2] / 2
    assert_honest(pair, [calm], 3)


def test_satellites_on_one_channel_have_half_cycle_integers():
    scene = orbcomm(second="FM107", north_deg=0.001)
    solver, baselines = solve(scene)
    _, stepped = solve(scene, shifted(scene, {"FM107"}, -1, 0.5))
    assert solver.batches[0].integers_fixed == 2
    assert_honest(scene, baselines, 2)
    assert stepped[0].baseline_enu_m == pytest.approx(baselines[0].baseline_enu_m, abs=1e-3)


def test_elements_do_for_satellites_that_broadcast_nothing():
    scene = orbcomm(broadcasts=False)
    assert "--tle" in solve(scene)[0].reason
    assert_honest(scene, solve(scene, elements=True)[1], 10)


@pytest.mark.parametrize("end, arcs, slips", [(0, 0, 1), (1, 0, 1), (0, 100, 0)])
def test_a_slip_at_either_end_is_mended_whether_or_not_it_is_reported(drive, end, arcs, slips):
    stream = shifted(drive, {"SAT-0"}, 30.3, 0.5, arcs=arcs, end=end)
    solver, baselines = solve(drive, **{("rover", "base")[end]: stream})
    assert (solver.batches[0].slips, solver.batches[0].integers_fixed) == (slips, 8)
    assert_honest(drive, baselines, 0.06)


def test_three_slips_at_once_are_not_taken_for_others(drive):
    assert_honest(drive, solve(drive, shifted(drive, {"SAT-0", "SAT-1", "SAT-5"}, 30, 0.5))[1], 1)


def test_a_slip_of_both_of_a_satellites_carriers_is_found(pair):
    solver, baselines = solve(pair, shifted(pair, {"FM109"}, 100, 0.5))
    assert solver.batches[0].slips >= 2
    assert_honest(pair, baselines, 8)


def test_the_reference_satellite_may_set_while_another_rises(drive):
    def change(time_s, each):
        gone = time_s > 20 if each.satellite == "SAT-0" else each.satellite == "SAT-1" and time_s < 35
        return None if gone else each

    _, baselines = solve(drive, altered(drive, change, logs(drive)[0]))
    assert {each.satellites for each in baselines} == {6, 7} and all(each.fixed for each in baselines)
    assert_honest(drive, baselines, 0.08)


def test_a_phase_that_is_no_integer_is_not_fixed(drive):
    solver, baselines = solve(drive, shifted(drive, {"SAT-2"}, -1, 0.2))
    assert solver.batches[0].left_float and not any(each.fixed for each in baselines)
    assert_honest(drive, baselines, 0.5)


def test_noise_beyond_the_stated_sigmas_widens_the_solutions(drive):
    random = np.random.default_rng(1)

    def change(_, each):
        return replace(each, phase_cycles=each.phase_cycles + random.normal(0, 0.04))

    solver, baselines = solve(drive, altered(drive, change, logs(drive)[0]))
    assert solver.batches[0].noise_factor > 3
    assert_honest(drive, baselines, 1)


@pytest.mark.parametrize(
    ("outdoors", "sigma_m"),
    [(OUTDOOR, 60), (STORM, 80), (Outdoors(waves_tecu=1.0), 60)],
    ids=["outdoor", "storm", "waves"],
)
def test_outdoors_the_sigmas_grow_with_what_the_residuals_show(outdoors, sigma_m):
    scene = orbcomm(3, outdoors=outdoors)
    solver, baselines = solve(scene, antenna_sigma_cycles=0.0)
    assert_honest(scene, baselines, sigma_m)
    levels = solver.batches[0].levels
    assert levels.per_satellite_m > 0.1 and (levels.scintillation_m > 0.02) == (outdoors.s4 > 0)


def test_antennas_that_differ_lead_to_no_wrong_integers():
    """Taken as matched, these two fix both integers wrongly and pass every test of the fix."""
    scene = orbcomm(5, second="FM107", north_deg=0.001, outdoors=Outdoors(antenna_phase_cycles=0.05))
    solver, baselines = solve(scene)
    assert not solver.batches[0].integers_fixed
    assert_honest(scene, baselines, 5)


def test_enough_satellites_can_show_that_the_antennas_match(drive):
    _, baselines = solve(drive, antenna_sigma_cycles=0.05)
    assert all(each.fixed for each in baselines)
    assert_honest(drive, baselines, 0.1)


def test_a_rover_that_moved_is_not_passed_off_as_still():
    solver, baselines = solve(orbcomm(legs=(Leg(100), Leg(10, 1.0), Leg(10, 0))), static=True)
    assert not baselines and "--static" in solver.reason


@pytest.mark.parametrize(
    "change, reason",
    [
        (lambda _, each: replace(each, pseudorange_m=None), "no frames"),
        (lambda _, each: replace(each, phase_cycles=None), "at the same time"),
        (lambda _, each: each if each.satellite == "FM109" else None, "needs 2 satellites"),
        (lambda time_s, each: each if time_s < 12 else None, "moved too little"),
    ],
)
def test_with_no_baseline_it_says_why(pair, change, reason):
    solver, baselines = solve(pair, altered(pair, change, logs(pair)[0]))
    assert not baselines and reason in solver.reason
