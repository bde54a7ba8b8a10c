"""Run both receivers and the navfilter on an emulated 64-bit ARM, and compare with this computer's results.

Emulation shows correctness only. It says nothing of speed, which `orbnav doctor` measures on the real
computer. The first run fetches the ARM system, and compiles every kernel under emulation. The exit status is
1 if any result is beyond its tolerance.
"""

import argparse
import csv
import math
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from arm_system import CPU, ArmSystem
from check_wheels import ROOT

from orbcore.constants import EARTH_RADIUS_M
from orbcore.files.records import read_records
from orbcore.messages.receiver import Observable, Packet

# Fused multiplies and the order of sums differ, so values differ by rounding, and a decision at its
# threshold may fall the other way.
MAX_SIGMAS = 0.1  # Between two values, in their own sigma.
MAX_SIGMA_CHANGE = 0.02  # Between two sigmas, as a share.
MAX_UNMATCHED = 0.01  # The share of records that only one side has, or that differ in arc or in trust.

_MEASUREMENTS = {
    "doppler_hz": "doppler_sigma_hz",
    "phase_cycles": "phase_sigma_cycles",
    "pseudorange_m": "pseudorange_sigma_m",
}
_SELF_TEST = """
import platform
from receiver.frontend.fft import tested_four_step
assert platform.machine() == "aarch64", "this is not an ARM Python"
print(sum(tested_four_step(size) is None for size in (256, 320, 384, 448, 512, 2048, 65536)))
"""


class Difference(NamedTuple):
    what: str
    value: float
    limit: float


class Case(NamedTuple):
    arguments: list[str | Path]  # Of `orbnav`, but for --out.
    compare: Callable[[Path, Path], Iterator[Difference]]


def unmatched(what: str, here: Counter[object], there: Counter[object]) -> Difference:
    """With no records at all, nothing has been shown."""
    share = ((here - there) + (there - here)).total() / here.total() if here else math.inf
    return Difference(f"share unmatched of {here.total()} {what}", share, MAX_UNMATCHED)


def compare_receivers(*folders: Path) -> Iterator[Difference]:
    packets: list[Counter[object]] = [
        Counter((each.frequency_hz, each.hex) for each in read_records(folder / "packets.jsonl", Packet))
        for folder in folders
    ]
    if any(packets):  # Iridium has none.
        yield unmatched("packets", *packets)
    here, there = (
        {
            (each.frequency_hz, each.satellite, each.arc, round(each.time_ns, -6)): each
            for each in read_records(folder / "observables.jsonl", Observable)
        }
        for folder in folders
    )
    yield unmatched("observables", Counter(here.keys()), Counter(there.keys()))
    pairs = [(here[key], there[key]) for key in here.keys() & there.keys()]
    for field, sigma in _MEASUREMENTS.items():
        values = [(getattr(a, field), getattr(b, field), getattr(a, sigma)) for a, b in pairs]
        if sigmas := [math.inf if b is None else abs(a - b) / size for a, b, size in values if a is not None]:
            yield Difference(f"{field}, worst in sigmas", max(sigmas), MAX_SIGMAS)


def compare_solutions(*folders: Path) -> Iterator[Difference]:
    here, there = (
        {
            (round(float(row["time"]), 2), row["trusted"]): row
            for row in csv.DictReader((folder / "solution.csv").read_text().splitlines())
        }
        for folder in folders
    )
    yield unmatched("solutions", Counter(here.keys()), Counter(there.keys()))
    apart, changes = [], []
    for key in here.keys() & there.keys():
        (east_m, north_m, sigma_m), (other_east_m, other_north_m, other_sigma_m) = (
            _horizontal(side[key], float(here[key]["lat_deg"])) for side in (here, there)
        )
        apart.append(math.hypot(east_m - other_east_m, north_m - other_north_m) / sigma_m)
        changes.append(abs(other_sigma_m / sigma_m - 1))
    yield Difference("position, worst in sigmas", max(apart, default=math.inf), MAX_SIGMAS)
    yield Difference("its sigma, worst change", max(changes, default=math.inf), MAX_SIGMA_CHANGE)


def _horizontal(row: dict[str, str], lat_deg: float) -> tuple[float, float, float]:
    """East and north in metres, on a sphere and near this latitude, and their sigma."""
    east_m = math.radians(float(row["lon_deg"])) * EARTH_RADIUS_M * math.cos(math.radians(lat_deg))
    north_m = math.radians(float(row["lat_deg"])) * EARTH_RADIUS_M
    return east_m, north_m, math.hypot(float(row["sigma_east_m"]), float(row["sigma_north_m"]))


def orbnav(*arguments: str | Path, arm: ArmSystem | None = None) -> str:
    return python("-m", "orbnav", *arguments, arm=arm)


def python(*arguments: str | Path, arm: ArmSystem | None = None) -> str:
    argv, environment = (arm.argv(), arm.environment()) if arm else ([sys.executable], os.environ)
    done = subprocess.run([*argv, *arguments], env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, arguments))} failed {'on ARM' if arm else 'here'}:\n{done.stderr}")
    return done.stdout


def simulate(example: str, duration_s: int, folder: Path) -> Path:
    scenario = orbnav("simulate", example, "--show")
    path = folder / f"{example}.toml"
    path.write_text(re.sub(r"(?m)^duration_s = .*", f"duration_s = {duration_s}", scenario))
    orbnav("simulate", path, "--out", folder / example)
    return folder / example


def cases(scratch: Path, recordings: list[Path]) -> dict[str, Case]:
    """In order. Both navfilters read this computer's logs, so that a difference is the filter's own."""
    both, drive = simulate("both", 100, scratch), simulate("drive", 150, scratch)
    logs = [scratch / "here" / name for name in ("orbcomm", "iridium")]
    at_rest = ["--tle", both / "elements.json", "--static", "--height", "20", "--time-sigma", "0.01"]
    driving = ["--tle", drive / "elements.json", "--clock", "ocxo", "--imu-grade", "mems"]
    driving += [
        each for name in ("imu", "gnss", "altimeter") for each in (f"--{name}", drive / f"{name}.csv")
    ]
    return {
        "orbcomm": Case(["receiver", both / "rover.sigmf-meta"], compare_receivers),
        "iridium": Case(["receiver", both / "radios/iridium/iridium.sigmf-meta"], compare_receivers),
        **{each.name: Case(["receiver", each], compare_receivers) for each in recordings},
        "cold-start": Case(["navfilter", *logs, *at_rest], compare_solutions),
        "inertial": Case(["navfilter", drive, *driving], compare_solutions),
    }


def report(name: str, difference: Difference) -> bool:
    passed = difference.value <= difference.limit
    verdict = "ok" if passed else "DIFFERS"
    print(
        f"{verdict:8}{name}: {difference.what}: {difference.value:.2g} (limit {difference.limit:g})",
        flush=True,
    )
    return passed


def main(folder: Path, recordings: list[Path]) -> int:
    arm = ArmSystem(folder.resolve())
    failures = int(python("-c", _SELF_TEST, arm=arm))
    passed = [report("fft", Difference("sizes that fail the hand-written FFT's self-test", failures, 0))]
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        for name, case in cases(scratch, recordings).items():
            here, there = scratch / "here" / name, scratch / "arm" / name
            orbnav(*case.arguments, "--out", here)
            orbnav(*case.arguments, "--out", there, arm=arm)
            passed += [report(name, each) for each in case.compare(here, there)]
    print(
        f"{sum(passed)} of {len(passed)} comparisons agree on an emulated {CPU}, which says nothing of speed."
    )
    return int(not all(passed))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="*", type=Path, help="of your own, to receive as well")
    parser.add_argument("--folder", type=Path, default=ROOT / "build/arm", help="keeps the ARM system")
    sys.exit(main(**vars(parser.parse_args())))
