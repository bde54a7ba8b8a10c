"""`orbnav doctor`."""

import os

import pytest

from orbcore.messages.radio import RadioStatus
from orbcore.orbits.elements import write_elements
from orbcore.timescale import NS_PER_DAY
from orbnav.doctor.autopilot import parameters
from orbnav.doctor.autopilot.check import check_autopilot
from orbnav.doctor.host import check_clock, check_clock_wait, check_elements
from orbnav.doctor.load import check_load, check_total_load
from orbnav.doctor.radio import check_gain
from orbnav.live.vehicle_options import VehicleOptions
from simulator.carriers import simple_carrier
from simulator.files.scenarios import EXAMPLES, read_scenario
from simulator.scene import Scene
from simulator.waveform import Capture
from tests.orbnav.live.autopilot import PLANE, ArduPilot, Px4, on_port
from tests.radios_support import dongles  # noqa: F401

TUNING = {"sample_rate_hz": 48_000, "center_frequency_hz": 137_300_000}


@pytest.fixture(scope="module")
def samples():
    return Capture([simple_carrier(137_287_500)], duration_s=3, **TUNING).samples()


def findings(result):
    return {tuple(line.split()[:2]): line for line in result.stdout.splitlines()}


def test_a_configured_radio_in_good_order(tmp_path, network, player, samples):
    fields = "".join(f"{name} = {value}\n" for name, value in TUNING.items())
    (tmp_path / "rover.toml").write_text(
        f'[radio]\ndevice = "{player.device(samples, speed=0)}"\nagc = true\n{fields}'
    )
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    found = findings(network.orbnav("doctor", tmp_path / "rover.toml", "--gain", 20, "--listen", 2, env=env))
    assert {("ok", topic) for topic in ("driver", "radio", "gain")} | {("note", "elements")} <= set(found)
    assert "gain 20 dB" in found["ok", "radio"] and "FM114" in found["ok", "signal"]
    assert "2 of the 8 known channels" in found["WARN", "band"]


def test_a_whole_rover_with_two_radios_and_an_autopilot(tmp_path, network, player, samples, dongles):  # noqa: F811
    dongles("1:RTL2838")
    firmware = ArduPilot(GPS2_TYPE=14, GPS2_DELAY_MS=250, EK3_GPS_CHECK=16)
    fields = "".join(f"{name} = {value}\n" for name, value in TUNING.items())
    with on_port(firmware) as port:
        (tmp_path / "rover.toml").write_text(
            f'[radio]\ndevice = "{player.device(samples, speed=0)}"\n{fields}'
            '[radios.roof]\ndevice = "soapy:driver=rtlsdr"\nsignal = "iridium"\nsample_rate_hz = 250e3\n'
            f'[vehicle]\nmavlink = "{port}:921600"\nautopilot = "ardupilot"\n'
        )
        said = network.orbnav("doctor", tmp_path / "rover.toml", "--listen", 1.5, status=None).stdout
    for words in (
        "first radio: 4 carriers at 48,000",
        "roof: Iridium's bursts at 250,000",
        "the navfilter, with a 50 Hz IMU, takes",
        "together they take",
        "roof: no ring alert was heard",
        "a hot R820T loses lock",
        "ok    vehicle   ArduPilot",
    ):
        assert words in said
    assert {each.get_type() for each in firmware.heard} - {"HEARTBEAT"} == {"PARAM_REQUEST_READ"}


@pytest.mark.parametrize(
    ("firmware", "kind", "baud", "named"),
    [
        (
            ArduPilot(PLANE, GPS_AUTO_SWITCH=2, SERIAL2_OPTIONS=1024),
            "ardupilot",
            57_600,
            "WARN SCHED_LOOP_RATE, WARN SERIAL2_OPTIONS, FAIL GPS2_TYPE, WARN EK3_GPS_CHECK, "
            "WARN GPS2_DELAY_MS, FAIL GPS_AUTO_SWITCH",
        ),
        (ArduPilot(GPS2_TYPE=14, GPS2_DELAY_MS=250, EK3_GPS_CHECK=16), "ardupilot", 921_600, ""),
        (ArduPilot(), "px4", 921_600, "FAIL the"),
        (
            Px4(EKF2_AGP0_ID=1, EKF2_AGP0_CTRL=1, EKF2_AGP0_DELAY=300.0),
            "px4",
            57_600,
            "WARN 57,600, WARN MAV_1_FORWARD, FAIL EKF2_DELAY_MAX, WARN COM_POS_FS_EPH",
        ),
        (Px4(EKF2_AGP0_ID=None, MAV_1_FORWARD=1, COM_POS_FS_EPH=-1.0), "px4", 921_600, "FAIL EKF2_AGP0_ID"),
        (
            Px4(MAV_1_FORWARD=1, COM_POS_FS_EPH=100.0),
            "px4-hil",
            921_600,
            "FAIL MAV_USEHILGPS, FAIL SENS_GPS_MASK, WARN EKF2_GPS_CTRL, FAIL EKF2_GPS_CHECK",
        ),
    ],
)
def test_each_parameter_that_stands_in_the_way_is_named(monkeypatch, firmware, kind, baud, named):
    monkeypatch.setattr(
        parameters, "_ANSWER_PATIENCE_S", 0.1
    )  # Late answers count, and all are asked thrice.
    with on_port(firmware) as port:
        found = list(check_autopilot(VehicleOptions(mavlink=f"{port}:{baud}", autopilot=kind)))
    faults = [f"{each.verdict} {each.text.split()[0]}" for each in found if each.verdict in ("WARN", "FAIL")]
    assert ", ".join(faults) == named


def test_a_systemd_that_will_not_wait_for_the_clock(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert not list(check_clock_wait())
    for enabled, verdict in (("orbnav@", "WARN"), ("chrony-wait", "ok"), ("ssh", "note")):
        (tmp_path / "systemctl").write_text(f'#!/bin/sh\n[ "$2" = {enabled}.service ] && echo enabled')
        (tmp_path / "systemctl").chmod(0o755)
        assert [each.verdict for each in check_clock_wait()] == [verdict]


def test_a_radio_that_clips_and_overflows(network, player, samples):
    device = player.device(samples * 10, speed=0, faults="overflow:1:0.25")
    result = network.orbnav("doctor", device, "--rate", 48e3, "--center", 137.3e6, "--listen", 2, status=1)
    found = findings(result)
    assert "0.25 s of 2 s was lost" in found["FAIL", "stream"] and "try --gain" in found["FAIL", "gain"]


@pytest.mark.parametrize(
    ("level_dbfs", "datatype", "verdict", "words"),
    [
        (-45, "ci8", "WARN", "try --gain 45"),
        (-45, "cf32_le", "ok", "-45 dBFS"),
        (-11, "cu8", "WARN", "try --gain 16"),
        (None, "cu8", "FAIL", "all zero"),
    ],
)
def test_gain_advice(level_dbfs, datatype, verdict, words):
    finding = check_gain(
        RadioStatus(time_ns=0, device="", state="streaming", gain_db=30, level_dbfs=level_dbfs), datatype
    )
    assert finding.verdict == verdict and words in finding.text


def test_clock_and_processor():
    now_ns = 1_800_000_000 * 10**9
    cases = [(0, True, True), (now_ns, True, True), (now_ns, False, True), (now_ns, False, False)]
    assert [check_clock(*case).verdict for case in cases] == ["FAIL", "ok", "WARN", "note"]
    assert [check_load(load, 1e6).verdict for load in (0.1, 0.7, 1.2)] == ["ok", "WARN", "FAIL"]
    loads = {"one": 0.45, "two": 0.4, "three": 0.3}
    assert [check_total_load(loads, cores).verdict for cores in (4, 2, 1)] == ["ok", "WARN", "FAIL"]


def test_elements(tmp_path):
    elements, path = Scene(read_scenario(EXAMPLES["static"])).published_elements(), tmp_path / "elements.json"
    write_elements(path, elements)
    verdicts = [
        next(check_elements([path], elements[0].epoch_ns + days * NS_PER_DAY)).verdict
        for days in (2, 30, -30)
    ]
    assert (
        verdicts == ["ok", "WARN", "WARN"] and next(check_elements([tmp_path / "gone"], 0)).verdict == "FAIL"
    )
