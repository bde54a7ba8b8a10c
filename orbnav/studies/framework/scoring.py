"""Holds each of the navfilter's solutions against a scene's truth, and against its own error ellipse."""

from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from navfilter.pipeline import Pipeline
from navfilter.settings import Settings
from orbcore.arrays import Bools, Floats
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.messages.navigation import Solution
from orbcore.orbits.elements import Catalog
from simulator.scene import Scene

Case = TypeVar("Case")
Result = TypeVar("Result")


class Scores(NamedTuple):
    """One value for each solution. All are horizontal."""

    time_s: Floats
    error_m: Floats
    sigma_m: Floats
    sigmas: Floats  # The Mahalanobis distance of the truth: sqrt(e' P^-1 e).
    trusted: Bools

    def where(self, kept: Bools) -> "Scores":
        return Scores._make(column[kept] for column in self)


def score(scene: Scene, settings: Settings, elements: bool = True) -> Scores:
    """Navigate with all of the scene's radios, sensors and bases."""
    pipeline = Pipeline(settings, Catalog(scene.published_elements()) if elements else None)
    reports = pipeline.run(
        scene.sensors(), *map(scene.observables, scene.radios), *map(scene.base_epochs, scene.bases)
    )
    return score_solutions(scene, [report for report in reports if isinstance(report, Solution)])


def score_solutions(scene: Scene, solutions: list[Solution]) -> Scores:
    time_s = scene.seconds(np.array([each.time_ns for each in solutions], np.int64))
    rows = [
        (each.lat_deg, each.lon_deg, each.height_m, *each.sigma_enu_m[:2], each.east_north_correlation)
        for each in solutions
    ]
    lat_deg, lon_deg, height_m, sigma_east_m, sigma_north_m, correlation = np.reshape(rows, (-1, 6)).T
    truth_ecef_m = scene.rover.trajectory.position_ecef_m(time_s)
    error_ecef_m = ecef_from_geodetic(lat_deg, lon_deg, height_m) - truth_ecef_m
    east_m, north_m, _ = np.einsum("nij,nj->in", enu_from_ecef(truth_ecef_m), error_ecef_m)
    east, north = east_m / sigma_east_m, north_m / sigma_north_m
    sigmas = np.sqrt((east**2 - 2 * correlation * east * north + north**2) / (1 - correlation**2))
    return Scores(
        time_s,
        np.hypot(east_m, north_m),
        np.hypot(sigma_east_m, sigma_north_m),
        np.nan_to_num(sigmas, nan=np.inf),  # An ellipse that is not one holds nothing.
        np.array([each.trusted for each in solutions], bool),
    )


def in_parallel(trial: Callable[[Case], Result], cases: Iterable[Case], jobs: int) -> list[Result]:
    """The results in the order of the cases. One job runs in this process."""
    if jobs == 1:
        return list(map(trial, cases))
    with ProcessPoolExecutor(jobs) as pool:
        return list(pool.map(trial, cases))


def format_metres(value_m: float) -> str:
    """To two figures. Infinity stands for a run without a fix."""
    return f"{float(f'{value_m:.2g}'):,.10g} m" if np.isfinite(value_m) else "no fix"
