import json
import re
from contextlib import ExitStack

import numpy as np
import pytest
from msgspec.structs import replace

from navfilter.outputs.run_files import RunFiles
from navfilter.settings import Settings
from orbcore.errors import InputError
from orbcore.files.log_file import SEGMENT_VARIABLE
from orbcore.files.receiver_log import ReceiverLogWriter
from orbcore.messages.navigation import Candidate, Diagnostics, Outcome, Solution
from orbcore.messages.receiver import Epoch, StreamInfo
from orbnav.display.pages.figures import ellipse_m
from orbnav.report.page import write_report
from orbnav.report.run import Run

START_S = 1_735_732_800
HEADER = "time,lat_deg,lon_deg,height_m\n"


def write_run(folder, messages, outcome=None, receiver=True, navfilter=True):
    with ExitStack() as stack:
        log = stack.enter_context(ReceiverLogWriter(folder)) if receiver else None
        files = stack.enter_context(RunFiles(folder, Settings())) if navfilter else None
        for message in messages:
            if log and isinstance(message, StreamInfo | Epoch):
                log.write(message)
            elif files and isinstance(message, Solution | Diagnostics):
                files.send(message)
        if outcome:
            files.send(outcome)
    return folder


def write_truth(folder, seconds=range(0, 21, 4)):
    """6 m south of the solutions, and 2 m below."""
    rows = (f"{START_S + second},{33.643 + (second - 6) / 110_900},-117.842,18\n" for second in seconds)
    (folder / "truth.csv").write_text(HEADER + "".join(rows))
    return folder / "truth.csv"


def report_of(folder, *more):
    write_report(Run(folder, *more), folder / "report.html")
    return folder / "report.html"


def data_of(report):
    page = json.loads(re.search(r'id="page">(.*?)</script>', report.read_text())[1])
    panels = {panel["title"]: panel for section in page["sections"] for panel in section["panels"]}
    return page, {tile["label"]: tile["value"] for tile in page["tiles"]}, panels


def test_the_command_writes_one_file_that_shows_the_run(orbnav, browser, messages, tmp_path):
    write_run(tmp_path, messages(), Outcome())
    report = tmp_path / "report.html"
    assert orbnav("report", tmp_path, "--truth", write_truth(tmp_path)).stdout == f"Report: {report}\n"
    browser.open(report)
    assert browser.texts(".card:has(.mark) h3") == [
        *("Track", "Sky", "Uncertainty", "East error", "North error", "Up error", "Doppler", "C/N0"),
        *("Carrier phase", "Radial", "Along track", "Across track"),
    ]
    assert browser.texts("[data-title=Errors] td") == ["All", "20", "6.0 m", "6.3 m", "6.0 m", "100.0%"]
    assert browser.texts("[data-title=Summary] td") == ["Carrier phase", "18", "2", "0.200 m", "2.00"]
    assert browser.requested == {report.as_uri()}

    ticks = browser.texts("[aria-label='C/N0'] text.middle")
    box = browser.box("[aria-label=Doppler]")
    browser.drag((box["x"] + 150, box["y"] + 90), (box["x"] + 200, box["y"] + 90))
    assert browser.texts("[aria-label='C/N0'] text.middle") != ticks
    browser.click(".reset")
    assert browser.texts("[aria-label='C/N0'] text.middle") == ticks
    browser.click(".card:has([aria-label=Sky]) button")
    assert browser.texts("[aria-label=Sky] .mark") == []

    browser.open(report, width=360)
    assert browser.overflow_px <= 0
    assert browser.errors == []


def test_names_stay_text(browser, messages, markup, tmp_path):
    write_run(tmp_path, messages(name=markup, base=markup, note=markup), Outcome(notices=(markup,)))
    browser.open(report_of(tmp_path), width=360)
    for place in (".notices li", "td", "button span", "svg .label"):
        assert markup in browser.texts(place)
    assert browser.value("[document.images.length, window.ran]") == [0, None]
    assert browser.overflow_px <= 0
    assert browser.errors == []


def test_a_run_with_no_fix_says_why_and_shows_what_was_heard(browser, messages, tmp_path):
    heard = (message for message in messages() if isinstance(message, StreamInfo | Epoch))
    mirrors = [Candidate(lat_deg=33, lon_deg=lon, horizontal_sigma_m=900, probability=0.5) for lon in (-1, 9)]
    write_run(tmp_path, heard, Outcome(reason="two places fit", candidates=tuple(mirrors)))
    browser.open(report_of(tmp_path, write_truth(tmp_path)))
    assert browser.texts(".tile:first-child *") == ["Fix", "No fix", "Two places fit."]
    assert browser.texts(".card:has(.mark) h3") == ["Doppler", "C/N0"]
    assert "33.000000 N, 9.000000 E" in browser.texts("td")
    assert browser.errors == []


def test_either_process_alone_gives_a_report(messages, tmp_path):
    _, tiles, panels = data_of(report_of(write_run(tmp_path / "base", messages(), navfilter=False)))
    assert tiles["Fix"] == "Receiver only"
    assert panels["Carriers"]["rows"] == [["FM114", "137.2875", "19 s", "1", "48.5"]]
    _, tiles, panels = data_of(report_of(write_run(tmp_path / "table", messages(), receiver=False)))
    assert tiles["Last fix"].startswith("33.643180 N")
    assert panels["Doppler"]["series"][0]["y"][0] == 1490


def test_a_killed_run_is_read_to_its_last_record(messages, tmp_path):
    write_run(tmp_path, messages())
    for name in ("solution.csv", "diagnostics.jsonl", "observables.jsonl"):
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-20])
    page, tiles, _ = data_of(report_of(tmp_path))
    assert tiles["Last fix"].startswith("33.643171 N")
    assert "cut off" in page["notices"][0]


def test_rotated_logs_are_read_through(messages, tmp_path, monkeypatch):
    whole = data_of(report_of(write_run(tmp_path / "whole", messages())))[2]
    monkeypatch.setenv(SEGMENT_VARIABLE, "1000")
    assert data_of(report_of(write_run(tmp_path / "rotated", messages())))[2] == whole
    assert (tmp_path / "rotated/solution.000002.csv").exists()
    with pytest.raises(InputError, match=r"give one of them, such as .*whole"):
        Run(tmp_path)


def test_a_longer_run_makes_no_larger_report_and_can_be_cut_to_a_span(messages, tmp_path):
    short, long = (write_run(tmp_path / str(seconds), messages(seconds)) for seconds in (1100, 2200))
    assert report_of(long).stat().st_size < 1.1 * report_of(short).stat().st_size
    _, _, panels = data_of(report_of(long, None, START_S + 100, START_S + 110))
    assert panels["C/N0"]["series"][0]["x"] == list(range(START_S + 100, START_S + 111))
    with pytest.raises(InputError, match="nothing between --start and --end"):
        Run(short, start_s=START_S + 2000)


def test_errors_are_scored_by_mode_and_only_where_the_truth_says(messages, tmp_path):
    def with_gnss_at_first(fix):
        early = isinstance(fix, Solution) and fix.time_ns <= (START_S + 4) * 10**9
        return replace(fix, mode="tracking", sigma_enu_m=(1, 1, 1)) if early else fix

    write_run(tmp_path, map(with_gnss_at_first, messages()))
    _, tiles, panels = data_of(report_of(tmp_path, write_truth(tmp_path, [0, 4, 8, 18])))
    shares = {row[0]: (row[1], row[-1]["text"]) for row in panels["Errors"]["rows"]}
    assert shares == {"All": ("9", "55.6%"), "GNSS": ("4", "0.0%"), "Differential": ("5", "100.0%")}
    assert "11 other solutions" in panels["Errors"]["note"]
    assert tiles["RMSE without GNSS"] == "6.0 m"
    bound, error = panels["North error"]["series"]
    assert (bound["y"][-1], error["y"][-1]) == pytest.approx((12, 6), abs=0.01)


def test_one_row_of_truth_is_a_surveyed_site(messages, tmp_path):
    write_run(tmp_path, messages())
    assert data_of(report_of(tmp_path, write_truth(tmp_path, [6])))[1]["Last error"] == "20.0 m"


def test_a_truth_may_have_its_own_headers_and_units_and_repeat_a_row(messages, tmp_path):
    rows = [
        f"{START_S + second},{33.643 + (second - 6) / 110_900},-117.842,59.055" for second in (0, 4, 4, 8)
    ]
    (tmp_path / "rtk.csv").write_text("\n".join(["time,Latitude,Longitude,Z (ft)", *rows, ""]))
    run = Run(write_run(tmp_path, messages()), tmp_path / "rtk.csv", truth_headers={"height_m": "Z (ft)"})
    assert run.errors.overall.rmse_3d_m == pytest.approx(40**0.5, abs=0.01)
    assert "1 left out" in " ".join(run.errors.truth.notes)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1000,33,-117,0\n1001,33.1,-117,0\n", "runs from 1970-01-01T00:16:40Z to .* in UTC"),
        ("1000,-117,33,0\n", "line 2: .* is not on Earth"),
    ],
)
def test_a_wrong_truth_is_refused(messages, tmp_path, rows, cause):
    (tmp_path / "truth.csv").write_text(HEADER + rows)
    with pytest.raises(InputError, match=cause):
        Run(write_run(tmp_path, messages()), tmp_path / "truth.csv")


def test_only_a_report_is_replaced_unasked(orbnav, messages, tmp_path):
    assert "holds no run" in orbnav("report", tmp_path, status=1).stderr
    solution = write_run(tmp_path, messages()) / "solution.csv"
    before = solution.read_text()
    assert "--overwrite" in orbnav("report", tmp_path, "--out", solution, status=1).stderr
    assert solution.read_text() == before


def test_the_ellipse_is_the_95_percent_contour():
    place = {"time_ns": 0, "lat_deg": 0, "lon_deg": 0, "height_m": 0}
    points = ellipse_m(Solution(**place, sigma_enu_m=(3, 4, 1), east_north_correlation=-0.8))
    chi_square = (points * np.linalg.solve([[9, -9.6], [-9.6, 16]], points)).sum(axis=0)
    assert 1 - np.exp(-chi_square / 2) == pytest.approx(0.95, abs=1e-4)
