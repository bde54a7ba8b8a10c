"""Sigmas are promises: over many runs, the normalised squared error of the position must average 3.

That is exact only where the filter is told the true noise. scripts/monte_carlo.py tries it where it is not.
"""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.stats import chi2

from orbcore.frames import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from simulator.scenario import (
    Altimeter,
    Clock,
    Gnss,
    Imu,
    Ionosphere,
    Leg,
    Measurements,
    Pass,
    Scenario,
    Site,
)
from simulator.scene import Scene
from tests.navfilter.trials import run, scene_of

RUNS = 50
DURATION_S = 45
SITE = Site(40.0, -83.0, 230, altimeter=Altimeter())
CUT = Gnss(outages_s=((25, 999),))


def static(random, _):
    start = geodetic_from_ecef(ecef_from_geodetic(40.0, -83.0, 230) + random.normal(0, 300, 3))
    return SITE, {"start_geodetic": tuple(map(float, start)), "start_sigma_m": 300.0}


def random_walk(random, folder):
    step_s, origin_m = 0.1, ecef_from_geodetic(40.0, -83.0, 230)
    times_s = np.arange(0, DURATION_S + 1, step_s)
    velocities_mps = np.cumsum(random.normal(0, np.sqrt(step_s), (len(times_s), 3)) * (2, 2, 1), axis=0)
    path_m = origin_m + np.cumsum(velocities_mps * step_s, axis=0) @ enu_from_ecef(origin_m)
    table = np.column_stack([1.7e9 + times_s, *geodetic_from_ecef(path_m)])
    np.savetxt(folder / "track.csv", table, "%.10f", ",", header="time,lat_deg,lon_deg,height_m", comments="")
    return Site(track=str(folder / "track.csv"), altimeter=Altimeter(), gnss=CUT), {}


def inertial(random, _):
    legs = Leg(3), Leg(6, 20), Leg(12, turn_deg=80), Leg(40, turn_deg=random.uniform(-200, 200))
    return replace(SITE, heading_deg=random.uniform(0, 360), legs=legs, imu=Imu(rate_hz=25), gnss=CUT), {}


@pytest.mark.parametrize("configure", [static, random_walk, inertial])
def test_position_nees(configure, tmp_path):
    squares = []
    for seed in range(RUNS):
        random = np.random.default_rng(seed)
        rover, settings = configure(random, tmp_path)
        passes = tuple(
            Pass(name, random.uniform(-60, 120), random.uniform(25, 80), random.uniform(50, 130), side)
            for name, side in (("FM114", "left"), ("FM109", "right"))
        )
        scenario = Scenario(
            replace(rover, clock=Clock(ppm=random.normal(0, 20), time_error_s=random.normal(0, 0.001))),
            DURATION_S,
            seed=seed,
            constellations=passes,
            ionosphere=Ionosphere(random.uniform(0, 40), *random.normal(0, 3, 2)),
            measurements=Measurements(rate_hz=1),
        )
        track = run(
            Scene(scenario), elements=True, solution_interval_s=5.0, noise="nominal", **settings
        ).track.between(0, DURATION_S - 2)
        correlations = np.eye(3)
        correlations[0, 1] = correlations[1, 0] = track.solutions[-1].east_north_correlation
        scaled = track.errors_m[-1] / track.sigmas_m[-1]
        squares.append(scaled @ np.linalg.solve(correlations, scaled))
    print(f"{configure.__name__}: mean NEES {np.mean(squares):.2f} over {RUNS} runs")
    low, high = chi2.interval(0.99, 3 * RUNS)
    assert low < sum(squares) < high


def test_the_covariance_stays_positive_for_hours():
    passes = tuple(
        Pass(f"FM1{10 + n}", 300 + 2400 * n, 50, 50 + 20 * n, frequencies_hz=(137.25e6, 137.8e6))
        for n in (0, 2, 3)
    )
    scene = scene_of(replace(SITE, altimeter=None, clock=Clock(ppm=45)), 7600, passes)
    trial = run(
        scene, start_geodetic=(40.001, -83.0, 230), start_sigma_m=200, height_m=230, solution_interval_s=30.0
    )
    trial.track.assert_honest(250)  # From 283 m. One satellite at a time cannot show a crystal's drift.
    covariance = trial.pipeline.navigator.filter.estimator.covariance
    sigmas = np.sqrt(np.diagonal(covariance))
    # Clock biases that serve as the datum are exactly known, by definition.
    free = sigmas > 0
    assert np.count_nonzero(free) > 20
    values = np.linalg.eigvalsh(covariance[np.ix_(free, free)] / np.outer(sigmas[free], sigmas[free]))
    # The check of the start keeps a copy of the position, which makes three of them zero but for rounding.
    assert np.abs(values[:3]).max() < 1e-13 < values[3]
