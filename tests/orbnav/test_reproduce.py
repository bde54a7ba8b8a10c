import numpy as np
import pytest
from msgspec.structs import replace

from orbnav.studies import broadcast, differential, doppler, flight, ils, stan
from orbnav.studies.framework.comparison import format_comparison
from orbnav.studies.framework.monte_carlo import MonteCarlo
from orbnav.studies.framework.navigation import Track, final_row, matched_settings, navigate, rmse_row
from orbnav.studies.framework.study import load_study, study_names
from simulator.scene import Scene


def test_figures_do_not_depend_on_the_workers(orbnav):
    distributed = pytest.importorskip("distributed")

    def figures(*more):
        return orbnav("reproduce", "planning", "--runs", 20, *more).stdout.partition("\n\n")[2]

    planning = load_study("planning")
    alone = format_comparison("", planning, planning.run(MonteCarlo(20)), 20, 1).partition("\n\n")[2] + "\n"
    assert "1.346" in alone and "PDOP below 2" in alone
    assert figures("--workers", 2) == alone
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        assert figures("--scheduler", cluster.scheduler_address) == alone
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 60


def test_more_runs_keep_the_first_ones():
    few, many = (MonteCarlo(runs).run(lambda case, seed: seed, "ab") for runs in (3, 500))
    assert few["a"] == few["b"] == many["a"][:3]
    assert len(set(many["a"] + MonteCarlo(3, seed=2).seeds())) == 503


def test_a_wrong_name_gets_the_list(orbnav):
    assert "doppler, flight" in orbnav("reproduce", "dopler", status=1).stderr


@pytest.mark.parametrize("name", study_names())
def test_the_command_gives_each_studys_choices_and_differences(name):
    study = load_study(name)
    printed = "".join(format_comparison(name, study, [], 1, 1).split())
    assert study.left_open and study.differences
    assert all("".join(note.split()) in printed for note in (*study.left_open, *study.differences))


@pytest.mark.parametrize("study", [broadcast, differential, doppler, flight, stan])
def test_each_filter_study_prints_every_case(study, monkeypatch):
    track = Track(np.arange(1.0, 241), np.full(240, 12.34), np.full(240, 5.0), np.ones(240))
    monkeypatch.setattr(study, "_trial", lambda case, seed: track)
    tables = study.STUDY.run(MonteCarlo(2))
    printed = format_comparison("name", study.STUDY, tables, 2, 1)
    assert printed.count(" 12.3  the filter's sigma: 5") >= 6


def test_runs_are_pooled_by_their_squares_and_failures_are_counted():
    def track(*errors_m):
        return Track(*[np.array(errors_m, float)] * 4)

    tracks = [track(1, 7), track(5, 1), track()]
    assert rmse_row("", 1, tracks).ours == pytest.approx(19**0.5)
    assert final_row("", 1, tracks).ours == pytest.approx(5)
    assert "no fix in 1" in final_row("", 1, tracks).remark


@pytest.mark.parametrize(
    "scenario, from_s, length_km",
    [
        (stan.scenario("INS alone", 1), 0, 81.6),
        (broadcast.scenario("INS alone", 1), 0, 7.5),
        (differential.scenario(differential.Case(None), 1), 0, 28),
        (flight.scenario(flight.Case(False, "TLE"), 1), 15, 2.28),
    ],
)
def test_routes_are_as_long_as_the_papers(scenario, from_s, length_km):
    route_m = Scene(scenario).rover.trajectory.position_ecef_m(np.arange(from_s, scenario.duration_s, 0.5))
    assert np.linalg.norm(np.diff(route_m, axis=0), axis=1).sum() / 1e3 == pytest.approx(length_km, rel=0.02)


def test_the_ils_study_ranks_its_methods():
    def percentages(table):
        return [float(row.ours.rstrip("%")) for row in table.rows]

    quietest, *_, noisy, _ = map(percentages, ils.STUDY.run(MonteCarlo(30)))
    assert quietest[:4] == [100] * 4 and quietest[-1] == 0
    full, reduced, fixed_size, decorrelated, rounded, size = noisy
    assert full == reduced > fixed_size >= decorrelated > rounded and size == 100


def test_a_start_28_km_off_loses_no_satellite(monkeypatch):
    whole = doppler.scenario
    monkeypatch.setattr(doppler, "scenario", lambda *case: replace(whole(*case), duration_s=30))
    for seed in (1, 2):
        track = doppler._trial(5, seed)
        assert set(track.satellites) == {5} and np.all(track.error_m < 3 * track.sigma_m)


def test_a_base_tightens_the_track_within_the_filters_sigma():
    tracks = []
    for bases in (0, 1):
        scenario = replace(differential.scenario(differential.Case("pseudorange", bases), 1), duration_s=85)
        settings = matched_settings(scenario, measurements=frozenset({"pseudorange"}))
        tracks.append(navigate(scenario, settings).between(60, 85))
    alone, helped = tracks
    assert helped.sigma_m[-1] < alone.sigma_m[-1] / 2
    assert all(np.all(track.error_m < 3 * track.sigma_m) for track in tracks)
