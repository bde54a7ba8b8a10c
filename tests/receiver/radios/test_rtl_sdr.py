"""An RTL-SDR through Debian's own SoapyRTLSDR module, over a stand-in for librtlsdr."""

import pytest
import sigmf

from orbcore.signals import IRIDIUM

DONGLE = "soapy:driver=rtlsdr"


def test_the_settings_reach_the_chosen_dongle(tmp_path, network, dongles):
    settings = dongles("7:RTL2838", "8:Blog V4", knows_v4=True)
    flags = "--signal", "iridium", "--ppm", -22.7, "--gain", 38.6, "--bias-tee", "--duration", 0.1
    result = network.orbnav("record", f"{DONGLE},serial=8", *flags, "--out", tmp_path / "iq")
    assert (
        settings.read_text()
        == "serial=8 rate=1024000 frequency=1626000000 ppm=-23 gain=390 bias=1 buffer=65536"
    )
    assert "R820T" in result.stderr and "gain 39 dB, -23 ppm" in result.stderr
    (capture,) = sigmf.sigmffile.fromfile(str(tmp_path / "iq")).get_captures()
    assert capture["core:frequency"] == IRIDIUM.default_center_hz


@pytest.mark.parametrize(
    ("plugged_in", "words"),
    [
        (("1:RTL2838", "1:RTL2838"), "2 dongles have the serial number 1; plug in one alone"),
        (("2:RTL2838", "3:RTL2838"), "give one of 2, 3"),
        (("1:Blog V4",), "Blog V4 needs librtlsdr from August 2023"),
    ],
)
def test_a_dongle_that_cannot_be_told_apart_or_tuned_is_refused(
    tmp_path, network, dongles, plugged_in, words
):
    dongles(*plugged_in)
    result = network.orbnav("record", f"{DONGLE},serial=1", "--out", tmp_path / "iq", status=1)
    assert words in result.stderr and result.stderr.count("\n") == 1
