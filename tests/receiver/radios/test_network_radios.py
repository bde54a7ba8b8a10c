"""From stand-in servers to packets: rtl_tcp, and a Pluto through the real pyadi-iio and libiio."""

import numpy as np
import pytest

from orbnav.supervisor import orbnav_argv
from simulator.carriers import simple_carrier
from simulator.recording import encode
from tests.live_support import running
from tests.radios_support import require_driver


@pytest.fixture
def script(tmp_path, capture):
    """Two seconds, which join up when repeated since frames last a second."""

    def make(rate_hz, to_bytes, **faults):
        scene = capture([simple_carrier(137_460_000)], 2, rate_hz=rate_hz, center_hz=137_500_000)
        (tmp_path / "sky").write_bytes(to_bytes(scene.samples()))
        return {"file": tmp_path / "sky", "rate_hz": rate_hz, "log": tmp_path / "set", **faults}

    return make


@pytest.fixture
def receive_until_back(tmp_path, network, wait_until, logs):
    """Run the receiver until a radio that stalled has given a second of packets. Gives its logs and words."""

    def count():
        path = tmp_path / "packets.jsonl"
        return path.read_text().count("\n") if path.exists() else 0

    def run(*arguments):
        with running(
            network.argv(*orbnav_argv("receiver", *arguments, "--center", 137.5e6, "--out", tmp_path))
        ) as receiver:
            wait_until(lambda: receiver.said("it is back"))
            before = count()
            wait_until(lambda: count() > before + 50)
            assert receiver.stop() == 130
        return logs(tmp_path), "".join(receiver.lines)

    return run


def twelve_bits(samples):
    return (np.frombuffer(encode(samples, "ci16"), "<i2") >> 4).tobytes()


def test_rtl_tcp_with_an_unmarked_loss_and_a_stall(tmp_path, network, script, receive_until_back):
    faults = {"lose_at_s": 2, "lose_s": 0.0371, "stall_at_s": 3.2}
    flags = "--rate", 240e3, "--gain", 28, "--ppm", -12, "--bias-tee", "--stall-timeout", 1
    with network.serve("rtl_tcp", script(240_000, lambda iq: encode(iq, "cu8"), **faults)) as port:
        live, said = receive_until_back(f"rtl_tcp:127.0.0.1:{port}", *flags)
    commands = ["5=-12", "2=240000", "1=137500000", "3=1", "4=280", "14=1"]
    assert (tmp_path / "set").read_text().split()[:12] == commands * 2
    assert "R820T" in said and "clipping" not in said
    assert live.counts["radio_reopenings"] >= 1 and live.counts["radio_lost_samples"] > 240_000
    heard_s = live.elapsed_s(live.packets)
    assert np.sum(heard_s < 3) > 60 and np.sum(heard_s > 3.5) > 20
    assert {row["satellite"] for row in live.observables} - {None} == {"FM114"}


def test_pluto_with_an_overflow_and_a_stall(tmp_path, network, script, receive_until_back):
    require_driver("pluto")
    flags = "--rate", 600e3, "--gain", 40, "--antenna", "b_balanced", "--stall-timeout", 1.5
    with network.serve("iiod", script(600_000, twelve_bits, lose_at_s=2.5, stall_at_s=3.5)) as port:
        live, said = receive_until_back(f"pluto:ip:127.0.0.1:{port}", *flags)
    settings = (tmp_path / "set").read_text()
    assert "Stand-in Pluto: 600,000 samples/s at 137.500000 MHz, gain 40 dB" in said
    assert settings.index("gain_control_mode=manual") < settings.index("hardwaregain=40")
    assert "rf_port_select=B_BALANCED" in settings
    assert live.counts["radio_overflows"] == 1 and live.counts["radio_reopenings"] >= 1
    heard_s = live.elapsed_s(live.packets)
    assert np.sum(heard_s < 1.8) > 60 and np.sum(heard_s > 4.5) > 20


def test_a_pluto_as_sold_says_how_to_widen_it(tmp_path, network, script):
    require_driver("pluto")
    with network.serve("iiod", script(600_000, twelve_bits, lowest_hz=325e6)) as port:
        result = network.orbnav("record", f"pluto:ip:127.0.0.1:{port}", "--out", tmp_path / "iq", status=1)
    assert "fw_setenv attr_val ad9364" in result.stderr


@pytest.mark.parametrize(
    ("device", "words"), [("rtl_tcp:127.0.0.1:9", "rtl_tcp runs"), ("pluto:ip:127.0.0.1:9", "URI")]
)
def test_nothing_listens(tmp_path, network, device, words):
    require_driver(device.partition(":")[0])
    result = network.orbnav("record", device, "--out", tmp_path, status=1)
    assert words in result.stderr and result.stderr.count("\n") == 1
