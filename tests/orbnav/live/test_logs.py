import os
import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest

from orbcore.messages.navigation import Solution
from orbnav.live.logs import LogStore
from orbnav.live.processes import resumed
from orbnav.live.restarts import HUNG_S, Restarts
from orbnav.live.site import interim_site
from orbnav.navfilter_options import NavfilterOptions


@pytest.fixture
def store(tmp_path):
    (config := tmp_path / "rover.toml").write_text("version = 1\n")
    with LogStore(tmp_path / "logs", 450, config, print) as logs:
        yield logs


def fill(folder, names, first_s):
    for time_s, name in enumerate(names, first_s):
        (folder / name).write_bytes(bytes(100))
        os.utime(folder / name, (time_s, time_s))


def names(folder):
    return {path.name for path in folder.iterdir()} - {"config.toml"}


def test_the_oldest_logs_go_and_nothing_that_is_not_a_log(store):
    gone, kept, current = (store.new_folder() for _ in range(3))
    mine = store.root / "my-flight"
    mine.mkdir()
    fill(mine, ["config.toml", "solution.csv"], 0)
    fill(gone, ["navfilter.json", "solution.000001.csv", "solution.csv"], 10)
    fill(kept, ["solution.csv", "recording.sigmf-data", "report.html"], 20)
    segments = [f"packets.{number:06d}.jsonl" for number in range(1, 5)]
    fill(current, ["receiver.json", *segments, "packets.jsonl"], 30)
    store.prune([current])
    assert not gone.exists()
    assert names(kept) == {"recording.sigmf-data", "report.html"}
    assert names(current) == {"receiver.json", *segments[2:], "packets.jsonl"}
    assert names(mine) == {"solution.csv"}
    assert (store.root / "latest").resolve() == current


def test_a_finished_run_loses_its_oldest_segments_before_its_header(store):
    earlier = store.new_folder()
    fill(earlier, ["receiver.json", *(f"packets.{n:06d}.jsonl" for n in range(1, 5)), "packets.jsonl"], 0)
    store.prune([])
    assert names(earlier) == {
        "receiver.json",
        "packets.000003.jsonl",
        "packets.000004.jsonl",
        "packets.jsonl",
    }


def test_the_oldest_go_first_though_the_clock_was_set_back(store):
    earlier, later = store.new_folder(), store.new_folder()
    fill(earlier, ["packets.000001.jsonl", "packets.jsonl"], 9000)
    fill(later, ["packets.000001.jsonl"], 9002)
    after_the_step = [*(f"packets.{number:06d}.jsonl" for number in (2, 3, 4)), "packets.jsonl"]
    fill(later, after_the_step, 100)
    store.prune([later])
    assert not earlier.exists() and names(later) == set(after_the_step)


def test_a_further_radios_logs_are_within_the_budget_and_go_with_their_run(store):
    earlier, current = store.new_folder(), store.new_folder()
    for first_s, folder in enumerate([earlier, current]):
        (radio := folder / "radios" / "iridium").mkdir(parents=True)
        fill(folder, ["receiver.json"], 10 * first_s)
        fill(radio, ["receiver.json", "observables.jsonl"], 10 * first_s)
    store.prune([current])
    assert not earlier.exists() and names(radio) == {"receiver.json", "observables.jsonl"}


def test_a_site_that_was_saved_before_a_reboot_is_not_resumed(tmp_path):
    (tmp_path / "site-of-boot-earlier.json").write_text("{}")
    assert not interim_site(tmp_path, print).exists() and not any(tmp_path.iterdir())


def test_a_full_disk_gives_no_folder_rather_than_no_run(store, monkeypatch, capsys):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    assert store.new_folder() is None
    assert "goes on without a log" in capsys.readouterr().out


def test_restarts_slow_down_until_the_process_has_settled():
    restarts, waits_s = Restarts(speaks=True), []
    for now_s, lasts_s in [*((20 * n, 1) for n in range(7)), (200, 100)]:
        restarts.started(now_s)
        assert restarts.never_worked(now_s + 1) == (now_s == 0)
        waits_s.append(restarts.ended(now_s + lasts_s))
    assert waits_s == [0.5, 1, 2, 4, 8, 10, 10, 0.5]


def test_a_process_that_hangs_before_it_speaks_gets_longer_next_time_as_it_may_be_compiling():
    restarts = Restarts(speaks=True)
    for started_s, patience_s in ((0, HUNG_S), (1000, 2 * HUNG_S)):
        restarts.started(started_s)
        assert not restarts.hangs(started_s + patience_s) and restarts.hangs(started_s + patience_s + 1)
        restarts.ended(started_s + patience_s + 1)
    restarts.started(2000)
    restarts.heard(3000)
    assert not restarts.hangs(3000 + HUNG_S) and restarts.hangs(3001 + HUNG_S)


def test_a_vehicles_next_navfilter_starts_from_its_last_fix():
    start = NavfilterOptions(position="1,2,3", position_sigma=0.1, heading=90)
    last = Solution(
        time_ns=0,
        lat_deg=-4.0,
        lon_deg=5.0,
        height_m=6.0,
        sigma_enu_m=(9.0, 9.0, 9.0),
        velocity_enu_mps=(30, 40, 0),
    )
    settings = resumed(start, last, age_s=2).settings()
    assert (settings.start_geodetic, settings.start_heading_deg) == ((-4, 5, 6), None)
    assert settings.start_sigma_m > 2 * 50
    assert resumed(replace(start, static=True), last, age_s=2).position == "1,2,3"
