import csv
import json

import pytest

from orbcore.files.receiver_log import ReceiverLogWriter
from tests.navfilter.differential.pairs import BASE, one_channel, orbcomm


def write_logs(scene, folder):
    for station in scene.stations:
        with ReceiverLogWriter(folder / station.name) as log:
            for message in scene.observables(station):
                log.write(message)
    return folder / "rover", folder / "base1"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return write_logs(orbcomm(), tmp_path_factory.mktemp("pair"))


def test_a_still_rover_is_placed_and_the_result_is_kept(orbnav, runs, tmp_path):
    command = "baseline", *runs, "--static", "--out", tmp_path
    assert "Float solution: 47.40" in orbnav(*command).stdout
    summary = json.loads((tmp_path / "baseline.json").read_text())
    assert summary["base_geodetic"] == pytest.approx(BASE)
    assert (summary["last"]["lat_deg"], summary["last"]["lon_deg"]) == pytest.approx((47.408, 8.51), abs=2e-5)
    assert "--overwrite" in orbnav(*command, status=1).stderr


def test_a_moving_rover_gets_a_fixed_row_each_second(orbnav, tmp_path):
    printed = orbnav("baseline", *write_logs(one_channel(), tmp_path), "--out", tmp_path / "out").stdout
    assert "Fixed solution" in printed and "7 of 7 integers fixed" in printed
    rows = list(csv.DictReader((tmp_path / "out" / "baseline.csv").read_text().splitlines()))
    assert len(rows) >= 58 and {row["fixed"] for row in rows} == {"1"}
    assert float(rows[0]["height_m"]) == pytest.approx(420, abs=0.1)


def test_two_satellites_cannot_follow_a_moving_rover(orbnav, runs, tmp_path):
    assert "add --static" in orbnav("baseline", *runs, "--out", tmp_path, status=3).stdout


def test_a_base_that_does_not_say_where_it_was_is_asked_for(orbnav, runs, tmp_path):
    assert "--base-position" in orbnav("baseline", *runs[::-1], "--out", tmp_path, status=1).stderr
