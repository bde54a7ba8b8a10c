"""What accuracy to expect, from simulated observables. Each run draws its own site, passes and clocks."""

import argparse
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from navfilter.settings import Motion, Settings
from orbcore.clocks import OSCILLATORS
from orbcore.inertial import IMU_GRADES
from orbnav.studies.framework.navigation import Track, navigate
from simulator.scenario import Altimeter, Clock, Gnss, Imu, Leg, Measurements, Pass, Scenario, Site

GNSS_S = 60
LEGS = Leg(5), Leg(8, 20), Leg(12, turn_deg=80), *(Leg(30, turn_deg=120), Leg(30, turn_deg=-120)) * 3


@dataclass(frozen=True)
class Situation:
    label: str
    satellites: int
    duration_s: float
    oscillator: str = "tcxo"
    time_sigma_s: float = 1.0
    motion: Motion = "static"
    imu: str = "mems"
    base: bool = False


SITUATIONS = (
    Situation("Still, one pass", 1, 600),
    Situation("Still, one pass, known time", 1, 600, time_sigma_s=0.001),
    Situation("Still, two satellites", 2, 300),
    Situation("Still, two satellites, known time", 2, 300, time_sigma_s=0.001),
    Situation("Still, two satellites, a base", 2, 300, base=True),
    Situation("Moving, MEMS IMU", 2, 180, motion="inertial"),
    Situation("Moving, MEMS IMU, OCXO", 2, 180, "ocxo", motion="inertial"),
    Situation("Moving, tactical IMU, a base", 2, 180, motion="inertial", imu="tactical", base=True),
    Situation("Moving, no IMU, OCXOs, a base", 2, 180, "ocxo", motion="random-walk", base=True),
)


def run(situation: Situation, seed: int) -> Track:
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
    if not still:
        imu = Imu(situation.imu, rate_hz=25) if situation.motion == "inertial" else None
        gnss = Gnss(outages_s=((GNSS_S, situation.duration_s + 1),))
        rover = replace(rover, legs=LEGS, imu=imu, altimeter=Altimeter(), gnss=gnss)
    scenario = Scenario(
        rover,
        situation.duration_s,
        seed=seed,
        bases=(base,) * situation.base,
        constellations=passes,
        measurements=Measurements(rate_hz=1),
    )
    settings = Settings(
        motion=situation.motion,
        height_m=height_m if still else None,
        imu=IMU_GRADES[situation.imu],
        clock=OSCILLATORS[situation.oscillator],
        time_sigma_s=situation.time_sigma_s,
    )
    track = navigate(scenario, settings)
    return track.between(max(track.time_s, default=0) - 1e-4 if still else GNSS_S, np.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=12)
    seeds = range(parser.parse_args().runs)
    print("| Situation | Fixes | Median error | RMS error | RMS sigma |\n|---|---|---|---|---|")
    for situation in SITUATIONS:
        tracks = [track for seed in seeds if len((track := run(situation, seed)).time_s)]
        errors_m = np.sqrt([np.mean(track.error_m**2) for track in tracks])
        sigmas_m = np.sqrt([np.mean(track.sigma_m**2) for track in tracks])
        figures_m = np.median(errors_m), np.sqrt(np.mean(errors_m**2)), np.sqrt(np.mean(sigmas_m**2))
        cells = (f"{float(f'{each:.2g}'):,g} m" for each in figures_m)
        print(f"| {situation.label} | {len(tracks)} of {len(seeds)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
