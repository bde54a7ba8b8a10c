import csv
from pathlib import Path

import pytest

from orbcore.errors import InputError
from orbcore.files.receiver_log import RECEIVER_FILES, read_receiver_log
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.receiver import StreamInfo
from orbcore.messages.transport import QUEUE_MESSAGES, Subscriber
from orbnav.commands.receiver import ReceiverOptions
from orbnav.replaying.bases import AttemptWithBases, BaseOptions, plan_bases
from simulator.files.outputs import write_scene
from simulator.scenario import Clock, Pass, Radio, Scenario, Site
from simulator.scene import Scene
from tests.bridge.samples import START_NS, epoch
from tests.conftest import PATIENCE_S

RATE_HZ, CENTER_HZ = 24_000, 137_287_500


def plan(*recordings, positions=(), receiver=None, out=Path("out")):
    options = BaseOptions(tuple(map(Path, recordings)), positions)
    return plan_bases(options, "rover.sigmf-meta", receiver or ReceiverOptions(), out)


def test_a_longer_base_and_a_shorter_one_with_no_metadata_both_reach_the_filter(orbnav, tmp_path):
    roof = Site(33.65, -117.84, 30, name="roof", clock=Clock(time_error_s=0.3))
    scenario = Scenario(
        Site(33.643, -117.842, 20),
        24,
        output="iq",
        bases=(roof,),
        constellations=(Pass("FM114", closest_s=20),),
        radio=Radio(sample_rate_hz=RATE_HZ, center_frequency_hz=CENTER_HZ, format="cu8"),
    )
    write_scene(Scene(scenario), tmp_path, False)
    for source, name, seconds in (("rover", "rover.sigmf-data", 20), ("roof/roof", "short.cu8", 14)):
        (tmp_path / name).write_bytes(
            (tmp_path / f"{source}.sigmf-data").read_bytes()[: 2 * RATE_HZ * seconds]
        )
    orbnav(
        *("replay", "rover.sigmf-meta", "--out", "run", "--static", "--position", "33.643,-117.842,20"),
        *("--base", "roof/roof.sigmf-meta"),
        *("--base", "short.cu8", "--base-position", "short=33.65,-117.84,30"),
        *("--rate", RATE_HZ, "--center", CENTER_HZ, "--time-sigma", 0.01),
        cwd=tmp_path,
    )
    rows = list(csv.DictReader((tmp_path / "run" / "solution.csv").read_text().splitlines()))
    assert (rows[12]["mode"], rows[12]["bases"]) == ("differential", "roof|short")
    stream, *epochs = read_receiver_log(tmp_path / "run" / "bases" / "short")
    assert not stream.start_time_known and len(epochs) > 130


def test_a_lossless_bridge_waits_for_its_subscriber_and_ends_with_its_receiver(rig):
    receiver, address = rig.publisher(), rig.address()
    process = rig.start(
        "bridge", "base", receiver.address, "--publish", address, "--subscribers", 1, "--quiet"
    )
    site = (33.65, -117.84, 30)
    receiver.send(
        StreamInfo(
            source="s", start_time_ns=START_NS, sample_rate_hz=1, center_frequency_hz=1, site_geodetic=site
        )
    )
    sent = [
        epoch(n, carriers=()) if n % 9 else epoch(n, ephemerides=1) for n in range(3 * QUEUE_MESSAGES // 2)
    ]
    for each in sent:
        receiver.send(each)
    with Subscriber(address, [BaseEpoch]) as navfilter:
        assert [navfilter.receive(PATIENCE_S).epoch for _ in sent] == sent
        receiver.close()
        assert list(navfilter) == []
    assert process.wait() == 0


def test_bases_get_names_of_their_own_and_only_raw_ones_the_rovers_flags():
    raw = ReceiverOptions(sample_rate_hz=1e6, start_time="0")
    bases = plan("a/base.sigmf-meta", "b/base.cu8", "c/rover.cu8", "my roof.cu8", receiver=raw)
    assert [each.config.name for each in bases] == ["base", "base-2", "rover-2", "my-roof"]
    assert ["--rate" in each.receiver_arguments for each in bases] == [False, True, True, True]
    assert not any("--start-time" in each.receiver_arguments for each in bases)


@pytest.mark.parametrize(
    ("recordings", "positions", "message"),
    [
        (["rover.sigmf-data"], (), "given twice"),
        (["a.cu8", "b.cu8"], ("1,2,3",), "for a or b"),
        (["a.cu8"], ("1,2",), "LAT,LON,HEIGHT as plain numbers"),
        ([], ("1,2,3",), "add the base"),
    ],
)
def test_bases_that_make_no_sense_are_refused(recordings, positions, message):
    with pytest.raises(InputError, match=message):
        plan(*recordings, positions=positions)


def test_the_logs_of_earlier_bases_go_only_when_a_run_replaces_them(tmp_path):
    log = tmp_path / "bases" / "old" / RECEIVER_FILES[0]
    log.parent.mkdir(parents=True)
    log.write_text("earlier")
    bases, before = plan("new.cu8", out=tmp_path), set(tmp_path.rglob("*"))
    with pytest.raises(InputError, match="--overwrite"):
        AttemptWithBases(tmp_path, RECEIVER_FILES, False, bases)
    AttemptWithBases(tmp_path, RECEIVER_FILES, True, bases).roll_back(keep=False)
    assert set(tmp_path.rglob("*")) == before and log.read_text() == "earlier"
    AttemptWithBases(tmp_path, RECEIVER_FILES, True, bases).commit()
    assert [path.name for path in (tmp_path / "bases").iterdir()] == ["new"]
