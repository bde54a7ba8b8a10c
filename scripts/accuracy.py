"""What horizontal accuracy to expect from trusted solutions, under a calm sky and outdoors.

The observables are simulated. Each run draws its own site, passes and clocks.
"""

import argparse
from dataclasses import dataclass
from functools import partial

import numpy as np
from msgspec.structs import replace

from navfilter.settings import Motion, Settings
from orbcore.clocks import OSCILLATORS
from orbcore.inertial import IMU_GRADES
from orbnav.flag_values import NEAR_SIGMA_M
from orbnav.studies.framework.scoring import Scores, format_metres, in_parallel, score
from simulator.scenario import (
    PRESETS,
    Altimeter,
    Clock,
    Gnss,
    Imu,
    Iridium,
    Leg,
    Measurements,
    Pass,
    Scenario,
    Site,
    SiteRadio,
)
from simulator.scene import Scene

GNSS_S = 60
LEGS = Leg(5), Leg(8, 20), Leg(12, turn_deg=80), *(Leg(30, turn_deg=120), Leg(30, turn_deg=-120)) * 3


@dataclass(frozen=True)
class Situation:
    label: str
    satellites: int  # Of Orbcomm.
    duration_s: float
    oscillator: str = "tcxo"
    time_sigma_s: float = 1.0
    motion: Motion = "static"
    imu: str = "mems"
    base: bool = False
    iridium: bool = False


SITUATIONS = (
    Situation("Still, one pass", 1, 600),
    Situation("Still, one pass, known time", 1, 600, time_sigma_s=0.001),
    Situation("Still, two satellites", 2, 300),
    Situation("Still, two satellites, known time", 2, 300, time_sigma_s=0.001),
    Situation("Still, two satellites, a base", 2, 300, base=True),
    Situation("Still, Iridium", 0, 600, iridium=True),
    Situation("Still, Iridium and one pass", 1, 600, iridium=True),
    Situation("Moving, MEMS IMU", 2, 180, motion="inertial"),
    Situation("Moving, MEMS IMU, OCXO", 2, 180, "ocxo", motion="inertial"),
    Situation("Moving, tactical IMU, a base", 2, 180, motion="inertial", imu="tactical", base=True),
    Situation("Moving, no IMU, OCXOs, a base", 2, 180, "ocxo", motion="random-walk", base=True),
)


def run(situation: Situation, preset: str, seed: int) -> Scores:
    """The last solution of a still site, or all that a vehicle has once GNSS is gone."""
    random = np.random.default_rng(seed)
    lat_deg, lon_deg, height_m = random.uniform((-42, -179, 0), (42, 179, 1500)).tolist()
    passes = tuple(
        Pass(name, situation.duration_s / 2 + random.uniform(-60, 60), random.uniform(25, 70), heading, side)
        for name, heading, side in (("FM114", 60, "left"), ("FM109", 125, "right"))[: situation.satellites]
    )
    clock = Clock(situation.oscillator, random.uniform(-30, 30), random.normal(0, situation.time_sigma_s))
    rover, still = Site(lat_deg, lon_deg, height_m, clock=clock), situation.motion == "static"
    base = Site(lat_deg + 0.009, lon_deg, height_m, clock=Clock(situation.oscillator, 11, 0.3))
    if situation.iridium and passes:
        second = Clock(
            situation.oscillator, random.uniform(-30, 30), random.normal(0, situation.time_sigma_s)
        )
        rover = replace(rover, radios=(SiteRadio(), SiteRadio("iridium", "iridium", second)))
    if not still:
        imu = Imu(situation.imu, rate_hz=25) if situation.motion == "inertial" else None
        gnss = Gnss(outages_s=((GNSS_S, situation.duration_s + 1),))
        rover = replace(rover, legs=LEGS, imu=imu, altimeter=Altimeter(), gnss=gnss)
    scenario = Scenario(
        rover,
        situation.duration_s,
        seed=seed,
        bases=(base,) * situation.base,
        constellations=passes + (Iridium(),) * situation.iridium,
        measurements=Measurements(rate_hz=1),
        outdoors=PRESETS[preset],
    )
    settings = Settings(
        motion=situation.motion,
        height_m=height_m if still else None,
        imu=IMU_GRADES[situation.imu],
        clock=OSCILLATORS[situation.oscillator],
        time_sigma_s=situation.time_sigma_s,
    )
    if still and situation.satellites == 1 and not situation.iridium:  # As with --near, 100 km off.
        near = lat_deg + 0.7, lon_deg + 0.7, height_m
        settings = replace(settings, start_geodetic=near, start_sigma_m=NEAR_SIGMA_M)
    scores = score(Scene(scenario), settings)
    from_s = scores.time_s.max(initial=0) - 1e-4 if still else GNSS_S
    return scores.where(scores.trusted & (scores.time_s > from_s))


def cells(runs: list[Scores]) -> str:
    fixed = [each for each in runs if len(each.time_s)]
    errors_m = np.sqrt([np.mean(each.error_m**2) for each in fixed] or [np.inf])
    sigmas_m = np.sqrt([np.mean(each.sigma_m**2) for each in fixed] or [np.inf])
    figures_m = np.median(errors_m), np.sqrt(np.mean(errors_m**2)), np.sqrt(np.mean(sigmas_m**2))
    return " | ".join([f"{len(fixed)} of {len(runs)}", *map(format_metres, figures_m)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--jobs", type=int, default=1, help="How many processes to use.")
    parser.add_argument("--presets", nargs="+", choices=PRESETS, default=["calm", "outdoor"])
    parser.add_argument(
        "--only", default="", metavar="TEXT", help="Only the situations with this in their names."
    )
    options = parser.parse_args()
    if min(options.runs, options.jobs) < 1:
        parser.error("give at least one run and one job")
    heads = [f"{each.capitalize()}: fixes | Median error | RMS error | RMS sigma" for each in options.presets]
    print(f"| Situation | {' | '.join(heads)} |\n{'|---' * (1 + 4 * len(heads))}|")
    for situation in (each for each in SITUATIONS if options.only.casefold() in each.label.casefold()):
        columns = [
            cells(in_parallel(partial(run, situation, preset), range(options.runs), options.jobs))
            for preset in options.presets
        ]
        print(f"| {situation.label} | {' | '.join(columns)} |", flush=True)


if __name__ == "__main__":
    main()
