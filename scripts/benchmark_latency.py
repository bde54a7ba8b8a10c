"""How long after a sample reaches the antenna its solution can be read from the NMEA port.

    python scripts/benchmark_latency.py

Three simulated satellites are played in real time at 1.024 MS/s, through the tests' Soapy module, into
`orbnav run`. The rover has no other sensor, so each solution must wait for the samples of its own time.
It runs under pytest only to borrow that module and its network namespace.
"""

import os
import sys
import time

import numpy as np
import pytest

DURATION_S = 30
SETTLE_S = 8  # Acquisition and the filter's start are not a steady state.
pytest_plugins = ["tests.conftest", "tests.radios_support"]


def measure_latency(tmp_path, network, player, wait_until):
    from tests import live_support as live

    scene, rover, log = live.make_scene(DURATION_S, 1_024_000), live.ROVER, tmp_path / "player.log"
    tables = f"""
        [navfilter]
        position = [{rover.lat_deg}, {rover.lon_deg}, {rover.height_m}]
        height = {rover.height_m}
        time_sigma = 0.001
        tle = "elements.json"
        solution_rate = 5
        [vehicle]
        nmea_port = {live.NMEA_PORT}
    """
    config = live.write_config(tmp_path, scene, scene.rover, player, tables, log=log)
    start_of_day_s = scene.capture().start_time_ns % (86_400 * 10**9) / 1e9

    def fixes():
        """When each came, and its time in the scene."""
        return [
            (came_ns / 1e9, 3600 * t.hour + 60 * t.minute + t.second + t.microsecond / 1e6 - start_of_day_s)
            for came_ns, gga in live.sentences(reader, "GGA")
            if gga.quality and (t := gga.time)
        ]

    with live.read_nmea_port(network) as reader, live.orbnav_run(network, config, "--quiet") as run:
        wait_until(lambda: run.said("Radio:"))
        time.sleep(DURATION_S)  # Polling would compete with what is measured.
        wait_until(lambda: (so_far := fixes()) and so_far[-1][1] > DURATION_S - 2)
    (tmp_path / "rover.cf32").unlink()
    played_s = int(dict(line.split("=") for line in log.read_text().split())["started_ns"]) / 1e9
    latencies_s = np.array(
        [came_s - played_s - at_s for came_s, at_s in fixes() if SETTLE_S < at_s < DURATION_S - 2]
    )
    median_s, high_s, worst_s = np.percentile(latencies_s, [50, 95, 100])
    print(
        f"\nSample to NMEA over {len(latencies_s)} solutions: median {median_s:.3f} s, 95% {high_s:.3f} s, "
        f"worst {worst_s:.3f} s (load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores)"
    )


if __name__ == "__main__":
    sys.exit(pytest.main([__file__, "-q", "-s", "-o", "python_functions=measure_*"]))
