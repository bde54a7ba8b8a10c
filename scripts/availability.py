"""How soon, and how well, a still dongle finds itself outdoors, at arbitrary places and switch-on times.

The filter is told that the antenna is still, and has elements two days old. It is told nothing else.
"""

import argparse
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from navfilter.settings import Settings
from orbcore.errors import InputError
from orbcore.orbits.elements import read_elements
from orbcore.timescale import NS_PER_S
from orbnav.studies.framework.scoring import format_metres, in_parallel, score
from simulator.scenario import (
    PRESETS,
    Clock,
    ElementFile,
    Iridium,
    Measurements,
    Scenario,
    Site,
    SiteRadio,
)
from simulator.scene import Scene

ACTIVE_IN_2026 = ("FM108", "FM109", "FM110", "FM112", "FM113", "FM116", "FM117", "FM118")
SIGNALS = {"orbcomm": "Orbcomm", "iridium": "Iridium", "both": "Both"}
MAX_LAT_DEG = 60.0
SWITCH_ON_SPAN_S = 2 * 86_400  # From the elements' epoch.
PROMPT_S = 120.0
FRESH_S = 10.0  # An older solution is no longer the one on the screen.
KM_PER_DEGREE = 111.2


class Run(NamedTuple):
    """Infinity stands for no trusted fix."""

    first_fix_s: float
    errors_m: list[float]  # At each of the minutes asked for.


def run(options: argparse.Namespace, signal: str, base_km: float | None, seed: int) -> Run:
    """A seed gives every signal the same place and time."""
    random, settings = np.random.default_rng(seed), Settings()
    lat_deg = float(np.degrees(np.arcsin(random.uniform(-1, 1) * np.sin(np.radians(MAX_LAT_DEG)))))
    lon_deg, height_m, since_epoch_s = random.uniform((-180, 0, 0), (180, 1000, SWITCH_ON_SPAN_S)).tolist()
    epoch_s = max(each.epoch_ns for each in read_elements(options.orbcomm_elements)) // NS_PER_S
    vhf, l_band, base_clock = (
        Clock("tcxo", random.uniform(-30, 30), random.normal(0, settings.time_sigma_s)) for _ in range(3)
    )
    heard = {  # Iridium's radio is the first, so that it hears the same bursts in every row.
        "iridium": (SiteRadio(None, "iridium", l_band), Iridium(options.iridium_elements)),
        "orbcomm": (
            SiteRadio("orbcomm", "orbcomm", vhf),
            ElementFile(str(options.orbcomm_elements), ACTIVE_IN_2026),
        ),
    }
    radios, constellations = zip(*(heard.values() if signal == "both" else [heard[signal]]), strict=True)
    bases = []
    if base_km is not None:
        bases.append(Site(lat_deg + base_km / KM_PER_DEGREE, lon_deg, height_m, clock=base_clock))
    scenario = Scenario(
        Site(lat_deg, lon_deg, height_m, radios=radios),
        60.0 * max(options.minutes),
        datetime.fromtimestamp(epoch_s + round(since_epoch_s), UTC),
        seed,
        bases=tuple(bases),
        constellations=constellations,
        measurements=Measurements(rate_hz=1),
        outdoors=PRESETS[options.preset],
    )
    scores = score(Scene(scenario), Settings(motion="static", height_m=height_m if options.height else None))
    errors_m = []
    for time_s in 60.0 * np.array(options.minutes):
        rows = scores.where((scores.time_s > time_s - FRESH_S) & (scores.time_s <= time_s))
        errors_m.append(float(rows.error_m[-1]) if len(rows.time_s) and rows.trusted[-1] else np.inf)
    return Run(float(scores.time_s[scores.trusted].min(initial=np.inf)), errors_m)


def table_row(label: str, runs: list[Run]) -> str:
    """Runs without a fix count in the percentiles, as the worst."""
    first_s, errors_m = (
        np.array([each.first_fix_s for each in runs]),
        np.array([each.errors_m for each in runs]),
    )
    waits_s = np.percentile(first_s, [50, 95], method="inverted_cdf")
    cells = [label, f"{np.mean(first_s <= PROMPT_S):.0%}"]
    cells.append(" / ".join(f"{each:,.0f} s" if np.isfinite(each) else "no fix" for each in waits_s))
    for column_m in errors_m.T:
        figures_m = np.percentile(column_m, [50, 95], method="inverted_cdf")
        cells.append(f"{' / '.join(map(format_metres, figures_m))} ({np.isfinite(column_m).mean():.0%})")
    return f"| {' | '.join(cells)} |"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("orbcomm_elements", type=Path, help="A TLE or OMM file of 2026.")
    parser.add_argument("--iridium-elements", help="A TLE or OMM file, in place of the made-up orbits.")
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--jobs", type=int, default=1, help="How many processes to use.")
    parser.add_argument("--signals", nargs="+", choices=SIGNALS, default=list(SIGNALS))
    parser.add_argument("--minutes", nargs="+", type=float, default=[2, 10, 60])
    parser.add_argument("--preset", choices=PRESETS, default="outdoor")
    parser.add_argument("--height", action="store_true", help="Tell the filter the height too.")
    parser.add_argument(
        "--base", type=float, metavar="KM", help="Add a row for Iridium with a base so far off."
    )
    options = parser.parse_args(arguments)
    if min(options.runs, options.jobs, *options.minutes) <= 0:
        parser.error("give --runs, --jobs and --minutes above zero")
    rows = [(SIGNALS[signal], signal, None) for signal in options.signals]
    if options.base is not None:
        rows.append((f"Iridium, a base {options.base:g} km away", "iridium", options.base))
    errors = " | ".join(f"Error at {each:g} min" for each in options.minutes)
    print(f"{options.runs} simulated runs: median / 95th percentile (the share with a trusted fix).\n")
    print(
        f"| Signal | A fix in 2 min | First trusted fix | {errors} |\n{'|---' * (3 + len(options.minutes))}|"
    )
    try:
        for label, signal, base_km in rows:
            runs = in_parallel(partial(run, options, signal, base_km), range(options.runs), options.jobs)
            print(table_row(label, runs), flush=True)
    except (InputError, OSError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
