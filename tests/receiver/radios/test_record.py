"""`orbnav record` and recording during a run, however they end."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import sigmf

from orbcore.messages.receiver import StreamInfo
from orbnav.supervisor import orbnav_argv
from receiver.gaps import Gap
from receiver.radios.recorder import Recorder
from receiver.sources.recording import open_recording

INFO = StreamInfo(source="test", start_time_ns=10**18, sample_rate_hz=1e4, center_frequency_hz=137e6)
# Records, but takes no sample until the radio has been read to its end.
SLOW_RECEIVER = """
import sys, time
from pathlib import Path
from receiver.radios.config import RadioConfig
from receiver.radios.live import open_radio
from receiver.radios.recorder import Recorder

device, state, out = sys.argv[1:]
with open_radio(RadioConfig(device=device, sample_rate_hz=31250), duration_s=60) as radio:
    while Path(state).read_text()[:1] in ("", "0"):
        time.sleep(0.01)
    with Recorder(Path(out), radio.info, radio.opened.datatype) as recorder:
        for block in radio.blocks():
            recorder.write(block)
    print(radio.status(0).dropped_samples, *radio.notices)
"""


def test_reading_never_waits_for_the_receiver(tmp_path, network, player, ramp, misplacement):
    device = player.device(ramp, speed=0, timestamps="none", faults="stall:60", state=tmp_path / "state")
    argv = network.argv(sys.executable, "-c", SLOW_RECEIVER, device, tmp_path / "state", tmp_path / "iq")
    dropped, notice = subprocess.run(argv, capture_output=True, text=True, check=True).stdout.split(
        maxsplit=1
    )
    _, gaps, errors = misplacement(tmp_path / "iq")
    assert sum(gaps) == int(dropped) > 30 * 31_250 and errors == [0] and "fell behind" in notice


def test_a_step_of_the_host_clock_does_not_move_the_time_base(
    tmp_path, network, player, ramp, tuning, misplacement, step_clock, wait_until
):
    device = player.device(ramp, timestamps="none", faults="overflow:1:0.5")
    argv = orbnav_argv("record", device, *tuning, "--duration", 2.5, "--out", tmp_path / "iq")
    before_ns = time.time_ns()
    with subprocess.Popen(network.argv(*argv)) as child:
        wait_until((tmp_path / "iq.sigmf-meta").exists)
        step_clock(-86_400)
    assert child.returncode == 0
    info, gaps, errors = misplacement(tmp_path / "iq")
    assert before_ns < info.start_time_ns < time.time_ns()
    assert gaps[1:] == [None] and max(map(abs, errors)) < 1.5 * 31_250


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_recording_that_is_cut_off_opens(
    tmp_path, network, player, ramp, tuning, wait_until, misplacement, number
):
    device = player.device(ramp, faults="overflow:0.5:0.1")
    argv = orbnav_argv("record", device, *tuning, "--site", -33.9, 151.2, 40, "--out", tmp_path)
    with subprocess.Popen(network.argv(*argv)) as child:
        wait_until(lambda: sum(path.stat().st_size for path in tmp_path.glob("*-data")) > 200_000)
        with open(f"/proc/{child.pid}/task/{child.pid}/children") as children:  # noqa: PTH123
            driver = children.read().strip()
        child.send_signal(number)
    (meta,) = tmp_path.glob("orbnav_*Z.sigmf-meta")
    info, gaps, errors = misplacement(meta)
    assert (gaps, errors, info.site_geodetic) == ([3125], [0], (-33.9, 151.2, 40))
    wait_until(lambda: subprocess.run(["grep", "-qs", "worker", f"/proc/{driver}/cmdline"]).returncode)


def test_a_full_disk_ends_the_recording_but_not_the_run(tmp_path, network, player, scene, tuning, logs):
    def run(*arguments):
        argv = orbnav_argv(*arguments, player.device(scene.samples(), speed=0), *tuning, "--duration", 9)
        return subprocess.run(
            network.argv("prlimit", "--fsize=2000003", *argv), capture_output=True, text=True
        )

    alone = run("record", "--out", tmp_path / "alone")
    beside = run("receiver", "--out", tmp_path, "--record", tmp_path / "beside")
    assert (alone.returncode, beside.returncode) == (1, 0) and logs(tmp_path).counts["packets"] > 420
    for name, result in (("alone", alone), ("beside", beside)):
        samples = sigmf.sigmffile.fromfile(str(tmp_path / name)).read_samples()
        assert "stops after 8.0 s" in result.stderr and np.array_equal(
            samples, scene.samples()[: len(samples)]
        )


def test_another_type_and_an_earlier_recording(tmp_path, network, player, scene, tuning):
    arguments = (*tuning, "--duration", 1, "--format", "ci16", "--out", tmp_path / "iq")
    network.orbnav("record", player.device(scene.samples(), speed=0), *arguments)
    again = network.orbnav("record", player.device(np.zeros(99_999), speed=0), *arguments, status=1)
    samples = sigmf.sigmffile.fromfile(str(tmp_path / "iq")).read_samples()
    assert "--overwrite" in again.stderr and np.allclose(samples, scene.samples()[:31_250], atol=1e-4)


def test_gaps_come_back_as_they_went_in(tmp_path):
    samples = (np.arange(200, dtype=np.float32) - 99.5).view(np.complex64)
    with Recorder(tmp_path / "iq", INFO, "cu8") as recorder:
        for block in (samples, Gap(5), Gap(7), samples, Gap(None), samples, Gap(9)):
            recorder.write(block)
    with open_recording(tmp_path / "iq") as source:
        blocks = list(source.blocks())
    assert blocks[1::2] == [Gap(12), Gap(None)] and np.array_equal(blocks[::2], [samples] * 3)
    captures = json.loads(recorder.meta.read_text())["captures"]
    assert captures[1]["core:datetime"] == "2001-09-09T01:46:40.011200000Z"


def test_room_is_left_for_the_logs(tmp_path):
    with Recorder(tmp_path / "iq", INFO, "cf32_le", reserve_bytes=1 << 60) as recorder:
        recorder.write(np.ones(10, np.complex64))
    assert "nearly full" in recorder.failure and not any(tmp_path.iterdir())
