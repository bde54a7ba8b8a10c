import numpy as np
import pytest

from orbcore.frames import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from orbcore.messages.navigation import Solution
from orbnav.studies.framework.scoring import score_solutions
from scripts import availability, monte_carlo
from simulator.scenario import STORM, Scenario, Site
from simulator.scene import Scene


def scored(*rows):
    """Of solutions so far east and north of the truth, in an ellipse that is long to the north-east."""
    scene, truth_m = Scene(Scenario(Site(40, 10), 10)), ecef_from_geodetic(40, 10, 0)
    solutions = []
    for east_m, north_m, trusted in rows:
        lat_deg, lon_deg, height_m = geodetic_from_ecef(
            truth_m + [east_m, north_m, 0] @ enu_from_ecef(truth_m)
        )
        solutions.append(
            Solution(
                time_ns=scene.start_ns,
                lat_deg=lat_deg,
                lon_deg=lon_deg,
                height_m=height_m,
                sigma_enu_m=(10, 10, 1),
                east_north_correlation=0.98,
                trusted=trusted,
            )
        )
    return monte_carlo.Run(0, "one pass", "cold", 10, score_solutions(scene, solutions))


def test_only_trusted_rows_outside_their_own_ellipse_break_the_promise():
    assert scored((10, 10, True), (10, -10, True)).scores.sigmas == pytest.approx([1.005, 10], rel=1e-3)
    assert monte_carlo.promise_kept([scored((10, 10, True), (10, -10, False))])
    assert not monte_carlo.promise_kept([scored((10, 10, True), (4, -4, True))])
    assert monte_carlo.promise_kept([scored(*[(10, 10, True)] * 200, (4, -4, True))])
    assert not monte_carlo.promise_kept([scored(*[(10, 10, True)] * 200, (7, -7, True))])


def test_the_draws_reach_from_nothing_to_a_storm_under_every_sky_and_start():
    trials = [monte_carlo.draw(seed) for seed in range(200)]
    assert {each.sky for each in trials} == set(monte_carlo.SKIES)
    assert {each.start for each in trials} == set(monte_carlo.STARTS)
    sizes = [each.scenario.outdoors.s4 / STORM.s4 for each in trials]
    assert np.percentile(sizes, [0, 50, 100]) == pytest.approx([0, 0.2, 1], abs=0.07)


def test_runs_without_a_fix_count_against_availability():
    runs = [
        availability.Run(30.0, [100.0]),
        availability.Run(200.0, [300.0]),
        availability.Run(np.inf, [np.inf]),
    ]
    assert availability.table_row("X", runs) == "| X | 33% | 200 s / no fix | 300 m / no fix (67%) |"


def test_the_first_runs_keep_the_promise_without_refusing_everything():
    runs = [monte_carlo.run(seed) for seed in range(3)]
    assert monte_carlo.promise_kept(runs)
    assert monte_carlo.share_trusted(runs) > 0.8
    assert all(len(each.trusted.time_s) > each.duration_s / 2 for each in runs)
