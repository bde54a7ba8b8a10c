"""`orbnav receiver` as a process, and its log."""

import json
import signal
import subprocess

import pytest

from orbcore.errors import InputError
from orbcore.files.receiver_log import ReceiverLogWriter, read_receiver_log
from orbcore.messages.receiver import Ephemeris, Epoch, Packets, ReceiverStatus, StreamInfo
from orbcore.messages.transport import Subscriber
from orbnav.supervisor import orbnav_argv
from simulator.carriers import simple_carrier
from simulator.recording import encode, write_sigmf

RAW = ("--format", "ci16", "--rate", "31250", "--center", "137.29e6")


@pytest.fixture(scope="module")
def scene(capture):
    return capture([simple_carrier(137_287_500, doppler_hz=-800)], 5)


def write_log(folder, messages):
    with ReceiverLogWriter(folder) as log:
        for message in messages:
            log.write(message)


def test_the_log_gives_back_what_was_published(tmp_path, scene):
    address, out = f"ipc://{tmp_path}/socket", tmp_path / "out"
    meta = write_sigmf(tmp_path / "pass", scene)
    argv = orbnav_argv(
        "receiver", meta, "--out", out, "--publish", address, "--subscribers", 1, "--threads", 2
    )
    kinds = [StreamInfo, Epoch, Packets, ReceiverStatus]
    with subprocess.Popen(argv, stdout=subprocess.PIPE) as child, Subscriber(address, kinds) as subscriber:
        messages = []
        while not subscriber.ended:
            assert child.poll() in (None, 0)
            messages += filter(None, [subscriber.receive(0.1)])
        assert b"FM114" in child.communicate()[0]
    assert child.returncode == 0 and subscriber.lost == 0
    assert list(read_receiver_log(out)) == [each for each in messages if isinstance(each, StreamInfo | Epoch)]
    rows = [json.loads(line) for line in (out / "packets.jsonl").read_text().splitlines()]
    published = [each.hex for batch in messages if isinstance(batch, Packets) for each in batch.packets]
    assert [row["hex"] for row in rows] == published and len(rows) > 240
    assert [row["satellite"] for row in rows if "position_m" in row] == ["FM114"] * 2
    assert json.loads((out / "receiver.json").read_text())["summary"]["counts"]["packets"] == len(rows)


def test_an_interrupt_on_a_stalled_pipe_leaves_a_whole_log(tmp_path, scene, wait_until):
    argv = orbnav_argv("receiver", "-", *RAW, "--out", tmp_path, "--quiet")
    log = tmp_path / "observables.jsonl"
    with subprocess.Popen(argv, stdin=subprocess.PIPE) as child:
        child.stdin.write(encode(scene.samples(), "ci16"))
        child.stdin.flush()
        wait_until(lambda: log.exists() and log.read_bytes().count(b"\n") > 40)
        child.send_signal(signal.SIGINT)
        assert child.wait() == 130
    info, *epochs = read_receiver_log(tmp_path)
    assert not info.start_time_known and sum(len(each.observables) for each in epochs) > 40


def test_bad_input_and_earlier_runs_are_refused_in_one_line(orbnav, tmp_path, scene):
    earlier = tmp_path / "observables.jsonl"
    earlier.write_text("kept")
    missing = orbnav("receiver", tmp_path / "gone.sigmf-meta", "--out", tmp_path, "--overwrite", status=1)
    taken = orbnav("receiver", write_sigmf(tmp_path / "pass", scene), "--out", tmp_path, status=1)
    assert "does not exist" in missing.stderr and missing.stderr.count("\n") == 1
    assert "--overwrite" in taken.stderr and earlier.read_text() == "kept"


def test_an_empty_sky_logs_no_lines_but_keeps_its_epochs(tmp_path, capture, receive):
    heard = receive(capture([], 2))
    write_log(tmp_path, heard.messages)
    assert [path.stat().st_size for path in tmp_path.glob("*.jsonl")] == [0, 0]
    assert list(read_receiver_log(tmp_path)) == [heard.messages[0], *heard.epochs]


def test_ephemerides_without_packets_and_a_later_format(tmp_path):
    info = StreamInfo(source="test", start_time_ns=10**18, sample_rate_hz=1e4, center_frequency_hz=137e6)
    ephemeris = Ephemeris(
        time_ns=10**18 - 7,
        satellite="FM114",
        state_time_ns=10**18,
        position_m=(7e6, 0.5, 0.0),
        velocity_mps=(0.0, 7e3, 0.0),
    )
    messages = [info, Epoch(time_ns=10**18, ephemerides=(ephemeris,))]
    write_log(tmp_path, messages)
    assert list(read_receiver_log(tmp_path)) == messages
    (tmp_path / "receiver.json").write_text('{"format_version": 3}')
    with pytest.raises(InputError, match="format version 3"):
        list(read_receiver_log(tmp_path))
