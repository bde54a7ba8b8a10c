"""Is `trusted` a promise? Each run draws its site, sky and start, and each effect's size up to a storm's.

The filter is given only what a user would give it. The exit status is 1 if 1% of the trusted rows lie
outside their 99.7% ellipse, or any lies beyond 6 sigma.
"""

import argparse
import sys
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import asdict, replace

from navfilter.settings import Settings
from orbcore.clocks import OSCILLATORS
from orbnav.flag_values import NEAR_SIGMA_M
from orbnav.studies.framework.scoring import Scores, format_metres, in_parallel, score
from simulator.scenario import (
    CALM,
    PRESETS,
    STORM,
    Altimeter,
    Clock,
    Gnss,
    Imu,
    Ionosphere,
    Iridium,
    Leg,
    Manoeuvre,
    Measurements,
    Outdoors,
    Pass,
    Scenario,
    Site,
    SiteRadio,
)
from simulator.scene import Scene

ELLIPSE_SIGMAS = float(np.sqrt(-2 * np.log(1 - 0.997)))  # Chi-square with two degrees of freedom.
MAX_OUTSIDE, MAX_SIGMAS = 0.01, 6.0
SKIES = ("one pass", "two passes", "Iridium", "both")
SIGNALS = {"orbcomm": SKIES[:2], "iridium": SKIES[2:3], "both": SKIES[3:], "all": SKIES}
STARTS = {"cold": 0.3, "no elements": 0.2, "near": 0.25, "position": 0.05, "moving": 0.2}  # Their shares.
GNSS_S, MOVING_S = 60.0, 200.0
LEGS = Leg(5), Leg(8, 15), Leg(12, turn_deg=80), *(Leg(30, turn_deg=120), Leg(30, turn_deg=-120)) * 3
METRES_PER_DEGREE = 111e3
BASELINE_LOG_M = 2.0, 4.5  # Of its sigma on each axis: 100 m to 30 km.


class Trial(NamedTuple):
    sky: str
    start: str
    scenario: Scenario
    settings: Settings


class Run(NamedTuple):
    seed: int
    sky: str
    start: str
    duration_s: float
    scores: Scores  # A vehicle's begin when it loses GNSS.

    @property
    def trusted(self) -> Scores:
        return self.scores.where(self.scores.trusted)

    @property
    def worst_sigmas(self) -> float:
        return float(self.trusted.sigmas.max(initial=0.0))


def draw_outdoors(random: np.random.Generator) -> Outdoors:
    """Each size is a storm's times the square of a uniform draw, so the median is about an ordinary day's."""
    sizes = {name: size for name, size in asdict(STORM).items() if size != getattr(CALM, name)}
    drawn = {name: float(size * max(random.uniform(-0.1, 1), 0) ** 2) for name, size in sizes.items()}
    burns = (Manoeuvre("FM114", random.uniform(-86_400, 300)),) * (random.random() < 0.05)
    return Outdoors(**drawn | {"wind_up": True, "manoeuvres": burns})


def draw_base(random: np.random.Generator, rover: Site) -> Site:
    """With the rover's kind of oscillator, and a time that nobody has set."""
    north_deg, east_deg = random.normal(
        0, 10 ** random.uniform(*BASELINE_LOG_M) / METRES_PER_DEGREE, 2
    ).tolist()
    clock = Clock(rover.clock.oscillator, random.uniform(-40, 40), random.normal(0, 1))
    return Site(rover.lat_deg + north_deg, rover.lon_deg + east_deg, rover.height_m, clock=clock)


def draw(seed: int, signals: str = "all", preset: str | None = None, base: bool = False) -> Trial:
    random = np.random.default_rng(seed)
    outdoors = draw_outdoors(random)
    sky = SIGNALS[signals][int(random.random() * len(SIGNALS[signals]))]
    start = str(random.choice(list(STARTS), p=list(STARTS.values())))
    duration_s = MOVING_S if start == "moving" else 600.0 if sky == "one pass" else 300.0
    passes = [
        Pass(
            name,
            duration_s / 2 + random.uniform(-90, 90),
            random.uniform(15, 85),
            random.uniform(45, 135),
            str(random.choice(["left", "right"])),
        )
        for name in ("FM114", "FM109")
    ]
    orbits = dict(zip(SKIES, (passes[:1], passes, [Iridium()], [passes[0], Iridium()]), strict=True))[sky]
    if sky == "Iridium":
        outdoors = replace(outdoors, manoeuvres=())

    oscillator, settings = "ocxo" if random.random() < 0.2 else "tcxo", Settings()
    first, second = (
        Clock(oscillator, random.uniform(-40, 40), random.normal(0, settings.time_sigma_s)) for _ in range(2)
    )
    lat_deg, lon_deg, height_m = random.uniform((-50, -179, 0), (50, 179, 1500)).tolist()
    radios = (SiteRadio(), SiteRadio("iridium", "iridium", second)) if sky == "both" else ()
    rover = Site(lat_deg, lon_deg, height_m, clock=first, radios=radios)
    known_height_m = height_m if random.random() < 0.7 else None
    settings = replace(settings, clock=OSCILLATORS[oscillator], motion="static", height_m=known_height_m)
    if start == "moving":
        gnss = Gnss(outages_s=((GNSS_S, duration_s + 1),))
        rover = replace(rover, legs=LEGS, imu=Imu(rate_hz=25), altimeter=Altimeter(), gnss=gnss)
        settings = replace(settings, motion="inertial", height_m=None)
    elif start in ("near", "position"):
        sigma_m = NEAR_SIGMA_M if start == "near" else settings.start_sigma_m
        north_deg, east_deg = random.normal(0, sigma_m / METRES_PER_DEGREE, 2).tolist()
        told = lat_deg + north_deg, lon_deg + east_deg / float(np.cos(np.radians(lat_deg))), height_m
        settings = replace(settings, start_geodetic=told, start_sigma_m=sigma_m)
    scenario = Scenario(
        rover,
        duration_s,
        seed=seed,
        constellations=tuple(orbits),
        ionosphere=Ionosphere(random.uniform(3, 40), *random.normal(0, 3, 2).tolist()),
        measurements=Measurements(rate_hz=1),
        outdoors=PRESETS[preset] if preset else outdoors,
    )
    if base:
        scenario = replace(scenario, bases=(draw_base(random, rover),))
    return Trial(sky, start, scenario, settings)


def run(seed: int, signals: str = "all", preset: str | None = None, base: bool = False) -> Run:
    sky, start, scenario, settings = draw(seed, signals, preset, base)
    scene, from_s = Scene(scenario), GNSS_S if start == "moving" else 0.0
    try:
        scores = score(scene, settings, elements=start != "no elements")
    except Exception as error:
        error.add_note(f"This was the run with seed {seed}.")
        raise
    return Run(seed, sky, start, scene.duration_s - from_s, scores.where(scores.time_s >= from_s))


def share_outside(runs: list[Run]) -> float:
    """Of the trusted rows."""
    sigmas = np.concatenate([each.trusted.sigmas for each in runs])
    return float(np.mean(sigmas > ELLIPSE_SIGMAS)) if len(sigmas) else 0.0


def share_trusted(runs: list[Run]) -> float:
    """Of the rows."""
    return sum(each.scores.trusted.sum() for each in runs) / max(
        sum(len(each.scores.trusted) for each in runs), 1
    )


def promise_kept(runs: list[Run]) -> bool:
    return share_outside(runs) < MAX_OUTSIDE and all(each.worst_sigmas <= MAX_SIGMAS for each in runs)


def print_summary(runs: list[Run], worst: int) -> None:
    groups = defaultdict(list)
    for each in runs:
        groups[each.sky].append(each)
        groups[each.start].append(each)
    print(
        "| Runs | With a trusted fix | Rows trusted | Time trusted | Outside 99.7% | Runs past 6 sigma",
        end="",
    )
    print(" | Median last error | Median last sigma |\n" + "|---" * 8 + "|")
    for label, group in [
        *((name, groups[name]) for name in (*SKIES, *STARTS) if groups[name]),
        ("all", runs),
    ]:
        fixed = [each.trusted for each in group if each.scores.trusted.any()]
        last_m = np.median(
            [(each.error_m[-1], each.sigma_m[-1]) for each in fixed] or [(np.inf,) * 2], axis=0
        )
        trusted_s = sum(len(np.unique(np.rint(each.time_s))) for each in fixed)
        cells = (
            f"{len(fixed)} of {len(group)}",
            f"{share_trusted(group):.1%}",
            f"{min(trusted_s / sum(each.duration_s for each in group), 1):.1%}",
            f"{share_outside(group):.2%}",
            str(sum(each.worst_sigmas > MAX_SIGMAS for each in group)),
            *map(format_metres, last_m),
        )
        print(f"| {label.capitalize()} | {' | '.join(cells)} |")
    print("\nThe worst trusted rows. --show SEED, with the same options, repeats a run:")
    for each in sorted(runs, key=lambda each: -each.worst_sigmas)[:worst]:
        if len((rows := each.trusted).sigmas):
            row = rows.sigmas.argmax()
            print(
                f"  seed {each.seed} ({each.sky}, {each.start}): {rows.sigmas[row]:.1f} sigma and "
                f"{format_metres(rows.error_m[row])} at {rows.time_s[row]:.0f} s; "
                f"{share_outside([each]):.0%} outside"
            )


def show(seed: int, signals: str, preset: str | None, base: bool) -> Run:
    sky, start, scenario, settings = draw(seed, signals, preset, base)
    print(f"{sky}, {start}; height {'not ' * (settings.height_m is None)}given")
    print(scenario.rover.clock, *scenario.bases, *scenario.constellations, sep="\n")
    print(scenario.ionosphere, scenario.outdoors, sep="\n")
    made = run(seed, signals, preset, base)
    print("time_s    error_m    sigma_m  sigmas  trusted")
    for row in list(zip(*made.scores, strict=True))[::10]:
        print("{:6.0f} {:10.1f} {:10.1f} {:7.1f}  {}".format(*row))
    return made


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="How many processes to use.")
    parser.add_argument("--signals", choices=SIGNALS, default="all")
    parser.add_argument("--preset", choices=PRESETS, help="Use these sizes in every run.")
    parser.add_argument("--base", action="store_true", help="Give every run a base station.")
    parser.add_argument("--worst", type=int, default=10, help="How many runs to list.")
    parser.add_argument("--show", type=int, metavar="SEED", help="Make only this run, and print its course.")
    options = parser.parse_args(arguments)
    if min(options.runs, options.jobs) < 1 or min(options.first_seed, options.show or 0) < 0:
        parser.error("give at least one run and one job, and no negative seed")
    if options.show is not None:
        runs = [show(options.show, options.signals, options.preset, options.base)]
    else:
        seeds = range(options.first_seed, options.first_seed + options.runs)
        trial = partial(run, signals=options.signals, preset=options.preset, base=options.base)
        runs = in_parallel(trial, seeds, options.jobs)
    print_summary(runs, options.worst)
    return 0 if promise_kept(runs) else 1


if __name__ == "__main__":
    sys.exit(main())
