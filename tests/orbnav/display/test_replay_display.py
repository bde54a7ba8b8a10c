import json
import subprocess
from urllib.request import ProxyHandler, build_opener

import pytest

from orbnav.supervisor import orbnav_argv
from simulator.files.outputs import write_scene
from simulator.files.scenarios import read_scenario
from simulator.scene import Scene

SCENARIO = """
duration_s = 6
output = "iq"
rover = { lat_deg = 33.643, lon_deg = -117.842, height_m = 20 }
radio = { sample_rate_hz = 24_000, center_frequency_hz = 137_287_500, format = "cu8" }
constellations = [{ type = "pass", satellite = "FM114", closest_s = 3, elevation_deg = 50 }]
"""
RAW = ["--format", "cu8", "--rate", 24_000, "--center", 137_287_500]


def test_a_slowed_replay_feeds_its_dashboard(tmp_path, wait_until):
    (tmp_path / "scene.toml").write_text(SCENARIO)
    write_scene(Scene(read_scenario(tmp_path / "scene.toml")), tmp_path)
    known = "--static", "--position", "33.643,-117.842,20", "--tle", tmp_path / "elements.json"
    watch = "--dashboard", "--dashboard-port", 0, "--speed", 0.001, "--quiet"
    argv = orbnav_argv("replay", tmp_path / "rover.sigmf-meta", "--out", tmp_path, *known, *watch)
    with subprocess.Popen(argv, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as replay:
        try:
            url = replay.stderr.readline().removeprefix("Dashboard: ").strip()

            def tiles():
                with build_opener(ProxyHandler({})).open(url + "page.json") as response:
                    page = json.load(response)
                return {tile["label"] for tile in page["tiles"]}, page.get("progress")

            wait_until(lambda: "Next pass" in tiles()[0])
            wait_until(lambda: json.loads((tmp_path / "navfilter.json").read_text())["outcome"])
            assert tiles()[1] < 0.5  # The processes have finished, and the display keeps to its pace.
            replay.terminate()
            assert replay.wait() == 130
        finally:
            replay.kill()


@pytest.mark.parametrize(
    ("options", "cure"), [(["--dashboard-port", 9000], "add --dashboard"), (["--speed", 0], "above zero")]
)
def test_options_that_would_do_nothing_are_refused(orbnav, tmp_path, options, cure):
    assert cure in orbnav("replay", "-", "--out", tmp_path / "run", *RAW, *options, status=1).stderr
    assert not (tmp_path / "run").exists()
