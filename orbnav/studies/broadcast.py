"""A car with two Orbcomm satellites' Doppler, with and without the positions that they broadcast."""

import numpy as np

from orbnav.studies.framework.common import IRVINE_DEG, TRANSMITTED_POSITIONS_PAPER, orbcomm_pair
from orbnav.studies.framework.monte_carlo import MonteCarlo
from orbnav.studies.framework.navigation import Track, error_tables, matched_settings, navigate
from orbnav.studies.framework.study import Study, Table
from simulator.scenario import Gnss, Imu, Leg, Measurements, Scenario, Site

_DURATION_S, _GNSS_S = 258, 30
_ALONE, _WITHOUT, _WITH = "INS alone", "Without broadcast positions", "With broadcast positions"
_PAPER_M = {_ALONE: (1419, 3729), _WITHOUT: (195.6, 476.3), _WITH: (188.6, 233.3)}  # RMSE and final.
_FREEWAY = Leg(2), Leg(14, speed_mps=30.2), Leg(60), Leg(40, turn_deg=20), Leg(60), Leg(40, turn_deg=-25)


def scenario(case: str, seed: int) -> Scenario:
    gnss = Gnss(outages_s=((_GNSS_S, np.inf),))
    return Scenario(
        Site(*IRVINE_DEG, heading_deg=135, legs=_FREEWAY, imu=Imu("mems"), gnss=gnss),
        _DURATION_S,
        seed=seed,
        constellations=() if case == _ALONE else orbcomm_pair(_DURATION_S, seed),
        measurements=Measurements(rate_hz=1, phase=False, pseudorange=False, doppler_sigma_hz=4.7),
    )


def _trial(case: str, seed: int) -> Track:
    world = scenario(case, seed)
    return navigate(world, matched_settings(world, broadcast=case == _WITH)).between(_GNSS_S, _DURATION_S)


def _run(monte_carlo: MonteCarlo) -> list[Table]:
    return error_tables(_PAPER_M, monte_carlo.run(_trial, _PAPER_M))


STUDY = Study(
    title="A car with two Orbcomm satellites, with and without their broadcast positions",
    paper=f"{TRANSMITTED_POSITIONS_PAPER}, Table IV (one real drive)",
    run=_run,
    default_runs=20,
    left_open=(
        "The passes, the route and the errors of the elements. Here each run draws two passes, the route is "
        "a freeway with two bends, and the elements are off by 2 km along track.",
        "The measurement rate. Here Doppler comes at 1 Hz, with the paper's 4.7 Hz of noise.",
        "The IMU's errors and the clock. Here they are the MEMS grade and a TCXO.",
        "What the RMSE covers. Here, the time without GNSS.",
    ),
    differences=(
        "The paper's figures are from one real drive. Ours are about twice as large, and so is the drift of "
        "our INS alone, which points to a better IMU than our MEMS grade. The order of the three is the "
        "same.",
    ),
)
