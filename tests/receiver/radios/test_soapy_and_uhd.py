"""From a Soapy module, through the real SoapySDR and UHD libraries, to packets."""

import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import sigmf

from orbcore.messages.radio import RadioStatus
from orbcore.messages.transport import Subscriber
from orbnav.supervisor import orbnav_argv
from simulator.carriers import simple_carrier
from tests.radios_support import require_driver


@pytest.fixture(params=["soapy", "uhd"])
def through(request):
    require_driver(request.param)
    return request.param


@pytest.fixture(scope="module")
def sky(scene, capture, receive):
    """Its samples, and each packet with its time."""
    long = capture(scene.carriers, 39, start_time_ns=scene.start_time_ns)
    samples = long.samples()
    return samples, [(each.hex, each.time_ns) for each in receive(long, [samples]).packets]


def test_gps_time_holds_through_an_overflow_and_a_stall(
    tmp_path, orbnav, network, player, scene, tuning, logs, sky, through
):
    # An unpaced sky waits for the radio, so the stall has to outlast the slowest reopening.
    samples, sent = sky
    playing = {"speed": 0, "utc_ns": scene.start_time_ns, "faults": "overflow:2.2:0.137/stall:4.5:31"}
    device = player.device(samples, through=through, **playing)
    flags = ("--time-source", "gpsdo", "--stall-timeout", 0.3, "--gain", 31, "--antenna", "tx/rx")
    outputs = ("--out", tmp_path, "--record", tmp_path / "iq", "--duration", 38.5)
    result = network.orbnav("receiver", device, *tuning, *flags, *outputs)
    for words in ("gain 30 dB", "antenna TX/RX", "0.137 s lost", "reopening it: it gave no samples"):
        assert words in result.stderr
    live = logs(tmp_path)
    assert live.header["stream"]["start_time_ns"] == scene.start_time_ns
    assert (live.counts["radio_overflows"], live.counts["radio_reopenings"]) == (1, 1)
    heard_s = live.elapsed_s(live.packets)
    assert min(np.histogram(heard_s, [0, 2.2, 4.5, 39])[0]) > 50
    for row in live.packets:
        assert any(row["hex"] == name and abs(row["time_ns"] - sent_ns) < 50_000 for name, sent_ns in sent)

    sigmf.sigmffile.fromfile(str(tmp_path / "iq")).validate()
    if through == "soapy":
        orbnav("receiver", tmp_path / "iq.sigmf-meta", "--out", tmp_path / "again")
        assert logs(tmp_path / "again").observables == live.observables


def test_timestamps_place_every_sample_after_a_reopening(
    tmp_path, network, player, ramp, tuning, misplacement, through
):
    # UHD's bridge to Soapy joins reads across a jump that has no overflow, which no USRP makes.
    second = {"soapy": "skip", "uhd": "overflow"}[through]
    device = player.device(
        ramp, through=through, speed=0, faults=f"overflow:1:0.25/{second}:2:0.5/unplug:3:40"
    )
    network.orbnav(
        "record", device, *tuning, "--time-source", "gpsdo", "--duration", 45, "--out", tmp_path / "iq"
    )
    info, gaps, errors = misplacement(tmp_path / "iq")
    assert gaps[:2] == [7813, 15_625] and len(gaps) == 3 and errors == [0] and info.duration_s == 45


def test_an_rtl_sdr_is_counted_not_timestamped(tmp_path, network, player, capture, logs):
    wide = capture([simple_carrier(137_287_500)], 4.5, rate_hz=240_000, center_hz=137_300_000)
    device = player.device(
        wide.samples(),
        key="RTLSDR",
        timestamps="jumping",
        faults="overflow:2:0.3",
        log=tmp_path / "set",
        loop=1,
    )
    flags = ("--rate", 240e3, "--center", 137.3e6, "--bias-tee", "--ppm", 22.7, "--duration", 4.5)
    result = network.orbnav("receiver", device, *flags, "--out", tmp_path)
    live = logs(tmp_path)
    assert "23 ppm" in result.stderr and "biastee=true" in (tmp_path / "set").read_text()
    assert live.counts["radio_overflows"] == 1 and live.counts["radio_lost_samples"] > 0
    heard_s = live.elapsed_s(live.observables)
    before, after = (
        {row["arc"] for row in np.array(live.observables)[side]} for side in (heard_s < 1.8, heard_s > 2.5)
    )
    assert before and after and not before & after and len(live.packets) > 120


def test_time_and_health_go_on_while_a_hung_or_crashed_driver_is_away(
    tmp_path, network, player, scene, tuning
):
    absent, address = tmp_path / "absent", f"ipc://{tmp_path}/socket"
    device = player.device(scene.samples() * 20, loop=1, faults="hang:1.5", absent=absent)
    argv = orbnav_argv(
        "receiver", device, *tuning, "--stall-timeout", 0.2, "--publish", address, "--subscribers", 1
    )
    with (
        subprocess.Popen(network.argv(*argv), stderr=subprocess.PIPE, text=True) as child,
        Subscriber(address, [RadioStatus]) as subscriber,
    ):

        def until(condition):
            while not ((status := subscriber.receive(0.1)) and condition(status)):
                assert child.poll() is None
            return status

        try:
            first = until(lambda _: True)
            absent.touch()
            until(lambda status: status.state == "reopening" and status.lost_samples > 0)
            absent.unlink()
            back = until(lambda status: status.reopenings == 1)
            os.kill(int(Path(f"/proc/{child.pid}/task/{child.pid}/children").read_text()), signal.SIGSEGV)
            until(lambda status: status.reopenings >= 2)
        finally:
            child.terminate()
        log = child.communicate()[1]
    assert first.clipped_share > 0.1 and back.time_ns > first.time_ns and child.returncode == 130
    assert "driver hangs" in log and "driver crashed (Segmentation fault)" in log and "lower --gain" in log
