"""What a report costs as a run grows, and what browsers cost a running display. The data are synthetic.

python scripts/benchmark_viewing.py [HOURS]
"""

import math
import os
import random
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

from navfilter.outputs.run_files import RunFiles
from navfilter.settings import Settings
from orbcore.files.receiver_log import ReceiverLogWriter
from orbcore.messages.navigation import Diagnostics, Residual, SatelliteEstimate, Solution
from orbcore.messages.receiver import EPOCH_INTERVAL_NS, Epoch, Observable, StreamInfo
from orbnav.display.live import Display
from orbnav.display.options import DisplayOptions
from orbnav.supervisor import orbnav_argv

START_NS = 1_735_732_800 * 10**9
PASS_S = 600  # And as long again with an empty sky.
CARRIERS_HZ = 137_250_000, 137_312_500
POLL = """import sys, time, urllib.request
while True: urllib.request.urlopen(sys.argv[1]).read(); time.sleep(1)"""


def messages(hours: float) -> Iterator[StreamInfo | Epoch | Solution | Diagnostics]:
    noise = random.Random(1).gauss
    yield StreamInfo(
        source="synthetic", start_time_ns=START_NS, sample_rate_hz=1e6, center_frequency_hz=137.5e6
    )
    for tick in range(round(hours * 36_000)):
        time_ns = START_NS + tick * EPOCH_INTERVAL_NS
        number, into_s = divmod(tick / 10, 2 * PASS_S)
        name, angle = f"FM{103 + number % 11:.0f}", math.pi * into_s / PASS_S
        heard_hz, doppler_hz = CARRIERS_HZ * (into_s < PASS_S), 3000 * math.cos(angle)
        signal = {
            "doppler_hz": doppler_hz,
            "doppler_sigma_hz": 0.1,
            "cn0_dbhz": noise(42 + 9 * math.sin(angle), 1),
        }
        observables = (
            Observable(time_ns=time_ns, frequency_hz=hz, satellite=name, **signal) for hz in heard_hz
        )
        yield Epoch(time_ns=time_ns, observables=tuple(observables))
        if tick % 10:
            continue
        place = {"lat_deg": noise(33, 1e-4), "lon_deg": noise(-117, 1e-4), "height_m": 0}
        yield Solution(time_ns=time_ns, **place, sigma_enu_m=(10, 10, 1))
        if heard_hz:
            estimate = SatelliteEstimate(
                satellite=name,
                source="elements",
                **dict.fromkeys(("position_m", "velocity_mps", "sigma_rac_m"), (1, 1, 1)),
                correction_rac_m=(noise(0, 9), noise(0, 9), noise(0, 9)),
                clock_drift_mps=0,
                azimuth_deg=(47 * number + math.degrees(angle)) % 360,
                elevation_deg=60 * math.sin(angle),
                predicted_doppler_ppm=doppler_hz / 137.28,
            )
            residual = Residual(kind="phase", satellite=name, value=noise(0, 0.1), sigma=0.1, accepted=True)
            yield Diagnostics(time_ns=time_ns, satellites=(estimate,), residuals=(residual,))


def measure_report(hours: float) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with ReceiverLogWriter(folder) as log, RunFiles(folder, Settings()) as files:
            for message in messages(hours):
                (log.write if isinstance(message, StreamInfo | Epoch) else files.send)(message)
        with subprocess.Popen(orbnav_argv("report", folder), stdout=subprocess.DEVNULL) as child:
            _, _, usage = os.wait4(child.pid, 0)
        size_mb, cpu_s = (folder / "report.html").stat().st_size / 1e6, usage.ru_utime + usage.ru_stime
        memory_mb = usage.ru_maxrss / 1e3
        print(f"Report of {hours:g} h: {size_mb:.2f} MB, {memory_mb:.0f} MB of memory, {cpu_s:.1f} CPU s")


def feeding_cost_s(run: list, stalled: int, polling: int) -> float:
    """The CPU time of the whole process, since its threads share one interpreter."""
    with (
        Display(DisplayOptions(quiet=True, dashboard=True, dashboard_port=0), "") as display,
        ExitStack() as stack,
    ):
        for _ in range(stalled):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", urlsplit(display.url).port)))
            client.sendall(b"GET /page.json HT")
        for _ in range(polling):
            poller = stack.enter_context(
                subprocess.Popen([sys.executable, "-c", POLL, f"{display.url}page.json"])
            )
            stack.callback(poller.kill)
        began_s = time.process_time()
        for message in run:
            display.take(message)
        return time.process_time() - began_s


if __name__ == "__main__":
    longest_h = float(sys.argv[1]) if len(sys.argv) > 1 else 48.0
    for share in (0.1, 1):
        measure_report(share * longest_h)
    run = list(messages(8))
    alone_s = feeding_cost_s(run, 0, 0)
    ratio = feeding_cost_s(run, 20, 2) / alone_s
    print(f"Display, with 20 stalled and 2 polling browsers: {ratio:.2f} times the cost with none")
