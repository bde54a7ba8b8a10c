"""An Orbcomm and an Iridium radio, learnt noise levels and untrusted solutions, in every view."""

import json
from contextlib import ExitStack

from msgspec.structs import replace

from navfilter.outputs.run_files import RunFiles
from navfilter.settings import Settings
from orbcore.files.receiver_log import ReceiverLogWriter
from orbcore.messages.navigation import Diagnostics, Estimate, NoiseLevel, Outcome, RadioClock, Solution
from orbcore.messages.radio import RadioStatus
from orbcore.messages.receiver import ChannelStatus, Epoch, ReceiverStatus, Spectrum, StreamInfo
from orbcore.signals.iridium import RING_ALERT_HZ
from orbnav.display.summary import log_line
from tests.bridge.samples import burst
from tests.orbnav.display.test_dashboard import fetch, samples, serving
from tests.orbnav.display.test_report import START_S, data_of, report_of, write_truth
from tests.orbnav.display.test_terminal import drawn

AHEAD_NS = 500_000_000
CLOCKS = tuple(
    RadioClock(
        radio=name, time_offset_s=offset_s, time_offset_sigma_s=0.002, clock_error_ppm=ppm, in_use=True
    )
    for name, offset_s, ppm in [("", 0.0, 1.0), ("l", 0.5, 31.0)]
)
LEVELS = (
    NoiseLevel(kind="multipath", value=0.1, unit="m", typical=0.2),
    NoiseLevel(kind="ionospheric waves", subject="FM114", value=1.2, unit="TECU", typical=0.4),
)
ESTIMATES = (Estimate(name="wheel scale", value=1.0234, sigma=0.0021, unit=""),)


def of_iridium(message):
    match message:
        case StreamInfo():
            return replace(message, center_frequency_hz=1626e6, sample_rate_hz=1e6)
        case Epoch(time_ns=time_ns):
            return Epoch(time_ns=time_ns + AHEAD_NS, observables=(burst(time_ns + AHEAD_NS - 30_000_000),))
        case ReceiverStatus():
            signal = {"cn0_dbhz": 56.5, "doppler_hz": -31e3, "packet_rate_hz": 0.7}
            heard = ChannelStatus(frequency_hz=RING_ALERT_HZ, state="locked", satellite="IR038", **signal)
            return replace(message, channels=(heard,), notices=("the tuner is hot",))
        case RadioStatus():
            return replace(message, state="reopening")
        case Spectrum():
            return replace(message, first_hz=1626.2e6)


def two_radios(messages):
    """Each message with its radio. The last five solutions are untrusted."""
    for message in messages():
        if isinstance(message, Solution):
            message = replace(message, radios=CLOCKS, trusted=message.time_ns <= (START_S + 15) * 10**9)
        elif isinstance(message, Diagnostics):
            message = replace(message, levels=LEVELS, estimates=ESTIMATES)
        yield message, ""
        if other := of_iridium(message):
            yield other, "l"


def texts(table):
    return [[cell["text"] if isinstance(cell, dict) else cell for cell in row] for row in table["rows"]]


def test_the_terminal_the_dashboard_and_the_metrics(messages):
    with serving([], further_radios=["l"]) as display:
        for message, radio in two_radios(messages):
            display.take(message, radio)
        page, found = json.loads(fetch(display, "/page.json")[1]), samples(display)
    shown = " ".join(drawn(display.status, 120).split())
    for expected in (
        "radio1 Streaming Orbcomm, gain 40 dB, clock +0.000 \u00b1 0.002 s, +1.00 ppm",
        "l Reopening Iridium",
        "Noise 3.0 \u00d7 typical at worst: ionospheric waves of FM114, 1.2 TECU",
        "IR038 heard 1626.2708 56.5",
        "! l: the tuner is hot",
    ):
        assert expected in shown
    assert "UNTRUSTED fix +/- 5 m, 1 carrier (FM114), bursts from 1 satellite (IR038)" in log_line(
        display.status
    )

    panels = [panel for section in page["sections"] for panel in section["panels"]]
    assert [round(each["x_range"][0]) for each in panels if each["title"] == "Spectrum"] == [137, 1626]
    (bursts,) = next(each for each in panels if each["title"] == "Doppler, l")["series"]
    assert (bursts["name"], bursts["style"], bursts["x"][0]) == ("IR038", "dots", START_S + 0.97)

    assert found['orbnav_radio_clock_error_ppm{radio="l"}'] == 31
    assert (found["orbnav_radio_streaming"], found['orbnav_radio_streaming{radio="l"}']) == (1, 0)
    assert found['orbnav_noise_level_ratio{kind="multipath",subject=""}'] == 0.5


def test_the_report(messages, tmp_path):
    with ExitStack() as stack:
        logs = {
            name: stack.enter_context(ReceiverLogWriter(tmp_path / at))
            for name, at in [("", ""), ("l", "radios/l")]
        }
        files = stack.enter_context(RunFiles(tmp_path, Settings()))
        for message, radio in two_radios(messages):
            if isinstance(message, StreamInfo | Epoch):
                logs[radio].write(message)
            elif isinstance(message, Solution | Diagnostics):
                files.send(message)
        last = [each for each, _ in two_radios(messages) if isinstance(each, Solution)][-1]
        files.send(Outcome(solution=last, levels=LEVELS, estimates=ESTIMATES, limits=("add a base",)))
    _, _, panels = data_of(report_of(tmp_path, write_truth(tmp_path)))
    assert texts(panels["What limits this fix"]) == [["Add a base."]]
    assert texts(panels["Noise levels"])[0] == ["Ionospheric waves", "FM114", "TECU", "1.2", "0.4", "3.0"]
    assert texts(panels["Other estimates"]) == [["Wheel scale", "", "1.0234 \u00b1 0.0021"]]
    assert texts(panels["Ring alerts, l"]) == [["IR038", "12:00:00", "20", "20", "56.5"]]
    assert ["Receiver clock, l", "+0.500 \u00b1 0.002 s, +31.00 ppm"] in texts(panels["Inputs and settings"])
    counts = {row[0]: row[1] for row in texts(panels["Errors"])}
    assert counts == {"All": "20", "Differential": "15", "Untrusted": "5"}
    (untrusted,) = (each for each in panels["Track"]["series"] if each["name"] == "Untrusted")
    assert (untrusted["colour"], len(untrusted["x"])) == ("bad", 5)
