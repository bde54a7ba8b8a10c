"""Two Orbcomm dongles on one vehicle, each on its own half of the band, 30 ppm and half a second apart."""

import os
import signal

import numpy as np
import pytest

from navfilter.outputs.run_files import read_manifest
from orbcore.files.receiver_log import read_receiver_log
from orbcore.frames import ecef_from_geodetic
from simulator.files.outputs import write_scene
from simulator.scenario import Clock, Pass, Radio, Scenario, Site, SiteRadio
from simulator.scene import Scene
from tests.live_support import orbnav_run, solutions

PLACE = 33.643, -117.842, 20.0
RATE_HZ, LOWER_HZ, UPPER_HZ = 48_000, 137_287_500, 137_727_500


def test_a_replay_gives_each_its_own_clock_and_one_fix_from_both(orbnav, tmp_path):
    radios = (
        SiteRadio(clock=Clock(ppm=-12), center_frequency_hz=LOWER_HZ),
        SiteRadio("upper", clock=Clock(ppm=18, time_error_s=0.5), center_frequency_hz=UPPER_HZ),
    )
    passes = (
        Pass("FM114", 30, 55, 60, frequencies_hz=(LOWER_HZ, 137_737_500)),
        Pass("FM109", 50, 40, 140, "right", frequencies_hz=(137_717_500,)),
    )
    tuning = Radio(sample_rate_hz=RATE_HZ, format="cu8")
    write_scene(
        Scene(Scenario(Site(*PLACE, radios=radios), 70, output="iq", constellations=passes, radio=tuning)),
        tmp_path,
    )
    (upper,) = tmp_path.glob("radios/upper/*.sigmf-meta")
    known = "--static", "--height", PLACE[2], "--tle", "elements.json", "--radio", "radio1:time-sigma=0.01"
    orbnav("replay", "rover.sigmf-meta", f"upper={upper}", "--out", "run", *known, cwd=tmp_path)

    fix = read_manifest(tmp_path / "run").outcome.solution
    error_m = np.linalg.norm(
        ecef_from_geodetic(fix.lat_deg, fix.lon_deg, PLACE[2]) - ecef_from_geodetic(*PLACE)
    )
    assert fix.trusted and error_m < 3 * fix.horizontal_sigma_m < 9000
    assert set(fix.satellites) == {"FM109", "FM114"} and not fix.flags
    lower, upper = fix.radios
    assert upper.clock_error_ppm - lower.clock_error_ppm == pytest.approx(30, abs=0.5)
    assert abs(upper.time_offset_s - 0.5) < 3 * upper.time_offset_sigma_s
    assert lower.time_offset_sigma_s <= 0.01 < upper.time_offset_s and upper.time_offset_sigma_s < 0.6

    # The logs never met a socket, so one message lost or out of turn would show.
    orbnav("navfilter", "run", "--out", "again", *known, cwd=tmp_path)
    assert solutions(tmp_path / "again") == solutions(tmp_path / "run")


def test_either_may_be_away_from_a_live_run_whose_log_then_replays(
    tmp_path, network, player, wait_until, orbnav
):
    noise = np.random.default_rng(1).normal(size=(RATE_HZ, 2)) @ [0.1, 0.1j]
    absent = {name: tmp_path / f"no-{name}" for name in ("lower", "upper")}
    tables = [
        f"""
        [radios.{name}]
        device = "{player.device(noise, loop=1, absent=absent[name])}"
        sample_rate_hz = {RATE_HZ}
        center_frequency_hz = {center_hz}
        stall_timeout_s = 600
        """
        for name, center_hz in (("lower", LOWER_HZ), ("upper", UPPER_HZ))
    ]
    navfilter = f"[navfilter]\nstatic = true\nsolution_rate = 5\nposition = {list(PLACE)}\n"
    (config := tmp_path / "rover.toml").write_text("".join(tables) + navfilter)
    logs = tmp_path / "runs" / "live" / "latest"

    def solutions_go_on():
        count = len(solutions(logs))
        wait_until(lambda: rover.said("logging") and len(solutions(logs)) > count + 5)

    absent["upper"].touch()
    with orbnav_run(network, config) as rover:
        wait_until(lambda: rover.said("starting the receiver of radio upper again"))
        logs = logs.resolve()
        solutions_go_on()
        lower = rover.child("receiver", "no-lower")
        absent["upper"].unlink()
        wait_until((logs / "radios" / "upper" / "receiver.json").exists)
        absent["lower"].touch()
        os.kill(lower, signal.SIGKILL)
        wait_until(lambda: rover.said("starting the receiver again") >= 2)
        solutions_go_on()
        assert not rover.said("navfilter again") and rover.stop() == 0
    assert next(read_receiver_log(logs / "radios" / "upper")).center_frequency_hz == UPPER_HZ
    orbnav("navfilter", logs, "--out", tmp_path / "again")
    assert solutions(tmp_path / "again") == solutions(logs)
