"""A drone with the carrier phase of two Orbcomm satellites, with and without a base."""

from typing import Literal, NamedTuple

import numpy as np

from orbnav.studies.framework.common import CARRIER_PHASE_PAPER, DIFFERENTIAL_PAPER, IRVINE_DEG, orbcomm_pair
from orbnav.studies.framework.monte_carlo import MonteCarlo
from orbnav.studies.framework.navigation import Track, error_tables, matched_settings, navigate
from orbnav.studies.framework.study import Study, Table
from simulator.scenario import Altimeter, Clock, Gnss, Leg, Scenario, Site


class Case(NamedTuple):
    differential: bool
    orbits: Literal["broadcast", "TLE", "STAN"]

    def __str__(self) -> str:
        return f"{'Differential' if self.differential else 'Non-differential'}, {self.orbits} orbits"


_HOVER_S, _FLIGHT_S = 15, 120
_PAPER_M: dict[Case, tuple[float | str | None, float | None]] = {  # RMSE and final error.
    Case(True, "broadcast"): (14.8, 3.9),
    Case(True, "TLE"): ("15.0, 13.0", 4.8),
    Case(True, "STAN"): (12.79, None),
    Case(False, "broadcast"): (338.6, 590.4),
    Case(False, "TLE"): ("405.4, 419", 759.5),
    Case(False, "STAN"): (None, None),
}
_LAPS = Leg(_HOVER_S), Leg(8, speed_mps=20), Leg(8), *(Leg(10, turn_deg=180), Leg(12)) * 5
_ACCEL_PSD_M2PS3 = 40**2 / 22 / 2  # The velocity changes by 40 m/s every 22 s, which two axes share.
_BASE_DEG = IRVINE_DEG[0] + 0.0012, IRVINE_DEG[1] + 0.0003
_DISCIPLINED = Clock("ocxo")


def scenario(case: Case, seed: int) -> Scenario:
    gnss = Gnss(outages_s=((_HOVER_S, np.inf),))
    return Scenario(
        Site(
            *IRVINE_DEG, 50, vehicle="air", legs=_LAPS, clock=_DISCIPLINED, altimeter=Altimeter(), gnss=gnss
        ),
        _HOVER_S + _FLIGHT_S,
        seed=seed,
        bases=(Site(*_BASE_DEG, 20, clock=_DISCIPLINED),) * case.differential,
        constellations=orbcomm_pair(_HOVER_S + _FLIGHT_S, seed),
    )


def _trial(case: Case, seed: int) -> Track:
    world = scenario(case, seed)
    settings = matched_settings(
        world,
        horizontal_accel_psd_m2ps3=_ACCEL_PSD_M2PS3,
        orbits="estimated" if case.orbits == "STAN" else "held",
        broadcast=case.orbits == "broadcast",
    )
    return navigate(world, settings).between(_HOVER_S, _HOVER_S + _FLIGHT_S)


def _run(monte_carlo: MonteCarlo) -> list[Table]:
    return error_tables(_PAPER_M, monte_carlo.run(_trial, _PAPER_M))


STUDY = Study(
    title="A drone with two Orbcomm satellites' carrier phase, with and without a base",
    paper=f"{CARRIER_PHASE_PAPER}, Table II; {DIFFERENTIAL_PAPER}, Table IV (one real flight)",
    run=_run,
    default_runs=12,
    left_open=(
        "The passes, the route and the errors of the elements. Here each run draws two passes, the route is "
        "2.28 km of north-south laps within 200 m of the base, and the elements are off by 2 km along "
        "track.",
        "The oscillators. Here an OCXO stands for each GPS-disciplined one, and the satellites have the "
        "simulator's usual clocks.",
        "The start. Here the drone hovers for 15 s with GNSS, and the 120 s after that are scored.",
        "The sensors: one paper has an altimeter and the other none. Here there is one, good to 1 m. The "
        "filter also uses the frame timing, which aligns the base's clock.",
        "The velocity random walk. Here its density is 36 m2/s3, which is what the laps amount to.",
    ),
    differences=(
        "The papers' figures are from one real flight, so its final errors are single draws.",
        "Without a base, ours are better because the filter estimates the ionosphere and the carriers' "
        "offsets, and the simulation holds no error that it does not model. The paper puts its own down to "
        "unmodelled errors.",
        "Without a base, orbits held to their TLEs are given almost no weight, so that row is nearly the "
        "error of coasting. Its sigma is that of a free random walk, while the drone stays near the base.",
    ),
)
