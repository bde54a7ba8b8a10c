import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

import orbnav
from simulator.files.outputs import write_scene
from simulator.scenario import Clock, Measurements, Pass, Radio, Scenario, Site
from simulator.scene import Scene

ROOT = Path(__file__).parents[2]
SITE = 47.4, 8.5, 400.0
SITE_M = orbnav.ecef_from_geodetic(*SITE)
PASSES = Pass("FM109", 20, 55, 55), Pass("FM114", 40, 40, 125, "right")
SCENARIO = Scenario(Site(*SITE), 60, constellations=PASSES, measurements=Measurements(rate_hz=1))


def simulated(tmp_path_factory, **changes):
    folder = tmp_path_factory.mktemp("scene")
    write_scene(Scene(replace(SCENARIO, **changes)), folder)
    return folder


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return simulated(tmp_path_factory, output="iq", radio=Radio(57_600, 137_269_000)) / "rover.sigmf-meta"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return simulated(tmp_path_factory)


@pytest.fixture
def example(monkeypatch):
    """Run one, and give its variables."""

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))

    return run


def assert_right(fix, sigma_m=5000):
    error_m = np.linalg.norm(orbnav.ecef_from_geodetic(fix.lat_deg, fix.lon_deg, SITE[2]) - SITE_M)
    assert fix.trusted and error_m / 3 < fix.horizontal_sigma_m < sigma_m


def test_the_page_lists_exactly_the_names_on_offer():
    table = (ROOT / "docs" / "python.md").read_text().partition("## Names")[2].partition("\n## ")[0]
    first_cells = "".join(re.findall(r"^\|(.*?)\|", table, re.MULTILINE))
    assert set(re.findall(r"`(\w+)", first_cells)) == set(orbnav.__all__)
    assert all(getattr(orbnav, name).__name__ == name for name in orbnav.__all__)
    assert not hasattr(orbnav, "nothing")


def test_importing_the_package_loads_no_numerical_library():
    program = "import orbnav, sys; assert not {'numpy', 'numba', 'zmq'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_recording_gives_a_fix_in_under_ten_lines_and_streaming_gives_the_same(example, recording, capsys):
    assert len((ROOT / "examples" / "fix_from_recording.py").read_text().splitlines()) < 10
    fix = example("fix_from_recording", recording, SITE[2])["run"].fix
    assert_right(fix)
    assert capsys.readouterr().out.startswith("Fix: 47.")
    assert example("streaming", recording, SITE[2])["pipeline"].latest == fix


def test_pandas_takes_the_arrays(example, log):
    found = example("dataframes", log, SITE[2])
    observables, solutions = found["observables"], found["solutions"]
    last = [each for epoch in found["messages"][1:] for each in epoch.observables][-1]
    assert set(observables.satellite) == {"FM109", "FM114"} and observables.beam_x_m.isna().all()
    assert observables.time_ns.iloc[-1] == observables.time.iloc[-1].value == last.time_ns
    assert observables.phase_cycles.iloc[-1] == last.phase_cycles
    assert solutions.sigma_north_m.iloc[-1] == found["run"].fix.sigma_enu_m[1]
    assert solutions.satellites.iloc[-1] == "FM109|FM114"
    assert len(orbnav.observables_array([])) == len(orbnav.solutions_array([])) == 0


def test_two_radios_keep_their_own_clocks(example, tmp_path_factory):
    folders = [
        simulated(tmp_path_factory, rover=Site(*SITE, clock=clock), constellations=(heard,), duration_s=150)
        for heard, clock in zip(PASSES, (Clock(ppm=10), Clock(ppm=-20, time_error_s=0.5)), strict=True)
    ]
    fix = example("two_radios", *folders, SITE[2])["run"].fix
    assert_right(fix, 30e3)
    found_ppm = {clock.radio: clock.clock_error_ppm for clock in fix.radios}
    assert found_ppm == pytest.approx({"": 10, "radio2": -20}, abs=1)


def test_a_measurement_of_ones_own_improves_the_fix(example, log, tmp_path):
    start_ns, rows = Scene(SCENARIO).start_ns, ["time_ns,lat_deg,lon_deg,height_m,range_m,sigma_m"]
    for second, place in zip(range(60), [(47.9, 8.5, 500), (47.4, 9.2, 500)] * 30, strict=True):
        range_m = np.linalg.norm(orbnav.ecef_from_geodetic(*place) - SITE_M)
        rows.append(",".join(map(str, [start_ns + second * 10**9, *place, range_m, 20])))
    (tmp_path / "ranges.csv").write_text("\n".join(rows))
    assert_right(example("own_measurement", log, SITE[2], tmp_path / "ranges.csv")["run"].fix, 30)


@pytest.mark.parametrize(
    ("streams", "settings", "cure"),
    [
        (["roof.wav"], {}, "orbnav.receive"),
        ([], {"height": 3}, "no setting"),
        ([], {"motion": "Static"}, "choose"),
    ],
)
def test_a_mistake_is_named(streams, settings, cure):
    with pytest.raises(orbnav.InputError, match=cure):
        orbnav.navigate(*streams, **settings)
