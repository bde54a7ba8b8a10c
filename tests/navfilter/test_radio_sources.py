"""Several radios' sources, the flags that describe them, and a logged run's settings."""

import os
import signal
import subprocess
from contextlib import ExitStack
from dataclasses import fields, replace
from pathlib import Path
from threading import Event, Thread

import pytest

from bridge.config import BaseConfig
from navfilter.inputs.radios import RadioSource
from navfilter.inputs.sources import Sources, Streams
from navfilter.journal import Journal
from orbcore.clocks import OSCILLATORS
from orbcore.errors import InputError
from orbcore.files.receiver_log import ReceiverLogWriter
from orbcore.messages.navigation import Candidate, Outcome, Solution
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.messages.transport import Publisher
from orbnav.commands.navfilter import NavfilterOptions
from orbnav.flag_values import parse_base_positions
from orbnav.logged_run import SETTINGS_OF_OPTION, overridden
from orbnav.outcome import describe, has_fix
from orbnav.supervisor import orbnav_argv

INFO = StreamInfo(source="", start_time_ns=0, sample_rate_hz=1e6, center_frequency_hz=137e6)
EPOCHS = [Epoch(time_ns=count * 10**8) for count in range(3)]


def log_in(folder):
    with ReceiverLogWriter(folder) as log:
        for message in (INFO, *EPOCHS):
            log.write(message)
    return str(folder)


def test_each_radios_messages_carry_its_name(tmp_path):
    run = log_in(tmp_path / "run")
    log_in(tmp_path / "run" / "radios" / "radio3")
    others = log_in(tmp_path / "b"), "roof=" + log_in(tmp_path / "c")
    sources = Sources(run, other_radios=tuple(map(RadioSource.parse, others)))
    with ExitStack() as stack:
        streams = Streams(sources, stack, Event(), Journal()).in_time_order()
        names = [[message.radio for message in stream] for stream in streams]
    assert names == [[name] * 4 for name in ("", "radio3", "radio4", "roof")]


@pytest.mark.parametrize(("others", "cause"), [(("a",), "given twice"), (("x=b", "x=c"), "are named x")])
def test_radios_are_distinct(others, cause):
    with pytest.raises(InputError, match=cause):
        Sources("a", other_radios=tuple(map(RadioSource.parse, others))).radios()


def test_a_receiver_that_dies_does_not_hold_up_the_others(tmp_path):
    address, heard = f"ipc://{tmp_path}/b", Event()

    def die():
        publisher = Publisher(address, 1)
        publisher.send(INFO)
        heard.wait()
        publisher.close(finished=False)

    sources = Sources(log_in(tmp_path / "a"), other_radios=(RadioSource("", address),))
    Thread(target=die, daemon=True).start()
    with ExitStack() as stack:
        _, second = Streams(sources, stack, Event(), journal := Journal()).in_time_order()
        assert next(second).radio == "radio2"
        heard.set()
        assert list(second) == []
    assert "died" in next(iter(journal.notices))


def test_a_base_log_needs_a_whole_position_and_takes_the_one_default_sigma(tmp_path):
    sources = Sources(base_logs=(Path(log_in(tmp_path / "roof")),))
    with pytest.raises(InputError, match="--base-position"):
        Streams(sources, ExitStack(), Event(), Journal())
    placed = replace(sources, base_sites=parse_base_positions(["0,0,63"], ["roof"]))
    ((first, *_),) = Streams(placed, ExitStack(), Event(), Journal()).in_time_order()
    assert (first.position_ecef_m[0], first.position_sigma_m) == (6_378_200, BaseConfig().position_sigma_m)


def test_sigterm_ends_a_navfilter_that_is_waiting_on_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "gnss.csv")
    with subprocess.Popen(orbnav_argv("navfilter", "--gnss", pipe)) as process, pipe.open("w"):
        process.terminate()
        assert process.wait() == -signal.SIGTERM


def test_a_radios_own_settings():
    flags = "roof:clock=ocxo", "radio2:time-sigma=0.1,lever-arm=1/0/-2"
    first, second = NavfilterOptions(radio=flags).settings("roof").radios
    assert (first.name, first.clock) == ("", OSCILLATORS["ocxo"])
    assert (second.name, second.time_sigma_s, second.lever_arm_m) == ("radio2", 0.1, (1, 0, -2))
    for wrong in ("clock=ocxo", "a:clock=cesium", "a:time-sigma=nan", "a:lever-arm=1/2", "a:gain=3"):
        with pytest.raises(InputError, match="--radio"):
            NavfilterOptions(radio=(wrong,)).settings()


def test_only_the_flags_that_were_given_override_a_logged_run():
    logged = NavfilterOptions(static=True, near="1,2", time_sigma=9, radio=("b:clock=ocxo",)).settings()
    flags = NavfilterOptions(position="3,4,5", radio=("b:time-sigma=2",)).settings()
    settings = overridden(logged, flags, {"position", "time_sigma", "radio"})
    assert (settings.motion, settings.time_sigma_s, settings.start_sigma_m) == ("static", 1, 10)
    assert settings.radios[0].clock and settings.radios[0].time_sigma_s == 2


def test_every_option_that_decides_a_setting_can_override_it():
    inputs = (
        "altimeter gnss imu imu_units imu_delay tle odometer airspeed column time_offset base_position_sigma"
    )
    others = {field.name for field in fields(NavfilterOptions)} - SETTINGS_OF_OPTION.keys()
    assert others == {*inputs.split(), "smooth", "state"}


def test_the_closing_words_claim_no_more_than_is_known():
    doubted = Solution(time_ns=0, lat_deg=1, lon_deg=2, height_m=3, sigma_enu_m=(1, 1, 1), trusted=False)
    words = describe(outcome := Outcome(solution=doubted, limits=("the clock",)))
    assert words.startswith("No fix: ") and "Fix: " not in words and "Limit: the clock" in words
    assert not has_fix(outcome)
    places = tuple(
        Candidate(lat_deg=1, lon_deg=2, horizontal_sigma_m=9, probability=p) for p in (0.9999, 1e-4)
    )
    assert "0.0%" not in describe(Outcome(reason="cannot be told apart", candidates=places))
