"""How many times faster than real time the filter runs, with a 100 Hz IMU and observables at 10 Hz.

GNSS is present for the first half, which is the dearer one: two shadow filters run beside the real one.
"""

import argparse
import os
import time
from collections import defaultdict

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from revision import Revision

from navfilter.pipeline import Pipeline
from navfilter.settings import Settings
from orbcore.orbits.elements import Catalog
from simulator.scenario import Altimeter, Gnss, Imu, Leg, Pass, Scenario, Site
from simulator.scene import Scene

LEGS = Leg(5), Leg(10, 25), Leg(60, turn_deg=180), Leg(60, turn_deg=-180)
SKIES = {2: (137.25e6, 137.8e6), 27: (11.325e9,)}  # The satellites, and each one's carriers.


def times_real_time(satellites: int, carriers_hz: tuple[float, ...], duration_s: float) -> tuple[float, int]:
    """The ratio of data time to CPU time, and the number of states."""
    gnss = Gnss(outages_s=((duration_s / 2, duration_s),))
    rover = Site(40.0, -83.0, 230, legs=LEGS, imu=Imu(), altimeter=Altimeter(), gnss=gnss)
    passes = tuple(
        Pass(f"SAT-{n}", duration_s / 2 + 5 * n - 60, 30 + 2 * n, 47 * n, frequencies_hz=carriers_hz)
        for n in range(satellites)
    )
    scene = Scene(Scenario(rover, duration_s, constellations=passes))
    streams = list(scene.sensors()), list(scene.observables())
    pipeline = Pipeline(Settings(motion="inertial"), Catalog(scene.published_elements()))
    began_s = time.process_time()
    for _ in pipeline.run(*streams):
        pass
    spent_s = time.process_time() - began_s
    stan = pipeline.navigator.filter
    assert stan and pipeline.navigator.imu_aligned and len(stan.sky.satellites) == satellites
    return duration_s / spent_s, len(stan.estimator.error)


def one_round() -> list[tuple[float, int]]:
    times_real_time(1, (137.25e6,), 80)  # Loads the kernels.
    return [times_real_time(satellites, carriers_hz, 180) for satellites, carriers_hz in SKIES.items()]


def main(rounds: int, against: Revision | None) -> None:
    timings = defaultdict(list)
    for _ in range(rounds):
        timings["This code"].append(one_round())
        if against:
            timings[against.name].append(against.call("benchmark_navfilter:one_round"))
    for name, each in timings.items():
        for satellites, (ratio, states) in zip(SKIES, np.median(each, axis=0), strict=True):
            print(f"{name}, {satellites} satellites, {states:.0f} states: {ratio:.1f} times real time")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="of which the median is given")
    parser.add_argument("--against", type=Revision, metavar="COMMIT", help="time that too, in turn")
    main(**vars(parser.parse_args()))
