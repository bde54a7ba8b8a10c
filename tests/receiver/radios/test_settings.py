"""What SoapySDR and UHD are asked to set, and what is refused."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
import sigmf

from tests.radios_support import require_driver


@pytest.mark.parametrize(
    ("arguments", "flags", "words"),
    [
        ({}, ("--antenna", "LNA"), "no --antenna LNA; give one of RX2, TX/RX"),
        ({}, ("--gain", 70), "no gain of 70 dB; give 0 to 48"),
        ({"key": "RTLSDR"}, ("--rate", 500e3), "cannot sample at 500,000 Hz"),
        ({"absent": "/"}, (), "plugged in"),
        ({"through": "uhd"}, ("--clock-source", "mimo"), "give one of internal, external"),
        ({"through": "uhd"}, ("--bias-tee",), "cannot set bias_tee"),
    ],
)
def test_what_a_radio_cannot_do_is_refused_in_one_line(tmp_path, network, player, arguments, flags, words):
    require_driver(arguments.get("through", "soapy"))
    result = network.orbnav("record", player.device([0], **arguments), *flags, "--out", tmp_path, status=1)
    assert words in result.stderr and result.stderr.count("\n") == 1 and not any(tmp_path.iterdir())


def test_an_airspy_gets_a_listed_rate_and_an_sdrplay_its_gain_as_a_reduction(tmp_path, network, player, ramp):
    device = player.device(ramp, rates="10e6/2.5e6", gain_name="IFGR", log=tmp_path / "set")
    result = network.orbnav("record", device, "--gain", 40, "--duration", 0.1, "--out", tmp_path / "iq")
    assert "samples at 2,500,000 Hz instead" in result.stderr and "gain 40 dB" in result.stderr
    assert "gain=8\n" in (tmp_path / "set").read_text()


def test_a_radio_that_streams_faster_than_it_says_is_noticed(tmp_path, network, player, ramp):
    flags = "--rate", 50e3, "--duration", 4, "--out", tmp_path / "iq"
    assert (
        "not the 50,000 that the radio reports"
        in network.orbnav("record", player.device(ramp, speed=0), *flags).stderr
    )


def test_an_e312_with_no_gps_lock_gets_its_ppm_in_software(tmp_path, network, player, ramp):
    require_driver("uhd")
    device = player.device(ramp, through="uhd", hardware="ni-e31x", gps_locked="false")
    flags = ("--rate", 1e6, "--ppm", 2, "--time-source", "gpsdo", "--duration", 0.1)
    result = network.orbnav("record", device, *flags, "--out", tmp_path / "iq")
    recording = sigmf.sigmffile.fromfile(str(tmp_path / "iq"))
    assert "GPS has no lock" in result.stderr
    assert recording.get_global_field("core:sample_rate") == pytest.approx(1_000_002, abs=1e-3)
    assert recording.get_captures()[0]["core:frequency"] == pytest.approx(137_500_275, abs=1e-3)


def test_uhd_built_for_numpy_1_is_not_run_with_numpy_2(tmp_path, network, player):
    require_driver("uhd")
    package = Path("/usr/lib/python3/dist-packages/uhd")
    bindings = list(package.glob(f"libpyuhd.{sys.implementation.cache_tag}-*"))
    if np.__version__ < "2" or not bindings or b"numpy._core" in bindings[0].read_bytes():
        pytest.skip("this Python, numpy and UHD do not make that pairing")
    for name in ("uhd", "ruamel"):
        (tmp_path / name).symlink_to(package.with_name(name))
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    device = player.device(np.ones(9999), through="uhd", loop=1)
    argv = "record", device, "--duration", 0.1, "--out", tmp_path
    network.orbnav(*argv, env=env)  # The system's Python takes over.
    forced = network.orbnav(*argv, env=env | {"ORBNAV_DRIVER_PYTHON": sys.executable}, status=1)
    assert "built for numpy 1" in forced.stderr and "sudo apt install python3-uhd" in forced.stderr
