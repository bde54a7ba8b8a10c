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


def test_two_satellites_place_a_still_rover_but_no_moving_one(orbnav, tmp_path):
    command = "baseline", *write_logs(orbcomm(), tmp_path), "--out", tmp_path
    assert "add --static" in orbnav(*command, status=3).stdout
    assert "Float solution: 47.40" in orbnav(*command, "--static", "--overwrite").stdout
    summary = json.loads((tmp_path / "baseline.json").read_text())
    assert summary["base_geodetic"] == pytest.approx(BASE)
    assert (summary["last"]["lat_deg"], summary["last"]["lon_deg"]) == pytest.approx((47.408, 8.51), abs=2e-5)


def test_a_moving_rover_gets_a_fixed_row_each_second(orbnav, tmp_path):
    printed = orbnav("baseline", *write_logs(one_channel(), tmp_path), "--out", tmp_path / "out").stdout
    assert "Fixed solution" in printed and "7 of 7 integers fixed" in printed
    rows = list(csv.DictReader((tmp_path / "out" / "baseline.csv").read_text().splitlines()))
    assert len(rows) >= 58 and {row["fixed"] for row in rows} == {"1"}
    assert float(rows[0]["height_m"]) == pytest.approx(420, abs=0.1)
