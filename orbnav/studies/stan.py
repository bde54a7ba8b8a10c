"""An aircraft's INS after GNSS ends: alone, with Orbcomm and Globalstar, and with Starlink."""

from datetime import UTC, datetime, timedelta

import numpy as np

from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbnav.studies.framework.common import (
    BROADBAND_HZ,
    BROADBAND_MEASUREMENTS,
    IRVINE_DEG,
    PAPERS_EFFECTS,
    TRANSMITTED_POSITIONS_PAPER,
)
from orbnav.studies.framework.monte_carlo import MonteCarlo
from orbnav.studies.framework.navigation import (
    Track,
    error_tables,
    matched_settings,
    navigate,
    satellites_row,
)
from orbnav.studies.framework.study import Study, Table
from simulator.scenario import Gnss, Imu, Leg, LinkBudget, SatelliteErrors, Scenario, Site, Walker

_DURATION_S, _GNSS_S = 600, 100
_ALONE, _SPARSE, _STARLINK = "INS alone", "Orbcomm and Globalstar", "Starlink"
_PAPER_M = {_ALONE: (6864.6, 16589), _SPARSE: (58.59, 93.01), _STARLINK: (10.13, 9.81)}  # RMSE and final.
_PAPER_IN_VIEW = {_SPARSE: 6, _STARLINK: 27}
_MASKS_DEG = {_ALONE: 90, _SPARSE: 18, _STARLINK: 35}
# Height in km, inclination, planes, and satellites in each.
_SHELLS = {
    _ALONE: (),
    _SPARSE: ((800, 45, 6, 10), (1414, 52, 12, 7)),
    _STARLINK: (
        (1150, 53, 20, 50),
        (1110, 53.8, 20, 50),
        (1130, 74, 5, 50),
        (1275, 81, 3, 75),
        (1325, 70, 4, 75),
    ),
}
_TAKE_OFF = Leg(5), Leg(30, speed_mps=141.2), Leg(45, climb_m=1000)
_TEN_TURNS = tuple(leg for side in (1, 1, -1, -1, 1) * 2 for leg in (Leg(32, turn_deg=90 * side), Leg(20)))


def scenario(case: str, seed: int) -> Scenario:
    rover = Site(
        *IRVINE_DEG,
        vehicle="air",
        legs=_TAKE_OFF + _TEN_TURNS,
        imu=Imu("tactical", gyro_bias_radps=1e-3, accel_bias_mps2=1e-3),
        gnss=Gnss(fixes=False, pseudoranges=True, outages_s=((_GNSS_S, np.inf),)),
    )
    shells = (
        Walker(f"SHELL{index}", 1e3 * height_km, inclination_deg, planes, slots, (BROADBAND_HZ,))
        for index, (height_km, inclination_deg, planes, slots) in enumerate(_SHELLS[case])
    )
    return Scenario(
        rover,
        _DURATION_S,
        # The time of day turns the Earth under the shells, so each run has another sky.
        datetime(2019, 1, 1, tzinfo=UTC) + timedelta(seconds=seed % 86_400),
        seed,
        constellations=tuple(shells),
        effects=PAPERS_EFFECTS,
        satellite_errors=SatelliteErrors(
            clock_sigma_ppm=1e6 * 0.1**0.5 / SPEED_OF_LIGHT_MPS,
            broadcast_quantised=False,
            broadcast_sigma_m=1.0,
            broadcast_velocity_bias_mps=0.0,
            element_sigma_rac_m=(10.0, 100.0, 10.0),
        ),
        link=LinkBudget(_MASKS_DEG[case]),
        measurements=BROADBAND_MEASUREMENTS,
    )


def _trial(case: str, seed: int) -> Track:
    world = scenario(case, seed)
    return navigate(world, matched_settings(world)).between(_GNSS_S, _DURATION_S)


def _run(monte_carlo: MonteCarlo) -> list[Table]:
    tracks = monte_carlo.run(_trial, _PAPER_M)
    in_use = [satellites_row(case, paper, tracks[case]) for case, paper in _PAPER_IN_VIEW.items()]
    return [*error_tables(_PAPER_M, tracks), Table("Satellites in use", in_use)]


STUDY = Study(
    title="An aircraft's INS for 500 s without GNSS, alone and with two constellations",
    paper=f"{TRANSMITTED_POSITIONS_PAPER}, Table III",
    run=_run,
    default_runs=6,
    left_open=(
        "The noise of the measurements. Here it is 1 m in pseudorange and 0.1 m/s in range rate, at 1 Hz. "
        "At the paper's 10 Hz that is 3.2 m and 0.32 m/s.",
        "The IMU's noise and how its biases wander. Here the noise is the tactical grade's, and the biases "
        "are constant, with the sigmas of the paper's Table II.",
        "The route and the site. Here 81.6 km with ten turns of 90 degrees, from Irvine.",
        "The orbits. Here they are Walker shells, at another time of day in each run. Starlink's are cut to "
        "2,775 satellites to give the paper's 27 in view; all 4,425 would give 43.",
        "What the RMSE covers. Here, the time without GNSS.",
    ),
    differences=(
        "The paper's figures are from one run. Ours with Orbcomm and Globalstar vary threefold with the sky.",
        "The INS alone drifts far less than the paper's, because GNSS calibrates biases that are constant. "
        "The filter allows for them to wander, so its sigma is far above its error, and close to the "
        "paper's figure.",
        "With Starlink the limit is the wander of the satellites' clocks, which cannot be told from motion "
        "once GNSS has gone. Broadcast positions come every 4 s, as Orbcomm's do, and not every second.",
    ),
)
