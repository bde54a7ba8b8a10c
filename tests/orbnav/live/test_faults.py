"""`orbnav run` through what the field does to it. The sky is empty, so any fix is the one it was given."""

import os
import signal
import time
from contextlib import suppress

import pytest

from navfilter.pipeline import Input
from orbcore.files.receiver_log import read_receiver_log
from orbcore.files.records import read_records
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.messages.sensors import Altitude
from simulator.scenario import Pass
from tests.live_support import (
    NMEA_PORT,
    ROVER,
    fixes,
    make_scene,
    orbnav_run,
    read_nmea_port,
    solutions,
    write_config,
)
from tests.orbnav.live.autopilot import ArduPilot, on_port

KNOWN = f"position = [{ROVER.lat_deg}, {ROVER.lon_deg}, {ROVER.height_m}]"
TABLES = f"""
    [navfilter]
    static = true
    solution_rate = 5
    {KNOWN}
    [vehicle]
    nmea_port = {NMEA_PORT}
"""
PROCESSES = "receiver", "navfilter", "bridge", "vehicle"
DAY_S = 86_400


@pytest.fixture(scope="module")
def scene():
    return make_scene(1, passes=(Pass("FM109", closest_s=2000),))


@pytest.fixture
def configure(tmp_path, player, scene):
    def write(more="", speed=4):
        return write_config(
            tmp_path, scene, scene.rover, player, TABLES + more, gps=False, loop=1, speed=speed
        )

    return write


def inputs(folder, kind):
    path = folder / "inputs.jsonl"
    return [each for each in read_records(path, Input) if isinstance(each, kind)] if path.exists() else []


def kill(rover, name, wait_until):
    """And wait for its successor."""
    os.kill(pid := rover.child(name), signal.SIGKILL)
    wait_until(lambda: rover.said(f"starting the {name} again") and rover.child(name) not in (None, pid))


def test_any_process_may_be_killed_and_the_site_resumes(tmp_path, network, configure, wait_until, is_running):
    config, logs = configure("[bridge]\nlisten = 5601"), tmp_path / "rover"
    with read_nmea_port(network) as reader, orbnav_run(network, config) as rover:
        wait_until(lambda: rover.said("logging") and fixes(reader))
        first = (logs / "latest").resolve()
        before = solutions(first)
        for name in ("navfilter", "vehicle", "bridge"):
            kill(rover, name, wait_until)
        second, count = (logs / "latest").resolve(), len(fixes(reader))
        wait_until(
            lambda: len(fixes(reader)) > count and solutions(second) and rover.said("5601: waiting") == 2
        )
        kill(rover, "receiver", wait_until)
        wait_until(lambda: len(inputs(second, StreamInfo)) == 2)
        assert "another run is logging" in network.orbnav("run", config, status=1).stderr

        children = list(map(rover.child, PROCESSES))
        rover.stop(signal.SIGKILL)
        wait_until(lambda: not any(map(is_running, children)))
    assert all(children) and before and solutions(first)[: len(before)] == before
    assert next(read_receiver_log(first)).source.startswith("soapy:")

    config.write_text(config.read_text().replace(KNOWN, "").partition("[vehicle]")[0])
    with orbnav_run(network, config) as rover:
        wait_until(lambda: rover.said("logging"))
        resumed = wait_until(lambda: solutions(logs / "latest"))[0]
        assert rover.said("resuming the site") and rover.stop() == 0
    assert (resumed.lat_deg, resumed.lon_deg) == pytest.approx((ROVER.lat_deg, ROVER.lon_deg))
    assert [path.name[:6] for path in sorted(logs.iterdir())] == [
        "0001-2",
        "0002-2",
        "0003-2",
        "0004-2",
        "latest",
    ]


@pytest.fixture
def autopilot_port():
    with on_port(ArduPilot(gnss=False)) as port:
        yield port


def test_a_step_of_the_clock_moves_no_time_even_in_a_process_that_starts_afterwards(
    tmp_path, network, configure, wait_until, step_clock, autopilot_port
):
    config = configure(f'mavlink = "{autopilot_port}"\nmavlink_sensors = "barometer"', speed=1)

    def hear_more():
        """Of both the radio and the barometer, timed after this moment."""
        now_ns = time.time_ns()

        def heard(kind):
            return any(each.time_ns > now_ns for each in inputs(folder, kind))

        wait_until(lambda: heard(Epoch) and heard(Altitude))

    started_ns = time.time_ns()
    with orbnav_run(network, config) as rover:
        wait_until(lambda: rover.said("is open"))
        folder = (tmp_path / "rover" / "latest").resolve()
        wait_until(lambda: inputs(folder, Altitude) and inputs(folder, StreamInfo))
        step_clock(-DAY_S)
        wait_until(lambda: rover.said("clock stepped by -86,400.0 s"))
        hear_more()
        step_clock(DAY_S)
        for name in ("vehicle", "receiver"):
            kill(rover, name, wait_until)
        hear_more()
        assert rover.stop() == 0
    times_ns = [each.time_ns for each in (*inputs(folder, Epoch | Altitude), *solutions(folder))]
    assert started_ns < min(times_ns) < max(times_ns) < time.time_ns()


def test_positions_keep_coming_while_the_disk_is_full(tmp_path, network, configure, wait_until):
    config = configure()
    (tmp_path / "disk").mkdir()
    disk = network.small_disk(tmp_path / "disk", 2_000_000)
    config.write_text(config.read_text().replace('folder = "rover"', f'folder = "{disk}"'))
    with read_nmea_port(network) as reader, orbnav_run(network, config) as rover:
        wait_until(lambda: rover.said("logging") and fixes(reader))
        folder = disk / (disk / "latest").readlink()
        with suppress(OSError):
            (disk / "ballast").write_bytes(bytes(2_000_000))
        wait_until(lambda: rover.said("No space left on device; the run goes on"))
        count = len(fixes(reader))
        wait_until(lambda: len(fixes(reader)) > count + 5)
        logged = inputs(folder, Epoch)

        kill(rover, "receiver", wait_until)
        assert rover.said("the disk is full; the run goes on without a log")
        (disk / "ballast").unlink()
        wait_until(lambda: len(inputs(folder, Epoch)) > len(logged))
        assert rover.stop() == 0
    assert inputs(folder, Epoch)[: len(logged)] == logged and solutions(folder)
    assert len(list(read_receiver_log(folder))) >= 1
    assert not any("Traceback" in line or "navfilter again" in line for line in rover.lines)
