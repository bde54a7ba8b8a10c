import csv
import json

import numpy as np
import pytest
from msgspec.structs import replace

from orbcore.errors import InputError
from orbcore.files.receiver_log import read_receiver_log
from orbcore.orbits.elements import read_elements
from orbcore.timescale import parse_time_ns
from simulator.files.outputs import write_scene
from simulator.files.scenarios import EXAMPLES, read_scenario
from simulator.scene import Scene

ROVER = "[rover]\nlat_deg = 10\nlon_deg = 20\n"
BRIEF = f"duration_s = 2\n{ROVER}"
PASS = '[[constellations]]\ntype = "pass"\nsatellite = "FM114"\nclosest_s = 0\n'
TRACK = "time,lat_deg,lon_deg,height_m\n1700000000,1,2,3\n1700000001,1,2,4\n"


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def load(tmp_path):
    def load(text, track=TRACK):
        (tmp_path / "truth.csv").write_text(track)
        (tmp_path / "scenario.toml").write_text(text)
        return Scene(read_scenario(tmp_path / "scenario.toml"))

    return load


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_hears_satellites(name):
    scene = Scene(read_scenario(EXAMPLES[name]))
    assert all(
        len(scene.satellites_heard(station)) >= (1 if name == "both" else 2) for station in scene.stations
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"duration = 2\n{ROVER}", "unknown key 'duration'; did you mean duration_s"),
        (f"{BRIEF}clock = {{ pmm = 1 }}", "'pmm' in rover.clock; did you mean ppm"),
        (f"{BRIEF}{PASS}elevation = 3", r"in constellations\[0\]; did you mean elevation_deg"),
        (f"{BRIEF}imu = {{ grade = 'good' }}", "rover.imu.grade; use consumer, mems, tactical"),
        (f"{BRIEF}[[constellations]]\ntype = 'gps'", "use orbcomm, elements, walker, pass, iridium"),
        (BRIEF.replace("10", "100"), "<= 90.0 in rover.lat_deg"),
        (f"{BRIEF}heading_deg = nan", "not a finite number"),
        (f"{BRIEF}heading_deg", "not valid TOML.*end of document"),
        (ROVER, "Give duration_s"),
        ("duration_s = 2\n[rover]", "Give lat_deg and lon_deg"),
        (f"version = 2\n{BRIEF}", "version; use 1"),
        (BRIEF + PASS * 2, "two satellites are named FM114"),
        (BRIEF + PASS.replace("FM114", "X"), "no downlink is known for X"),
        (f"{BRIEF}[[bases]]\nname = 'rover'\nlat_deg = 0\nlon_deg = 0", "same name"),
        ("duration_s = 2\n[rover]\ntrack = 'truth.csv'", "does not cover the scenario"),
        ("start = 2030-01-01T00:00:00Z\n[rover]\ntrack = 'truth.csv'", "does not cover the scenario"),
    ],
)
def test_a_bad_scenario_names_the_cause(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


@pytest.mark.parametrize(
    ("track", "cause"),
    [
        (TRACK + "1700000001,1,2,4", "line 4: the time steps by 0 s"),
        (TRACK + "1700000002,100,2,4", "line 4: not a place"),
        (TRACK.replace("170000000", ""), "before 1990"),
    ],
)
def test_a_bad_track_names_the_cause(load, track, cause):
    with pytest.raises(InputError, match=cause):
        load("[rover]\ntrack = 'truth.csv'", track)


def test_an_input_is_never_overwritten(load, tmp_path):
    with pytest.raises(InputError, match="would be replaced"):
        write_scene(load("[rover]\ntrack = 'truth.csv'"), tmp_path, overwrite=True)
    assert (tmp_path / "truth.csv").read_text() == TRACK


def test_the_files_hold_what_is_in_memory(tmp_path):
    scene = Scene(replace(read_scenario(EXAMPLES["drive"]), duration_s=22))
    write_scene(scene, tmp_path)
    assert list(read_receiver_log(tmp_path)) == list(scene.observables())
    assert read_elements(tmp_path / "elements.json") == scene.published_elements()
    streams = scene.sensor_streams()
    for row, sample in zip(table(tmp_path / "imu.csv"), streams["imu"], strict=True):
        assert parse_time_ns(row.pop("time")) == sample.time_ns
        assert np.allclose(list(map(float, row.values())), sample.gyro_radps + sample.accel_mps2, 1e-9, 0)
    assert float(table(tmp_path / "gnss.csv")[0]["lon_deg"]) == pytest.approx(
        next(streams["gnss"]).lon_deg, abs=1e-8
    )
    assert len(table(tmp_path / "gnss-ranges.csv")) == sum(
        len(each.ranges) for each in streams["gnss-ranges"]
    )
    assert len(table(tmp_path / "altimeter.csv")) == 23


def test_the_truth_can_be_followed_as_a_track(load, tmp_path):
    flown = Scene(replace(read_scenario(EXAMPLES["flight"]), duration_s=90, bases=(), constellations=()))
    write_scene(flown, tmp_path / "first")
    again = load("[rover]\ntrack = 'first/truth.csv'").rover.trajectory
    assert again.position_ecef_m(88.05) == pytest.approx(
        flown.rover.trajectory.position_ecef_m(88.05), abs=1e-3
    )
    assert again.attitude_deg(88.05) == pytest.approx(flown.rover.trajectory.attitude_deg(88.05), abs=1e-3)


def test_the_command_writes_a_folder_for_each_station_and_keeps_an_earlier_run(orbnav, tmp_path):
    base = "[[bases]]\nlat_deg = 10.1\nlon_deg = 20\nclock = { time_error_s = 0.25 }\n"
    radio = "[radio]\nsample_rate_hz = 48000\ncenter_frequency_hz = 137_280_000\n"
    (tmp_path / "pair.toml").write_text(BRIEF + base + radio + PASS, "utf-16")
    assert (
        "base1: runs/pair/base1, hearing FM114"
        in orbnav("simulate", "pair.toml", "--iq", cwd=tmp_path).stdout
    )
    folder = tmp_path / "runs/pair"
    meta = json.loads((folder / "base1/base1.sigmf-meta").read_text())
    assert meta["global"]["core:geolocation"]["coordinates"] == pytest.approx([20, 10.1, 0], abs=1e-6)
    assert meta["captures"][0]["core:datetime"] == "2025-01-01T12:00:00.250000000Z"
    assert "geolocation" not in (folder / "rover.sigmf-meta").read_text()
    assert (folder / "rover.sigmf-data").stat().st_size == 2 * 48_000 * 2
    assert "--overwrite" in orbnav("simulate", "pair.toml", cwd=tmp_path, status=1).stderr
    orbnav("simulate", "pair.toml", "--overwrite", cwd=tmp_path)
    assert not list(folder.rglob("*.sigmf-*"))
