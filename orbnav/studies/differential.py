"""An aircraft's INS with fourteen Starlink satellites and up to three bases."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from navfilter.settings import Kind
from orbnav.studies.framework.common import (
    BROADBAND_HZ,
    BROADBAND_MEASUREMENTS,
    DIFFERENTIAL_PAPER,
    PAPERS_EFFECTS,
    random_pass,
)
from orbnav.studies.framework.monte_carlo import MonteCarlo
from orbnav.studies.framework.navigation import Track, error_tables, matched_settings, navigate
from orbnav.studies.framework.study import Study, Table
from planner.sky import Shell
from simulator.scenario import Altimeter, Clock, Gnss, Imu, Leg, LinkBudget, SatelliteErrors, Scenario, Site


class Case(NamedTuple):
    observable: Kind | None
    bases: int = 0

    def __str__(self) -> str:
        if self.observable is None:
            return "INS and altimeter alone"
        return f"{self.observable.capitalize()}, {self.bases} base{'s' * (self.bases != 1)}"


_DURATION_S, _GNSS_S = 300, 60
_PAPER_M = {  # RMSE and final error.
    Case(None): (528, 1795),
    Case("pseudorange", 0): (8.16, 6.37),
    Case("pseudorange", 1): (0.87, 0.60),
    Case("pseudorange", 2): (0.42, 0.07),
    Case("pseudorange", 3): (0.28, 0.15),
    Case("doppler", 0): (15.63, 25.79),
    Case("doppler", 1): (5.26, 9.54),
    Case("doppler", 2): (3.88, 2.05),
    Case("doppler", 3): (1.94, 1.90),
}
_COLUMBUS = 39.96, -83.00, 250.0
_BASES_DEG = (40.012, -82.953), (39.950, -82.901), (39.957, -82.989)
_CIRCUIT = Leg(2), Leg(18, speed_mps=97.5), Leg(10, climb_m=100), Leg(270, turn_deg=360, climb_m=900)
_STARLINK = Shell(14, 550e3, 53.0)
_OCXO = Clock("ocxo")


def scenario(case: Case, seed: int) -> Scenario:
    random = np.random.default_rng(seed)
    passes = (
        random_pass(f"STARLINK-{index}", _STARLINK, BROADBAND_HZ, _COLUMBUS[0], (0, _DURATION_S), 20, random)
        for index in range(_STARLINK.satellites if case.observable else 0)
    )
    rover = Site(
        *_COLUMBUS,
        vehicle="air",
        legs=_CIRCUIT,
        clock=_OCXO,
        imu=Imu("tactical"),
        altimeter=Altimeter(),
        gnss=Gnss(outages_s=((_GNSS_S, np.inf),)),
    )
    return Scenario(
        rover,
        _DURATION_S,
        seed=seed,
        bases=tuple(Site(*place, _COLUMBUS[2], clock=_OCXO) for place in _BASES_DEG[: case.bases]),
        constellations=tuple(replace(each, broadcasts=False) for each in passes),
        effects=PAPERS_EFFECTS,
        satellite_errors=SatelliteErrors(h0=7.2e-21, h_minus2=2.7e-27),
        link=LinkBudget(mask_deg=15),
        measurements=BROADBAND_MEASUREMENTS,
    )


def _trial(case: Case, seed: int) -> Track:
    world = scenario(case, seed)
    settings = matched_settings(world, measurements=frozenset({case.observable or "doppler"}))
    return navigate(world, settings).between(_GNSS_S, _DURATION_S)


def _run(monte_carlo: MonteCarlo) -> list[Table]:
    return error_tables(_PAPER_M, monte_carlo.run(_trial, _PAPER_M))


STUDY = Study(
    title="An aircraft's INS for 240 s without GNSS, with fourteen Starlink satellites and 0 to 3 bases",
    paper=f"{DIFFERENTIAL_PAPER}, Table III",
    run=_run,
    default_runs=6,
    left_open=(
        "How C/N0 becomes noise, and the measurement rate. Here it is 1 m in pseudorange and 0.1 m/s in "
        "range rate, at 1 Hz.",
        "The passes and the errors of the elements. Here each run draws fourteen passes at 550 km, whose "
        "elements are off by 2 km along track.",
        "The route and the bases. Here a circle of 28 km, with bases at about the paper's mean distances.",
        "How the IMU's biases wander. Here they are constant, with its bias instabilities as their sigmas.",
        "What the RMSE covers. Here, the time without GNSS.",
    ),
    differences=(
        "The paper's figures are from one run, with noise that it does not state.",
        "The INS alone drifts far less than the paper's: its biases are constant, and a steady turn "
        "averages them out. Even uncalibrated, the paper's gyro bias would give only 160 m after 240 s, so "
        "its INS seems to have errors that it does not list. Doppler leans on the INS, and gains from ours.",
        "Without a base the limit is the satellites' clocks and their orbits, whose errors the paper leaves "
        "open. One base removes both. Further bases add less than in the paper, as the rover's own noise is "
        "then what remains.",
    ),
)
