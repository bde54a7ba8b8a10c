"""Runs the navfilter on a simulated scene, and measures it against the truth."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from navfilter.pipeline import Input, Pipeline
from navfilter.settings import Settings
from orbcore.arrays import Floats
from orbcore.clocks import SATELLITE_OSCILLATOR
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.frames import ecef_from_geodetic
from orbcore.messages.navigation import Solution
from orbcore.orbits.elements import Catalog
from orbnav.studies.framework.monte_carlo import Case
from orbnav.studies.framework.study import Row, Table
from simulator.scenario import Scenario
from simulator.scene import Scene
from simulator.sensors import imu_grade
from simulator.world.clocks import customised, oscillator_of

_DISCIPLINED_PPM = 1e-4


@dataclass(frozen=True)
class Track:
    """One run's solutions. Errors and sigmas are three-dimensional."""

    time_s: Floats
    error_m: Floats
    sigma_m: Floats
    satellites: Floats  # How many were in use.

    def between(self, from_s: float, until_s: float) -> "Track":
        kept = (self.time_s > from_s) & (self.time_s <= until_s)
        return Track(self.time_s[kept], self.error_m[kept], self.sigma_m[kept], self.satellites[kept])


def matched_settings(scenario: Scenario, **changes: Any) -> Settings:
    """The filter is told the simulator's own noise figures, and that the receivers have GNSS time."""
    rover, errors, effects = scenario.rover, scenario.satellite_errors, scenario.effects
    settings = Settings(
        clock=oscillator_of(rover.clock),
        noise="nominal",
        time_sigma_s=0.0,
        imu_delay_sigma_s=0.0,
        clock_sigma_ppm=_DISCIPLINED_PPM,
        tuner_sigma_mps=0.0,
        elements_sigma_rac_m=errors.element_sigma_rac_m,
        satellite_clock=customised(SATELLITE_OSCILLATOR, errors),
        satellite_drift_sigma_mps=errors.clock_sigma_ppm * 1e-6 * SPEED_OF_LIGHT_MPS,
        troposphere=effects.troposphere,
        ionosphere=effects.ionosphere,
        gnss_guard=False,  # Nothing spoofs it here, and the guard is a second filter to run.
    )
    if not effects.carrier_offsets:
        settings = replace(settings, carrier_offset_sigma_mps=0.0)
    if not errors.broadcast_quantised:
        settings = replace(settings, broadcast_sigma_m=errors.broadcast_sigma_m)
    if rover.imu:
        settings = replace(
            settings, motion="inertial", imu=imu_grade(rover.imu), start_heading_deg=rover.heading_deg
        )
    return replace(settings, **changes)


def navigate(scenario: Scenario, settings: Settings) -> Track:
    """With all of the scenario's sensors and bases."""
    scene = Scene(scenario)
    streams: list[Iterable[Input]] = [scene.sensors(), scene.observables()]
    streams += map(scene.base_epochs, scene.bases)
    reports = Pipeline(settings, Catalog(scene.published_elements())).run(*streams)
    solutions = [report for report in reports if isinstance(report, Solution)]
    time_s = scene.seconds(np.array([each.time_ns for each in solutions], np.int64))
    geodetic = np.reshape([(each.lat_deg, each.lon_deg, each.height_m) for each in solutions], (-1, 3))
    return Track(
        time_s,
        np.linalg.norm(
            ecef_from_geodetic(*geodetic.T) - scene.rover.trajectory.position_ecef_m(time_s), axis=1
        ),
        np.array([np.linalg.norm(each.sigma_enu_m) for each in solutions]),
        np.array([len(each.satellites) for each in solutions], float),
    )


def error_tables(
    paper_m: Mapping[Case, tuple[float | str | None, float | None]], tracks: Mapping[Case, Sequence[Track]]
) -> list[Table]:
    """Beside the paper's RMSE and final error for each case."""
    return [
        Table("RMSE (m)", [rmse_row(str(case), paper_m[case][0], tracks[case]) for case in tracks]),
        Table("Final error (m)", [final_row(str(case), paper_m[case][1], tracks[case]) for case in tracks]),
    ]


def rmse_row(label: str, paper_m: float | str | None, tracks: Sequence[Track]) -> Row:
    """Over every solution of every run."""
    return _error_row(label, paper_m, tracks, slice(None))


def final_row(label: str, paper_m: float | None, tracks: Sequence[Track]) -> Row:
    """The root mean square of the runs' last errors."""
    return _error_row(label, paper_m, tracks, slice(-1, None))


def satellites_row(label: str, paper: int | None, tracks: Sequence[Track]) -> Row:
    return Row(label, paper, float(np.concatenate([track.satellites for track in tracks]).mean()))


def _error_row(label: str, paper_m: float | str | None, tracks: Sequence[Track], part: slice) -> Row:
    solved = [track for track in tracks if len(track.time_s)]
    if not solved:
        return Row(label, paper_m, "no fix")
    squares_m2 = np.array([np.mean(track.error_m[part] ** 2) for track in solved])
    variances_m2 = np.array([np.mean(track.sigma_m[part] ** 2) for track in solved])
    error_m, sigma_m = squares_m2.mean() ** 0.5, variances_m2.mean() ** 0.5
    remark = f"the filter's sigma: {float(f'{sigma_m:.3g}'):,g}"
    remark += f"; worst run: {np.max(squares_m2 / variances_m2) ** 0.5:.1f} sigma"
    if missing := len(tracks) - len(solved):
        remark += f"; no fix in {missing} of the runs"
    return Row(label, paper_m, float(error_m), remark)
