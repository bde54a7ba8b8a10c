import csv
import json
import math
import os
import pty
import signal
import subprocess
from contextlib import contextmanager, suppress

import pytest

from orbnav.supervisor import orbnav_argv
from simulator.files.outputs import write_scene
from simulator.files.scenarios import read_scenario
from simulator.scene import Scene
from tests.live_support import children_of

LAT_DEG, LON_DEG = 33.643, -117.842
SCENARIO = f"""
seed = 1
start = 2025-01-01T12:00:00Z
duration_s = 100
output = "iq"
rover = {{ lat_deg = {LAT_DEG}, lon_deg = {LON_DEG}, height_m = 20, clock = {{ oscillator = "ocxo" }} }}
radio = {{ sample_rate_hz = 24_000, center_frequency_hz = 137_287_500, format = "cu8" }}

[[constellations]]
type = "pass"
satellite = "FM114"
closest_s = 50
elevation_deg = 50
heading_deg = 125
side = "right"
"""
RAW = ["--format", "cu8", "--rate", 24_000, "--center", 137_287_500, "--start-time", "2025-01-01T12:00:00Z"]
AIDING = ["--static", "--height", 20, "--clock", "ocxo", "--near", "34,-118", "--time-sigma", 0.01]


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scene")
    (folder / "scene.toml").write_text(SCENARIO)
    write_scene(Scene(read_scenario(folder / "scene.toml")), folder)
    return folder / "rover.sigmf-data"


@pytest.fixture
def streaming(recording, tmp_path, wait_until):
    """A replay of standard input that has logged some observables and is waiting for more samples."""

    @contextmanager
    def start():
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        argv = orbnav_argv("replay", "-", "--out", tmp_path, *RAW, *AIDING)
        with subprocess.Popen(argv, **pipes, start_new_session=True) as replay:
            try:
                replay.stdin.write(recording.read_bytes()[:500_000])
                replay.stdin.flush()
                wait_until((tmp_path / "solution.csv").exists)
                wait_until(lambda: (tmp_path / "observables.jsonl").stat().st_size)
                children = children_of(replay.pid)
                assert set(children) == {"receiver", "navfilter"}
                yield replay, children
            finally:
                replay.kill()

    return start


def assert_closed_cleanly(folder):
    assert all(json.loads(line) for line in (folder / "observables.jsonl").read_text().splitlines())
    assert json.loads((folder / "receiver.json").read_text())["last_epoch_ns"]
    assert json.loads((folder / "navfilter.json").read_text())["outcome"]


@pytest.fixture(scope="module")
def finished(orbnav, recording, tmp_path_factory):
    """The folder of a replay, and what it printed."""
    out = tmp_path_factory.mktemp("replay") / ("long " * 30)
    return out, orbnav("replay", recording, "--out", out, *AIDING)


def test_a_recording_gives_the_same_fix_as_its_log(orbnav, finished, tmp_path):
    out, result = finished
    assert result.stdout.startswith("Fix: 33.6")
    assert " of 100 s, " in result.stderr
    solution = (out / "solution.csv").read_text()
    fix = list(csv.DictReader(solution.splitlines()))[-1]
    north_m = (float(fix["lat_deg"]) - LAT_DEG) * 111e3
    east_m = (float(fix["lon_deg"]) - LON_DEG) * 111e3 * math.cos(math.radians(LAT_DEG))
    assert math.hypot(east_m, north_m) < 3 * math.hypot(
        float(fix["sigma_east_m"]), float(fix["sigma_north_m"])
    )

    # The log never met a socket, so one lost message would show.
    orbnav("navfilter", out, "--out", tmp_path / "again", *AIDING)
    assert (tmp_path / "again" / "solution.csv").read_text() == solution


@pytest.mark.parametrize("command", ["replay", "receiver", "navfilter", "simulate"])
def test_no_command_overwrites_a_run_unasked(orbnav, recording, finished, command):
    out, _ = finished
    before = {path: path.read_bytes() for path in out.iterdir()}
    arguments = {"navfilter": [out, *AIDING], "simulate": ["static"]}
    result = orbnav(command, *arguments.get(command, [recording]), "--out", out, status=1)
    assert "--overwrite" in result.stderr
    assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_a_full_disk_is_named_and_costs_no_earlier_run(network, recording, tmp_path):
    out = network.small_disk(tmp_path, 60_000)
    (out / "packets.jsonl").write_text("earlier")
    result = network.orbnav("replay", recording, "--out", out, "--overwrite", *AIDING, status=1)
    assert "No space left on device" in result.stderr.splitlines()[-1] and "Traceback" not in result.stderr
    assert (out / "packets.jsonl").read_text() == "earlier"


def test_with_no_fix_it_says_why_after_a_bar_in_a_terminal(tmp_path):
    (tmp_path / "silence.cu8").write_bytes(b"\x80" * 100_000)
    screen, terminal = pty.openpty()
    argv = orbnav_argv("replay", tmp_path / "silence.cu8", "--out", tmp_path, *RAW)
    shown = b""
    with subprocess.Popen(
        argv, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as replay:
        os.close(terminal)
        with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as reader:
            while text := reader.read(4096):
                shown += text
        assert replay.stdout.read().startswith(b"No fix: no satellite was heard")
    assert replay.returncode == 3
    assert b"starting" in shown


def test_a_missing_recording_leaves_no_folder(orbnav, tmp_path):
    result = orbnav("replay", "absent.sigmf-meta", "--out", tmp_path / "runs" / "first", status=1)
    assert result.stderr == "orbnav: error: absent.sigmf-meta does not exist; check the path\n"
    assert list(tmp_path.iterdir()) == []


def test_an_earlier_run_survives_a_refused_overwrite(orbnav, recording, tmp_path):
    (tmp_path / "packets.jsonl").write_text("earlier")
    result = orbnav("replay", recording, "--out", tmp_path, "--overwrite", "--tle", "absent.tle", status=1)
    assert result.stderr.startswith("orbnav: error: absent.tle does not exist")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"packets.jsonl": "earlier"}


def test_ctrl_c_leaves_valid_output_and_no_process(is_running, streaming, tmp_path):
    with streaming() as (replay, children):
        assert b"no fix yet" in replay.stderr.readline()
        os.killpg(replay.pid, signal.SIGINT)
        assert b"Interrupted" in replay.stdout.read()
        assert replay.wait() == 130
        assert b"Traceback" not in replay.stderr.read()
        assert not any(map(is_running, children.values()))
    assert_closed_cleanly(tmp_path)


def test_killing_replay_leaves_valid_output_and_no_process(is_running, streaming, tmp_path, wait_until):
    with streaming() as (replay, children):
        replay.kill()
        wait_until(lambda: not any(map(is_running, children.values())))
    assert_closed_cleanly(tmp_path)


def test_a_killed_navfilter_ends_the_run_and_the_logs_stay(is_running, streaming, tmp_path):
    with streaming() as (replay, children):
        os.kill(children["navfilter"], signal.SIGKILL)
        assert b"the navfilter ended on signal 9" in replay.stderr.read()
        assert replay.wait() == 137
        assert not is_running(children["receiver"])
    assert (tmp_path / "observables.jsonl").read_text().endswith("}\n")
