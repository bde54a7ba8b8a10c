"""A simulated day outdoors at a static rover and a base, each with an Orbcomm and an Iridium radio.

The observables go through real bridge and navfilter processes. It prints memory and errors period by period,
and fails unless memory is flat and the sigmas are honest in every period.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path
from threading import Event, Thread
from typing import NamedTuple

import numpy as np

from orbcore.files.log_file import SEGMENT_VARIABLE
from orbcore.files.solution_table import read_solutions
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.messages.navigation import Solution
from orbcore.messages.receiver import Epoch
from orbcore.messages.transport import Publisher
from orbcore.orbits.elements import write_elements
from orbnav.supervisor import orbnav_argv
from simulator.scenario import OUTDOOR, Clock, Iridium, Measurements, Orbcomm, Scenario, Site
from simulator.scene import Scene

ROVER = Site(40.0, -83.0, 230, clock=Clock(ppm=-23, time_error_s=0.4))
BASE = Site(40.02, -83.01, 220, clock=Clock(ppm=11, time_error_s=-0.3))
SITE_ECEF_M = ecef_from_geodetic(ROVER.lat_deg, ROVER.lon_deg, ROVER.height_m)
PERIODS = 12
SEGMENT_BYTES = 4_000_000
WARM_UP_PERIODS = 3  # Caches and the first passes' states are taken up in these.
MAX_GROWTH_MB = 10.0
ELLIPSE_SIGMAS = 3.41  # The 99.7% ellipse: sqrt(-2 ln 0.003).
MAX_SIGMAS = 6.0
MAX_OUTSIDE_SHARE = 0.05  # A still site's errors last for hours, so one run's share is far from 0.3%.
MIN_TRUSTED_SHARE = 0.9


class Row(NamedTuple):
    period: int
    trusted: bool
    error_m: float  # This and the rest are horizontal.
    sigma_m: float
    sigmas: float  # The Mahalanobis distance.


def resident_mb(process: subprocess.Popen[bytes]) -> float:
    pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGESIZE") / 1e6


def period_of(scene: Scene, time_ns: int) -> int:
    return min(max(int(PERIODS * scene.seconds(time_ns) / scene.duration_s), 0), PERIODS - 1)


def publish(
    scenario: Scenario, station: int, address: str, stop: Event, on_period: Callable[[int], None]
) -> None:
    scene, period = Scene(scenario), 0  # Its own, as a scene's caches are not for several threads.
    with Publisher(address, 1, stop=stop) as publisher:
        for message in scene.observables(scene.stations[station]):
            if stop.is_set():
                return
            publisher.send(message)
            if isinstance(message, Epoch) and period_of(scene, message.time_ns) > period:
                on_period(period := period + 1)


def soak(scene: Scene, scratch: Path, options: list[object]) -> dict[str, list[float]]:
    """Runs the processes to their end, and gives each one's memory at the start of each later period."""
    receivers = [f"ipc://{scratch}/{number}" for number in range(len(scene.stations))]
    commands: dict[str, list[object]] = {}
    navfilter = ["navfilter", *receivers[: len(scene.radios)], "--out", scratch / "run", *options]
    for base, address in zip(scene.bases, receivers[len(scene.radios) :], strict=True):
        lossless = "--publish", f"{address}-bridge", "--subscribers", 1, "--quiet"
        commands[f"bridge of {base.name}"] = ["bridge", "base", address, "--name", base.name, *lossless]
        navfilter += ["--bridge", f"{address}-bridge"]
    environment, stop = os.environ | {SEGMENT_VARIABLE: str(SEGMENT_BYTES)}, Event()
    with ExitStack() as stack:
        processes = {}
        for name, command in (commands | {"navfilter": navfilter}).items():
            processes[name] = stack.enter_context(subprocess.Popen(orbnav_argv(*command), env=environment))
            stack.callback(processes[name].kill)
        stack.callback(stop.set)
        memory_mb: dict[str, list[float]] = {name: [] for name in processes}

        def measure(period: int) -> None:
            for name, process in processes.items():
                memory_mb[name].append(resident_mb(process))
            sizes = ", ".join(f"{name} {each[-1]:.0f} MB" for name, each in memory_mb.items())
            print(f"{period * scene.duration_s / PERIODS / 3600:5.2f} h: {sizes}", flush=True)

        for station, address in enumerate(receivers):
            on_period = (lambda _: None) if station else measure
            Thread(
                target=publish, args=(scene.scenario, station, address, stop, on_period), daemon=True
            ).start()
        if status := processes["navfilter"].wait():
            sys.exit(f"The navfilter ended with status {status}.")
    return memory_mb


def row_of(scene: Scene, fix: Solution) -> Row:
    place_ecef_m = ecef_from_geodetic(fix.lat_deg, fix.lon_deg, fix.height_m)
    error_m = (enu_from_ecef(SITE_ECEF_M) @ (place_ecef_m - SITE_ECEF_M))[:2]
    scaled, correlation = error_m / fix.sigma_enu_m[:2], fix.east_north_correlation
    squared = scaled @ np.linalg.solve([[1, correlation], [correlation, 1]], scaled)
    period = period_of(scene, fix.time_ns)
    return Row(period, fix.trusted, float(np.hypot(*error_m)), fix.horizontal_sigma_m, float(squared) ** 0.5)


def judge_sigmas(scene: Scene, rows: list[Row]) -> Iterator[str]:
    """Prints each period's figures, and gives the faults."""
    for period, group in groupby(rows, key=lambda row: row.period):
        trusted = [row for row in group if row.trusted]
        until = f"{(period + 1) * scene.duration_s / PERIODS / 3600:5.2f} h"
        if trusted:
            worst = max(row.sigmas for row in trusted)
            print(
                f"{until}: {len(trusted):,} trusted solutions; error {trusted[-1].error_m:.2f} m,"
                f" sigma {trusted[-1].sigma_m:.2f} m, never over {worst:.1f} sigma"
            )
            if worst > MAX_SIGMAS:
                yield f"a trusted solution was {worst:.1f} sigma off before {until.strip()}"
    trusted = [row for row in rows if row.trusted]
    outside = sum(row.sigmas > ELLIPSE_SIGMAS for row in trusted) / max(len(trusted), 1)
    print(f"{len(trusted):,} of {len(rows):,} were trusted; {outside:.1%} of those left the 99.7% ellipse.")
    if outside > MAX_OUTSIDE_SHARE:
        yield "too many trusted solutions were outside their ellipse"
    if len(trusted) < MIN_TRUSTED_SHARE * len(rows):
        yield "too few solutions were trusted"


def judge_memory(memory_mb: dict[str, list[float]]) -> Iterator[str]:
    for name, sizes_mb in memory_mb.items():
        if (growth_mb := max(sizes_mb) - max(sizes_mb[:WARM_UP_PERIODS])) > MAX_GROWTH_MB:
            yield f"the {name} grew by {growth_mb:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--no-base", action="store_true")
    parser.add_argument("--no-elements", action="store_true")
    arguments = parser.parse_args()
    scene = Scene(
        Scenario(
            ROVER,
            3600 * arguments.hours,
            seed=arguments.seed,
            bases=() if arguments.no_base else (BASE,),
            constellations=(Orbcomm(), Iridium()),
            outdoors=OUTDOOR,
            measurements=Measurements(rate_hz=1),
        )
    )
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        options: list[object] = ["--static", "--height", ROVER.height_m]
        if not arguments.no_elements:
            write_elements(scratch / "elements.json", scene.published_elements())
            options += ["--tle", scratch / "elements.json"]
        memory_mb = soak(scene, scratch, options)
        rows = [row_of(scene, fix) for fix in read_solutions(scratch / "run" / "solution.csv")]
    if faults := [*judge_sigmas(scene, rows), *judge_memory(memory_mb)]:
        sys.exit(f"Failed: {'; '.join(faults)}.")
    print("Memory was flat, and the sigmas were honest.")


if __name__ == "__main__":
    main()
