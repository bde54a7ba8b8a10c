import csv
import io
import os
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from orbcore.orbits.elements import read_elements, write_elements
from planner.outputs.plan_files import FILE_NAMES
from simulator.scenario import Iridium, Pass, Scenario, Site
from simulator.scene import Scene


@pytest.fixture
def passes(orbnav, tmp_path):
    dead = Pass("FM04", 1000, frequencies_hz=(137.5e6,))
    sky = Pass("FM114", 400), Pass("FM109", 600, 35, 130, "right"), dead, Pass("FM108", 2400)
    write_elements(
        tmp_path / "sky.json", Scene(Scenario(Site(-33.9, 151.2), 1, constellations=sky)).published_elements()
    )
    usual = "--site", "-33.9,151.2", "--start=2025-01-01T12:00Z", "--hours=1", "--tle", tmp_path / "sky.json"
    return lambda *more, **options: orbnav("passes", *usual, *more, **options)


def test_passes_lists_channels_overlaps_and_mirrors_in_local_time(passes):
    result = passes("--local", env=os.environ | {"TZ": "AEST-10"})
    _, paired, single, _ = result.stdout.split("\n\n")
    assert paired.startswith("2025-01-01 22:00") and "AEST" in paired
    assert "137.2875 137.7375" in paired and "Two or more up" in paired and "mirror" not in paired
    assert "FM108" in single and "mirror" in single and "Two or more" not in single
    assert "FM04" not in result.stdout and not result.stderr


def test_a_better_oscillator_predicts_a_better_fix(passes):
    tcxo, ocxo = (
        list(csv.DictReader(io.StringIO(passes("--csv", "--all", "--clock", clock).stdout)))
        for clock in ("tcxo", "ocxo")
    )
    assert [(row["window"], row["satellite"]) for row in tcxo] == [
        ("1", "FM114"),
        ("1", "FM109"),
        ("1", "FM04"),
        ("2", "FM108"),
    ]
    assert float(ocxo[0]["window_sigma_m"]) < 0.9 * float(tcxo[0]["window_sigma_m"])


def test_iridium_gets_its_own_figures_and_improves_each_window(passes, tmp_path):
    iridium = Scene(Scenario(Site(0, 0), 1, constellations=(Iridium(),))).published_elements()
    write_elements(tmp_path / "iridium.json", iridium)
    both = "--tle", tmp_path / "iridium.json"
    printed = passes(*both).stdout
    assert printed.count("with Iridium too") == 2 and "after 10 min" in printed
    rows = list(csv.DictReader(io.StringIO(passes(*both, "--csv").stdout)))
    assert {row["signal"] for row in rows} == {"orbcomm", "iridium"}
    assert float(rows[0]["with_iridium_sigma_m"]) < float(rows[0]["window_sigma_m"])
    assert rows[1]["channels_mhz"] == "137.2000 137.2500 137.3125"


def test_no_name_runs_as_a_formula(passes, tmp_path):
    named = replace(read_elements(tmp_path / "sky.json")[0], name="=1+1", catalog_number=7)
    write_elements(tmp_path / "sky.json", [named])
    assert next(csv.DictReader(io.StringIO(passes("--csv").stdout)))["satellite"] == "'=1+1"


def test_old_elements_get_a_warning(passes):
    assert "up to 59 days" in passes("--start", "2025-03-01").stderr


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["--site", "151.2,-33.9"], "latitude"),
        (["--satellite", "FM999"], "FM999"),
        (["--signal", "iridium"], "no Iridium satellite"),
    ],
)
def test_passes_names_a_mistake(passes, arguments, cause):
    assert cause in passes(*arguments, status=1).stderr


def test_plan_writes_tables_and_pictures_and_keeps_earlier_ones(orbnav, tmp_path):
    arguments = "plan", "iridium", "--shell=300,550,53", "--site=47,8", "--skies=50", "--accuracy=5"
    arguments += "--out", tmp_path
    printed = orbnav(*arguments).stdout
    assert (
        "Longest baseline: " in printed and "Shortest window at 1 km: " in printed and ": none" not in printed
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(FILE_NAMES)
    for path in tmp_path.glob("*.svg"):
        assert len(ElementTree.parse(path).getroot()) > 10
        assert "nan" not in path.read_text() and "href" not in path.read_text()
    density = [
        float(row["density_per_deg2"])
        for row in csv.DictReader(io.StringIO((tmp_path / "density.csv").read_text()))
    ]
    assert sum(density) / len(density) * 360 * 85 == pytest.approx(1, abs=0.01)
    assert "--overwrite" in orbnav(*arguments, status=1).stderr


def test_plan_says_when_a_constellation_is_too_sparse(orbnav, tmp_path):
    assert "hardly ever" in orbnav("plan", "--shell", "1,550,53", "--site", "47,8", "--out", tmp_path).stdout


def test_plan_names_a_mistake(orbnav):
    assert "in km" in orbnav("plan", "--site", "47,8", "--shell", "66,780000,86", status=1).stderr


def test_passes_without_elements_says_how_to_get_them(orbnav, tmp_path):
    empty_cache = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    assert "orbnav elements update" in orbnav("passes", "--site", "47,8", env=empty_cache, status=1).stderr
