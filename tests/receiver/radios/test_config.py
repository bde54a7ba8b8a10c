"""Naming a radio, and what is said when its driver is missing. No device is opened."""

import os
import venv

import msgspec
import pytest
import typer

from orbcore.errors import InputError
from orbnav.options import splice
from orbnav.radio_options import RadioOptions
from receiver.radios.config import RadioConfig, radio_argv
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
    [{"ppm": float("nan")}, {"sample_rate_hz": 2.4}, {"gain_db": 9, "agc": True}, {"device": "sdr:x"}],
)
def test_impossible_settings_are_refused(fields):
    with pytest.raises(InputError):
        RadioConfig(**{"device": "soapy:driver=x", **fields})


def test_every_field_reaches_the_command_line():
    values = (2.4e6, 137.6e6, 0.0, False, -3.5, True, "TX/RX", "external", "gpsdo", 9.0)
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
