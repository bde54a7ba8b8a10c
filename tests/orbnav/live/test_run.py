import os

import numpy as np

from orbcore.files.receiver_log import read_receiver_log
from orbcore.frames import ecef_from_geodetic
from tests.live_support import (
    BASE,
    NMEA_PORT,
    ROVER,
    fixes,
    make_scene,
    orbnav_run,
    read_nmea_port,
    sentences,
    solutions,
    write_config,
)

BASE_TABLES = f"""
    [bridge]
    name = "roof"
    position = [{BASE.lat_deg}, {BASE.lon_deg}, {BASE.height_m}]
    listen = 5600
"""
ROVER_TABLES = f"""
    [navfilter]
    static = true
    height = {ROVER.height_m}
    time_sigma = 0.001
    tle = "elements.json"
    late_window = 60
    [vehicle]
    nmea_port = {NMEA_PORT}
"""
TO_BASE = """
    [bridge]
    connect = [{ address = 5600 }]
    max_delay_s = 60
"""


def test_a_paced_pass_through_a_base_and_a_rover_gives_a_fix_on_the_nmea_port(
    tmp_path, network, player, wait_until, orbnav, is_running
):
    scene = make_scene(30)
    base_config = write_config(tmp_path, scene, scene.bases[0], player, BASE_TABLES, speed=2)
    rover_config = write_config(tmp_path, scene, scene.rover, player, ROVER_TABLES + TO_BASE, speed=2)
    logs = tmp_path / "rover" / "latest"
    with (
        read_nmea_port(network) as reader,
        orbnav_run(network, base_config) as base,
        orbnav_run(network, rover_config) as rover,
    ):
        wait_until(lambda: rover.said("logging") and base.said("logging") and fixes(reader))
        wait_until(lambda: sum(each.bases == ("roof",) for each in solutions(logs)) >= 5)
        children = [rover.child(name) for name in ("receiver", "navfilter", "bridge", "vehicle")]
        assert (rover.stop(), base.stop()) == (0, 0)
    assert all(children) and not any(map(is_running, children))
    assert not any("again" in line for line in rover.lines + base.lines)
    assert any(line.startswith("Fix: 33.8") for line in rover.lines)

    assert sentences(reader, "GGA")[0][1].quality == 0
    fix, errors = fixes(reader)[-1], sentences(reader, "GST")[-1][1]
    place_m = ecef_from_geodetic(fix.lat, fix.lon, fix.alt + fix.sep)
    error_m = np.linalg.norm(place_m - ecef_from_geodetic(ROVER.lat_deg, ROVER.lon_deg, ROVER.height_m))
    sigma_m = np.hypot(errors.stdLat, errors.stdLong)
    assert error_m < 4 * sigma_m < 300
    assert any(epoch.observables for epoch in list(read_receiver_log(tmp_path / "base" / "latest"))[1:])

    orbnav("navfilter", logs, "--out", tmp_path / "again")
    assert (tmp_path / "again" / "solution.csv").read_text() == (logs / "solution.csv").read_text()


def test_a_process_that_cannot_start_ends_the_run_and_leaves_no_folder(tmp_path, orbnav):
    config = tmp_path / "rover.toml"
    config.write_text('[radio]\ndevice = "rtl_tcp:127.0.0.1:PORT"\n')
    result = orbnav("run", config, status=1, env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)})
    assert "the receiver cannot start" in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr
    assert not list((tmp_path / "runs" / "live").iterdir())
