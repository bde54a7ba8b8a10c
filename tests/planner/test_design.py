import numpy as np
import pytest

from planner.baseline import (
    Requirement,
    batch_performance,
    mean_residual_gain,
    residual_gain,
    residuals_per_m2,
)
from planner.design import design_mission
from planner.dilution import dilutions
from planner.sky import MEAN_EARTH_RADIUS_M, Shell, Sky
from planner.snapshots import Snapshot, draw_snapshots

SHELL = Shell(600, 1150e3, 53)
SKY = Sky([SHELL], 33.64, 15)


def skies(count):
    return draw_snapshots(SKY, count, np.random.default_rng(1), 4)[0]


def test_dilution_is_that_of_explicit_double_differences():
    (snapshot,) = skies(1)
    sight = snapshot.view().sight_enu[0]
    difference = np.hstack([-np.ones((len(sight) - 1, 1)), np.eye(len(sight) - 1)])
    design = difference @ sight
    matrix = 2 * np.linalg.inv(design.T @ np.linalg.inv(difference @ difference.T) @ design)
    assert np.ravel(dilutions([snapshot])) == pytest.approx(np.sqrt([matrix.trace(), matrix[:2, :2].trace()]))


@pytest.mark.parametrize("elevation_deg", [10, 45, 89])
def test_g_is_the_residual_of_a_satellite_that_flies_along_the_baseline(elevation_deg):
    angle = SHELL.central_angle_rad(elevation_deg)
    outward, northward = np.array([[[np.cos(angle), 0, np.sin(angle)]], [[-np.sin(angle), 0, np.cos(angle)]]])
    residual = residuals_per_m2(Snapshot(0, SHELL.radius_m * outward, northward).view(), 0).item()
    assert residual * MEAN_EARTH_RADIUS_M == pytest.approx(residual_gain(SHELL, elevation_deg))


def test_mean_g_is_the_mean_over_drawn_skies():
    up = np.concatenate([each.view().sight_enu[0, :, 2] for each in skies(1000)])
    assert mean_residual_gain(SKY) == pytest.approx(
        residual_gain(SHELL, np.degrees(np.arcsin(up))).mean(), rel=0.02
    )


def test_a_batch_errs_as_a_solver_with_clocks_and_ambiguities_does_on_exact_ranges():
    (snapshot,), requirement, random = skies(1), Requirement(), np.random.default_rng(2)
    predicted = batch_performance([snapshot], np.array([np.pi / 2]), requirement, 40, -90)
    view = snapshot.view(np.arange(40) + 0.5)
    epochs, count = view.range_m.shape
    clocks, ambiguities = np.kron(np.eye(epochs), np.ones((count, 1))), np.tile(np.eye(count), (epochs, 1))
    solver = np.linalg.pinv(np.hstack([view.sight_enu.reshape(-1, 3), clocks, ambiguities[:, 1:]]))[:3]

    def single_differences_m(along_track_m, baseline_m):
        satellites_m = view.sight_enu * view.range_m[..., None] + along_track_m * view.along_track_enu
        return np.linalg.norm(satellites_m - [baseline_m, 0, 0], axis=-1) - np.linalg.norm(
            satellites_m, axis=-1
        )

    for baseline_m in (0, 2000):
        errors_m = []
        for _ in range(400):
            misses_m = single_differences_m(
                random.normal(0, requirement.orbit_sigma_m, (count, 1)), baseline_m
            )
            misses_m -= single_differences_m(0, baseline_m)
            misses_m += random.normal(0, requirement.phase_sigma_m, (2, epochs, count)).sum(axis=0)
            errors_m.append(np.linalg.norm(solver @ misses_m.ravel()))
        assert np.sqrt(np.mean(np.square(errors_m))) == pytest.approx(predicted.error_m(baseline_m), rel=0.1)


def test_the_design_just_meets_the_accuracy():
    design = design_mission(SKY, Requirement(accuracy_m=2.0), skies=50)
    baseline_m, window_s = design.longest_batch_baseline()
    assert design.batches[window_s].error_m(baseline_m) == pytest.approx(2.0)
    assert design.shortest_window_s(1.01 * baseline_m) is None
    shortest_s = design.shortest_window_s(100)
    assert shortest_s < window_s
    assert [each.error_m(100) <= 2.0 for s, each in design.batches.items() if s <= shortest_s][-2:] == [
        False,
        True,
    ]


def test_a_slow_error_does_not_average_away_as_white_noise_does():
    snapshots, bearings_rad = skies(5), np.zeros(5)
    white, slow = (
        batch_performance(snapshots, bearings_rad, requirement, 120, SKY.mask_deg).noise_m
        for requirement in (Requirement(phase_sigma_m=0.1), Requirement(phase_sigma_m=0, slow_sigma_m=0.1))
    )
    assert len(white) and np.all(slow > 3 * white)
