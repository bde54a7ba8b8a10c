"""A still receiver's position from the Doppler of 5 to 25 satellites."""

import numpy as np
from msgspec.structs import replace

from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from orbnav.studies.framework.common import DOPPLER_PAPER, PAPERS_EFFECTS, random_pass
from orbnav.studies.framework.monte_carlo import MonteCarlo
from orbnav.studies.framework.navigation import Track, final_row, matched_settings, navigate
from orbnav.studies.framework.study import Study, Table
from planner.sky import CONSTELLATIONS
from simulator.scenario import Clock, LinkBudget, Measurements, SatelliteErrors, Scenario, Site

_PAPER_M = {  # By minutes, then by satellites.
    1: {5: 168.53, 10: 100.78, 15: 74.01, 20: 55.52, 25: 37.95},
    2: {5: 111.25, 10: 84.12, 15: 50.03, 20: 31.34, 25: 20.27},
    4: {5: 28.30, 10: 27.10, 15: 20.93, 20: 17.63, 25: 11.38},
}
_RIVERSIDE = 33.95, -117.40, 250.0
_FIRST_GUESS = 34.13, -117.19, 250.0  # 28 km to the north-east.
_CARRIERS_HZ = {"orbcomm": 137.5e6, "iridium": 1626.27e6, "globalstar": 2491.77e6}
_DRIFT_SIGMA_MPS = 50 / 3**0.5  # That of the paper's uniform draw from -50 to 50.


def scenario(satellites: int, seed: int) -> Scenario:
    random, kinds = np.random.default_rng(seed), list(_CARRIERS_HZ.items())
    passes = []
    for index in range(satellites):
        name, carrier_hz = kinds[index % len(kinds)]
        shell = CONSTELLATIONS[name][0]
        passes.append(random_pass(f"{name}-{index}", shell, carrier_hz, _RIVERSIDE[0], (40, 200), 20, random))
    return Scenario(
        Site(*_RIVERSIDE, clock=Clock("ideal")),
        duration_s=240.5,
        seed=seed,
        constellations=tuple(replace(each, broadcasts=False) for each in passes),
        effects=PAPERS_EFFECTS,
        satellite_errors=SatelliteErrors(
            clock_sigma_ppm=1e6 * _DRIFT_SIGMA_MPS / SPEED_OF_LIGHT_MPS,
            h0=0.0,
            h_minus2=0.0,
            element_sigma_rac_m=(10.0, 100.0, 10.0),
        ),
        link=LinkBudget(mask_deg=10, zenith_cn0_dbhz=10 + 10 * np.log10(SYMBOL_RATE_HZ)),
        measurements=Measurements(rate_hz=1, phase=False, pseudorange=False),
    )


def _trial(satellites: int, seed: int) -> Track:
    world = scenario(satellites, seed)
    settings = matched_settings(
        world,
        motion="static",
        height_m=_RIVERSIDE[2],
        start_geodetic=_FIRST_GUESS,
        start_sigma_m=1e4,
    )
    return navigate(world, settings)


def _run(monte_carlo: MonteCarlo) -> list[Table]:
    tracks = monte_carlo.run(_trial, _PAPER_M[1])
    return [
        Table(
            f"RMSE after {minutes} min (m)",
            [
                final_row(
                    f"{count} satellites", paper_m, [each.between(0, 60 * minutes) for each in tracks[count]]
                )
                for count, paper_m in figures.items()
            ],
        )
        for minutes, figures in _PAPER_M.items()
    ]


STUDY = Study(
    title="A still receiver, from the Doppler of 5 to 25 satellites",
    paper=f"{DOPPLER_PAPER}, Table 1",
    run=_run,
    default_runs=20,
    left_open=(
        "The passes. Here each run draws its own, from Orbcomm, Iridium and Globalstar orbits in turn, with "
        "their own carrier frequencies. All stay above the mask for the four minutes.",
        "The measurement rate and the loop bandwidth. Here Doppler comes at 1 Hz, with the Cramer-Rao noise "
        "of 0.1 s at the paper's zenith SNR (0.06 Hz).",
        "The radial orbit error. Here it is 10 m, as across track.",
    ),
    differences=(
        "Ours is up to four times better over one or two minutes, and about the same over four. The paper's "
        "errors fall faster with time, as they would with noisier Doppler, and it does not say enough to "
        "work out its noise.",
        "Our filter estimates each orbit's error, and runs again from its first estimate. The paper's takes "
        "the orbits as exact, and runs once from 28 km away. Our SNR falls with the square of the range, "
        "and the paper's with the sine of the elevation.",
    ),
)
