"""A simulated day at a static rover with one base, through real bridge and navfilter processes.

Prints each process's memory and the size of the logs as the hours pass, and the error at the end.
"""

import argparse
import os
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path
from threading import Thread

import numpy as np

from orbcore.files.log_file import SEGMENT_VARIABLE
from orbcore.files.solution_table import read_solutions
from orbcore.frames import ecef_from_geodetic
from orbcore.messages.transport import Publisher
from orbnav.supervisor import orbnav_argv
from simulator.scenario import Clock, Measurements, Scenario, Site
from simulator.scene import Scene

ROVER = Site(40.0, -83.0, 230, clock=Clock(ppm=-23, time_error_s=0.4))
BASE = Site(40.02, -83.01, 220, clock=Clock(ppm=11, time_error_s=-3.3))
REPORT_S = 7200


def resident_mb(process: subprocess.Popen[bytes]) -> float:
    pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGESIZE") / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    scenario = Scenario(
        ROVER, 3600 * parser.parse_args().hours, bases=(BASE,), measurements=Measurements(rate_hz=1)
    )
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        rover, base, bridged = (f"ipc://{scratch}/{name}" for name in ("rover", "base", "bridge"))
        out = Path(scratch) / "run"
        commands = (
            ("bridge", "base", base, "--publish", bridged, "--subscribers", 1, "--quiet"),
            ("navfilter", rover, "--bridge", bridged, "--static", "--height", ROVER.height_m, "--out", out),
        )
        rotating = os.environ | {SEGMENT_VARIABLE: str(4_000_000)}
        processes = [
            stack.enter_context(subprocess.Popen(orbnav_argv(*each), env=rotating)) for each in commands
        ]

        def publish(address: str, index: int) -> None:
            scene = Scene(scenario)
            with Publisher(address, 1) as publisher:
                for count, message in enumerate(scene.observables(scene.stations[index])):
                    publisher.send(message)
                    if index == 0 and count and count % REPORT_S == 0:
                        sizes = [path.stat().st_size for path in out.iterdir()]
                        print(
                            f"{count / 3600:4.0f} h: bridge {resident_mb(processes[0]):.0f} MB,"
                            f" navfilter {resident_mb(processes[1]):.0f} MB;"
                            f" {len(sizes)} files, the largest {max(sizes) / 1e6:.1f} MB",
                            flush=True,
                        )

        Thread(target=publish, args=(base, 1), daemon=True).start()
        publish(rover, 0)
        if any(process.wait() for process in processes):
            raise SystemExit("a process failed")

        site_m = ecef_from_geodetic(ROVER.lat_deg, ROVER.lon_deg, ROVER.height_m)
        errors = np.array(
            [
                (
                    np.linalg.norm(ecef_from_geodetic(fix.lat_deg, fix.lon_deg, fix.height_m) - site_m),
                    np.linalg.norm(fix.sigma_enu_m),
                )
                for fix in read_solutions(out / "solution.csv")
            ]
        )
    print(
        f"{len(errors):,} solutions. At the end the 3-D error is {errors[-1, 0]:.2f} m, and its sigma"
        f" {errors[-1, 1]:.2f} m. The error was never over {np.max(errors[:, 0] / errors[:, 1]):.1f} sigma."
    )


if __name__ == "__main__":
    main()
