"""A base and a rover under `orbnav run`, on simulated radios. The latency benchmark uses this too."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from pynmeagps import NMEAReader

from orbcore.files.solution_table import read_solutions
from orbcore.orbits.elements import write_elements
from orbnav.supervisor import orbnav_argv
from simulator.scenario import Clock, Pass, Radio, Scenario, Site
from simulator.scene import Scene

ROVER = Site(-33.86, 151.21, 40.0, clock=Clock(ppm=3))
BASE = Site(-33.87, 151.20, 55.0, name="roof", clock=Clock(ppm=-2))
NMEA_PORT = 10110
_PASSES = (
    Pass("FM109", 20, 55, 55, "left", frequencies_hz=(137_250_000,)),
    Pass("FM114", 40, 40, 125, "right", frequencies_hz=(137_287_500,)),
    Pass("FM108", -20, 50, 170, "left", frequencies_hz=(137_270_000,)),
)
_READ_PORT = f"""
import socket, time
while True:
    try:
        for line in socket.create_connection(("127.0.0.1", {NMEA_PORT})).makefile():
            print(time.monotonic_ns(), line, end="", flush=True)
    except OSError:
        time.sleep(0.05)
"""


def make_scene(duration_s, sample_rate_hz=64_000, passes=_PASSES):
    radio = Radio(sample_rate_hz=sample_rate_hz, center_frequency_hz=137_268_000)
    return Scene(Scenario(ROVER, duration_s, bases=(BASE,), constellations=passes, radio=radio))


def write_config(folder, scene, station, player, tables, gps=True, **playing):
    """The station's samples, elements and configuration file. `tables` is TOML to follow [radio]."""
    capture, role = scene.capture(station), "rover" if station is scene.rover else "base"
    samples = folder / f"{role}.cf32"
    with samples.open("wb") as file:
        for block in capture.blocks():
            np.asarray(block, np.complex64).tofile(file)
    write_elements(folder / "elements.json", scene.published_elements())
    path = folder / f"{role}.toml"
    path.write_text(f"""
        role = "{role}"
        [logs]
        folder = "{role}"
        [radio]
        device = "{player.device(samples, utc_ns=capture.start_time_ns, **playing)}"
        sample_rate_hz = {capture.sample_rate_hz}
        center_frequency_hz = {capture.center_frequency_hz}
        {'time_source = "gpsdo"' * gps}
        stall_timeout_s = 600
        {tables}
    """)
    return path


def children_of(pid, mention=""):
    """The ids of its orbnav processes, or of those whose arguments hold some text, by their command."""
    children = {}
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        with suppress(OSError, IndexError):  # It has just ended.
            if mention in (arguments := Path(f"/proc/{child}/cmdline").read_text()):
                children[arguments.split("\0")[4]] = int(child)
    return children


class Running:
    """A process, and the lines that it has printed."""

    def __init__(self, process):
        self.process, self.lines = process, []
        self.reader = threading.Thread(target=lambda: [self.lines.append(each) for each in process.stdout])
        self.reader.start()

    def said(self, text):
        """How often. It must still be running."""
        assert self.process.poll() is None, "".join(self.lines)
        return sum(text in line for line in self.lines)

    def child(self, command, mention=""):
        """The id of the process that runs `orbnav COMMAND` under this one, if there is one."""
        return children_of(self.process.pid, mention).get(command)

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        status = self.process.wait()
        self.reader.join()
        return status


@contextmanager
def running(argv, **environment):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(argv, env=os.environ | environment, **options) as process:
        run = Running(process)
        try:
            yield run
        finally:
            run.stop()


def orbnav_run(network, config, *flags):
    return running(network.argv(*orbnav_argv("run", config, *flags)), XDG_CACHE_HOME=str(config.parent))


def read_nmea_port(network):
    return running(network.argv(sys.executable, "-c", _READ_PORT))


def sentences(reader, kind):
    """Those that the reader has had so far, each with the monotonic time at which it came."""
    stamped = (line.split() for line in list(reader.lines))
    return [(int(stamp), NMEAReader.parse(text)) for stamp, text in stamped if text.startswith(f"$GP{kind}")]


def fixes(reader):
    return [each for _, each in sentences(reader, "GGA") if each.quality]


def solutions(folder):
    return list(read_solutions(path)) if (path := folder / "solution.csv").exists() else []
