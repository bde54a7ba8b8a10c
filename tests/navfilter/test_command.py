"""`orbnav navfilter` as a process, and the checks on the files that it is given."""

import json
import signal
import subprocess
from contextlib import ExitStack
from threading import Event

import numpy as np
import pytest

from navfilter.inputs.sources import Sources, Streams
from navfilter.journal import Journal
from orbcore.errors import InputError
from orbcore.files.solution_table import read_solutions
from orbcore.messages.transport import Publisher
from orbnav.supervisor import orbnav_argv
from simulator.files.outputs import write_scene
from simulator.scenario import Altimeter, Clock, Gnss, Imu, Site
from tests.navfilter.trials import LEGS, Track, base_epochs, scene_of

OCXO = Clock("ocxo")
CAR = Site(
    40.0,
    -105.3,
    1600,
    legs=LEGS,
    clock=OCXO,
    imu=Imu(rate_hz=25),
    altimeter=Altimeter(),
    gnss=Gnss(pseudoranges=True),
)
BASE = Site(40.01, -105.3, 1590, clock=OCXO)
TUNED = "--clock", "ocxo", "--time-sigma", 0.001


@pytest.fixture(scope="module")
def scene():
    return scene_of(CAR, 70, bases=(BASE,))


@pytest.fixture(scope="module")
def drive(scene, tmp_path_factory):
    write_scene(scene, folder := tmp_path_factory.mktemp("drive"))
    return folder


def track_in(scene, path):
    return Track.of(scene, list(read_solutions(path)))


def test_a_drive_from_files_with_a_base_and_smoothing(scene, drive, orbnav, tmp_path):
    sensors = (
        "--imu",
        drive / "imu.csv",
        "--gnss",
        drive / "gnss-ranges.csv",
        "--altimeter",
        drive / "altimeter.csv",
    )
    more = "--gnss-until", 35, "--base-log", drive / "base1", "--tle", drive / "elements.json", "--smooth"
    result = orbnav("navfilter", drive, *TUNED, *sensors, *more, "--out", tmp_path)
    assert result.stdout.startswith("Fix: 40.0") and "Note" not in result.stdout
    track, smoothed = (track_in(scene, tmp_path / name) for name in ("solution.csv", "smoothed.csv"))
    track.assert_honest(6)
    assert track.between(40, 68).modes() == {"differential"} and track.solutions[-1].attitude_deg
    assert np.mean(smoothed.claims_m) < 0.8 * np.mean(track.claims_m)
    record = json.loads((tmp_path / "diagnostics.jsonl").read_text().splitlines()[50])
    assert len(record["satellites"]) == 2 and record["residuals"]
    assert "earlier run" in orbnav("navfilter", drive, "--out", tmp_path, status=1).stderr


def test_a_live_runs_log_replays_to_the_same_solution(scene, drive, orbnav, wait_until, tmp_path):
    rover, sensors, bridge = addresses = [f"ipc://{tmp_path}/{name}" for name in "rsb"]
    arguments = rover, "--sensors", sensors, "--bridge", bridge, "--live", "--tle", drive / "elements.json"
    timed = [(getattr(each, "time_ns", 0), 0, each) for each in scene.observables()]
    timed += [(each.time_ns, 1, each) for each in scene.sensors() if not hasattr(each, "ranges")]
    timed += [(each.epoch.time_ns + 2 * 10**9, 2, each) for each in base_epochs(scene, scene.bases[0])]
    log = tmp_path / "live" / "inputs.jsonl"
    with ExitStack() as stack:
        process = stack.enter_context(
            subprocess.Popen(orbnav_argv("navfilter", *arguments, *TUNED, "--out", log.parent))
        )
        stack.callback(process.send_signal, signal.SIGINT)
        publishers = [stack.enter_context(Publisher(address, 1)) for address in addresses]
        for count, (_, source, message) in enumerate(sorted(timed, key=lambda each: each[0]), 1):
            publishers[source].send(message)
            if count % 50 == 0 or count == len(timed):  # Keep in step, as real sources do.
                wait_until(lambda count=count: log.exists() and log.read_bytes().count(b"\n") >= count)
    assert process.returncode == 0
    orbnav("navfilter", log.parent, "--out", tmp_path / "again")
    assert (tmp_path / "again" / "solution.csv").read_text() == (log.parent / "solution.csv").read_text()
    track_in(scene, log.parent / "solution.csv").assert_honest(3)


def test_a_static_site_resumes_from_its_saved_state(orbnav, tmp_path):
    sigmas_m = []
    for seed in (1, 2):
        scene = scene_of(Site(47.4, 8.5, 400), 120, seed=seed)
        write_scene(scene, folder := tmp_path / str(seed))
        orbnav(
            "navfilter",
            folder,
            "--static",
            "--time-sigma",
            0.001,
            "--height",
            400,
            "--state",
            tmp_path / "site.json",
            "--out",
            folder,
        )
        (track := track_in(scene, folder / "solution.csv")).assert_honest()
        sigmas_m.append(track.claims_m)
    assert sigmas_m[1][0] < 1.5 * sigmas_m[0][-1] and sigmas_m[1][-1] < 0.8 * sigmas_m[0][-1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "nothing to navigate by"),
        (("absent.csv",), "does not exist"),
        (("x.sigmf-meta",), "run `orbnav replay`"),
        (("x", "--near", "95,10"), "not on Earth"),
        (("x", "--time-sigma", "nan"), "give a number"),
        (("x", "--use", "code"), "choose among"),
    ],
)
def test_bad_arguments_get_one_line_and_leave_nothing(orbnav, tmp_path, arguments, cause):
    result = orbnav("navfilter", *arguments, "--out", tmp_path / "out", status=1, cwd=tmp_path)
    assert cause in result.stderr and result.stderr.count("\n") == 1
    assert not (tmp_path / "out").exists()


def scaled(columns, factor):
    def change(rows):
        rows[:, columns] *= factor
        return rows

    return change


def open_with(drive, tmp_path, sensor, change):
    files = {name: drive / f"{name}.csv" for name in ("imu", "gnss", "altimeter")}
    header = files[sensor].read_text().partition("\n")[0]
    rows = change(np.loadtxt(files[sensor], delimiter=",", skiprows=1))
    np.savetxt(path := tmp_path / "changed.csv", rows, "%.8f", ",", header=header, comments="")
    with ExitStack() as stack:
        Streams(
            Sources(str(drive), **files | {sensor: path}), stack, Event(), journal := Journal()
        ).in_time_order()
    return "\n".join(journal.notices)


@pytest.mark.parametrize(
    ("sensor", "change", "cause"),
    [
        ("imu", scaled([4, 5, 6], 1 / 9.80665), "seems to be in g"),
        ("imu", scaled([1, 2, 3], 57.3), "seems to be in deg/s"),
        ("imu", scaled([1, 2, 3], 25), "turns far faster than"),
        ("imu", lambda rows: rows[::20], "too few samples"),
        ("imu", scaled([2], np.nan), "line 2: gyro_y 'nan' is not a finite"),
        ("imu", lambda rows: rows + np.eye(7)[0] * 4000, "misses the recording.* same run"),
        ("gnss", scaled([1, 2], 1e7), "decimal degrees"),
        ("gnss", scaled([4], 0), "sigma is not above zero"),
        ("altimeter", scaled([1], 3.28), "not in feet"),
        ("altimeter", lambda rows: rows - [rows[0, 0], 0, 0], "misses the recording.* from boot"),
    ],
)
def test_a_faulty_sensor_file_is_refused_by_its_cause(drive, tmp_path, sensor, change, cause):
    with pytest.raises(InputError, match=cause):
        open_with(drive, tmp_path, sensor, change)


def test_a_gap_in_a_sensor_file_is_named(drive, tmp_path):
    assert open_with(drive, tmp_path, "imu", lambda rows: rows) == ""
    assert "has 1 gap, the longest 2.0 s" in open_with(
        drive, tmp_path, "imu", lambda rows: np.delete(rows, range(100, 149), 0)
    )
