"""Recordings that are not what they seem, through `orbnav receiver` and `orbnav replay`."""

import csv
import json
import os

import numpy as np
import pytest

from orbcore.files.receiver_log import read_receiver_log
from orbcore.timescale import NS_PER_S, format_time
from simulator.carriers import simple_carrier
from simulator.interference import DcSpike, Spur, WeatherSatellite
from simulator.recording import encode
from simulator.scenario import Pass, Radio, Scenario, Site
from simulator.scene import Scene

RATE_HZ, CENTER_HZ = 48_000, 137_300_000
SITE = Site(47.4, 8.5, 400)
FLAGS = ("--format", "cf32", "--rate", RATE_HZ, "--center", CENTER_HZ)


@pytest.fixture(scope="module")
def short(capture):
    return capture([simple_carrier(137_287_500, doppler_hz=900)], 6, RATE_HZ, CENTER_HZ)


def test_a_replay_survives_all_at_once(orbnav, tmp_path):
    """Swapped I and Q, no start time, four losses, a jammer, and a third satellite on the first's channel."""
    passes = (
        Pass("FM114", closest_s=90, frequencies_hz=(137_287_500,)),
        Pass("FM109", closest_s=120, side="right", heading_deg=130, frequencies_hz=(137_312_500,)),
        Pass("FM110", closest_s=260, elevation_deg=40, frequencies_hz=(137_287_500,)),
    )
    radio = Radio(sample_rate_hz=RATE_HZ, center_frequency_hz=CENTER_HZ)
    scene = Scene(Scenario(SITE, 200, constellations=passes, output="iq", radio=radio))
    capture = scene.capture()
    samples = capture.samples()
    jammed = np.s_[100 * RATE_HZ : 110 * RATE_HZ]
    time_s = np.arange(10 * RATE_HZ) / RATE_HZ
    samples[jammed] += 2 * np.exp(2j * np.pi * (12_500 * time_s + 400 * np.sin(2 * np.pi * time_s)))
    losses = {30: 300, 60: 960, 130: RATE_HZ, 160: 4 * RATE_HZ + 16_384}  # Symbols, slots, a frame, and more.
    gone = np.concatenate([at_s * RATE_HZ + np.arange(count) for at_s, count in losses.items()])
    (tmp_path / "pass.bin").write_bytes(encode(np.delete(samples, gone).conj(), "cf32"))

    run = tmp_path / "run"
    result = orbnav("replay", tmp_path / "pass.bin", *FLAGS, "--static", "--height", 400, "--out", run)
    for words in ("were swapped", "taken from the broadcast", "went missing", "was jammed", "two satellites"):
        assert words in result.stdout + result.stderr
    assert json.loads((run / "receiver.json").read_text())["summary"]["counts"]["lost_samples"] == len(gone)
    last = list(csv.DictReader((run / "solution.csv").read_text().splitlines()))[-1]
    assert float(last["time"]) == pytest.approx(capture.start_time_ns / NS_PER_S + 200, abs=2)
    north_m = (float(last["lat_deg"]) - SITE.lat_deg) * 111_200
    east_m = (float(last["lon_deg"]) - SITE.lon_deg) * 75_500
    sigma_m = np.hypot(float(last["sigma_east_m"]), float(last["sigma_north_m"]))
    assert np.hypot(east_m, north_m) < 2.5 * sigma_m < 2500


def test_the_broadcast_settles_the_time_zone(orbnav, tmp_path, short):
    path = tmp_path / "pass_20250101_173001.cf32"  # India's time, by a clock that is a second fast.
    path.write_bytes(encode(short.samples(), "cf32"))
    result = orbnav("receiver", path, *FLAGS, "--out", tmp_path, env=os.environ | {"TZ": "UTC"})
    assert "no time zone" in result.stderr and "broadcast: 2025-01-01T12:00:01Z" in result.stderr
    assert next(read_receiver_log(tmp_path)).start_time_ns == short.start_time_ns + NS_PER_S


def test_a_swapped_pipe_is_corrected_and_told_its_start(orbnav, tmp_path, short):
    result = orbnav(
        "receiver", "-", *FLAGS, "--out", tmp_path, input=encode(1j * short.samples().conj(), "cf32")
    )
    assert "were swapped" in result.stderr and f"start at {format_time(short.start_time_ns)}" in result.stderr
    heard = [each for epoch in list(read_receiver_log(tmp_path))[1:] for each in epoch.observables]
    assert len(heard) > 55 and {round(each.doppler_hz) for each in heard} == {900}


@pytest.mark.parametrize(("command", "status"), [("receiver", 0), ("replay", 3)])
def test_a_wrong_rate_is_diagnosed(orbnav, tmp_path, capture, command, status):
    clutter = [DcSpike(), Spur(137_600_000), WeatherSatellite()]
    scene = capture([simple_carrier(137_662_500)], 3, 250_000, 137_650_000, interference=clutter)
    (tmp_path / "pass.cu8").write_bytes(encode(scene.samples(), "cu8"))
    flags = "--rate", "240e3", "--center", "137.65e6", "--out", tmp_path / "run"
    result = orbnav(command, tmp_path / "pass.cu8", *flags, status=status)
    assert "rate seems to be 250000, not 240000" in result.stdout + result.stderr


@pytest.mark.parametrize("command", ["receiver", "replay"])
def test_a_wrong_type_is_diagnosed(orbnav, tmp_path, short, command):
    (tmp_path / "pass.bin").write_bytes(encode(short.samples(), "cu8"))
    result = orbnav(command, tmp_path / "pass.bin", *FLAGS, "--out", tmp_path / "run", status=1)
    assert "looks like integers" in result.stderr and "--format" in result.stderr
