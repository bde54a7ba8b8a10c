"""`orbnav doctor`."""

import os

import pytest

from orbcore.messages.radio import RadioStatus
from orbcore.orbits.elements import write_elements
from orbcore.timescale import NS_PER_DAY
from orbnav.doctor.host import check_clock, check_elements, check_load
from orbnav.doctor.radio import check_gain
from simulator.carriers import simple_carrier
from simulator.files.scenarios import EXAMPLES, read_scenario
from simulator.scene import Scene
from simulator.waveform import Capture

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
