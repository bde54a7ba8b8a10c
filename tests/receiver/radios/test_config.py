"""Naming a radio, and what is said when its driver is missing. No device is opened."""

import os
import venv

import msgspec
import pytest
import typer

from orbcore.errors import InputError
from orbcore.signals import IRIDIUM, ORBCOMM
from orbcore.signals.iridium import RING_ALERT_HZ
from orbnav.options import splice
from orbnav.radio_options import RadioOptions
from receiver.radios.config import RadioConfig, check_distinct, radio_argv
from receiver.radios.drivers.rtl_tcp import split_address
from receiver.radios.process import driver_version


@pytest.mark.parametrize(
    "device", ["pluto", "pluto:", "pluto: ", "pluto:ip:", "soapy:", "uhd:", "soapy:rtlsdr"]
)
def test_a_radio_that_would_have_to_be_searched_for_is_refused(device):
    with pytest.raises(InputError, match="does not say which radio"):
        RadioConfig(device=device)


@pytest.mark.parametrize(
    "fields",
    [
        {"ppm": float("nan")},
        {"center_frequency_hz": float("nan")},
        {"sample_rate_hz": 2.4},
        {"gain_db": 9, "agc": True},
        {"device": "sdr:x"},
        {"signal": "gps"},
        {"signal": "iridium", "center_frequency_hz": 137.5e6},
    ],
)
def test_impossible_settings_are_refused(fields):
    with pytest.raises(InputError):
        RadioConfig(**{"device": "soapy:driver=x", **fields})


def test_the_signal_gives_the_tuning_and_otherwise_the_band_gives_the_signal():
    named = msgspec.convert({"device": "soapy:driver=x", "signal": "Iridium"}, RadioConfig)
    assert (named.center_frequency_hz, named.tuned_signal) == (IRIDIUM.default_center_hz, IRIDIUM)
    assert RadioConfig(device="soapy:driver=x", center_frequency_hz=1626.2e6).tuned_signal is IRIDIUM
    assert RadioConfig(device="soapy:driver=x").tuned_signal is ORBCOMM
    narrow = RadioConfig(device="soapy:driver=x", signal="iridium", sample_rate_hz=250e3)
    assert narrow.center_frequency_hz == RING_ALERT_HZ
    for options in (RadioOptions(signal="orbcomm"), RadioOptions(center_frequency_hz=137.3e6)):
        assert options.over(named).tuned_signal is ORBCOMM


def test_two_dongles_need_a_serial_number_each():
    def check(*suffixes):
        check_distinct({each: RadioConfig(device=f"soapy:driver=rtlsdr{each}") for each in suffixes})

    check(",serial=1", ",serial=2")
    for pair in (("", ",serial=2"), (",serial=1", ", serial = 1")):
        with pytest.raises(InputError, match="same device; add ,serial="):
            check(*pair)


def test_every_field_reaches_the_command_line():
    values = (2.4e6, 137.6e6, 0.0, False, -3.5, True, "TX/RX", "external", "gpsdo", 9.0, "orbcomm")
    configs = [RadioConfig(**dict(zip(RadioConfig.__struct_fields__, ("uhd:type=x", *values), strict=True)))]
    configs.append(msgspec.structs.replace(configs[0], gain_db=None, agc=True))
    parsed, app = [], typer.Typer()

    @app.command()
    @splice
    def command(device: str, options: RadioOptions):
        parsed.append(options.config(device))

    for config in configs:
        app(radio_argv(config), standalone_mode=False)
    assert parsed == configs


def test_rtl_tcp_addresses():
    addresses = ["pi", "pi:99", "//pi:99", "[::1]", "[::1]:99"]
    assert list(map(split_address, addresses)) == [
        ("pi", 1234),
        ("pi", 99),
        ("pi", 99),
        ("::1", 1234),
        ("::1", 99),
    ]
    with pytest.raises(InputError):
        split_address(":1234")


def test_a_missing_or_crashing_library_gets_its_install_command(tmp_path, monkeypatch):
    venv.create(tmp_path / "bare", symlinks=True)
    monkeypatch.setenv("ORBNAV_DRIVER_PYTHON", str(tmp_path / "bare/bin/python"))
    for driver, words in (("soapy", "python3-soapysdr"), ("uhd", "python3-uhd"), ("pluto", "pylibiio==0.25")):
        with pytest.raises(InputError, match=f"No module named .* run: sudo apt install.* {words}"):
            driver_version(driver)
    (tmp_path / "SoapySDR.py").write_text("import os; os.kill(os.getpid(), 9)")
    monkeypatch.setenv("PYTHONPATH", os.fspath(tmp_path))
    with pytest.raises(InputError, match=r"loading it ended with Killed.* python3-soapysdr"):
        driver_version("soapy")


def test_options_for_the_other_kind_of_source_are_refused(orbnav, network, tmp_path):
    assert (
        "--gain is for a radio"
        in orbnav("receiver", "x.cu8", "--gain", 3, "--out", tmp_path, status=1).stderr
    )
    result = network.orbnav("receiver", "rtl_tcp:127.0.0.1", "--format", "cu8", "--out", tmp_path, status=1)
    assert "leave out --format" in result.stderr
