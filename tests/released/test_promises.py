"""What a release offered still works, and what it stored still opens. snapshot.py recorded both."""

import json
import tarfile
import threading
from pathlib import Path

import msgspec
import numpy as np
import pytest
import zmq

from bridge.links.framing import Deframer
from bridge.packet import decode
from navfilter import service
from navfilter.inputs.sources import Sources
from navfilter.outputs.run_files import read_manifest
from navfilter.outputs.saved_site import resumed
from navfilter.settings import Settings
from orbcore.files.receiver_log import read_receiver_log
from orbcore.files.records import read_records
from orbcore.files.solution_table import read_solutions
from orbcore.frames import ecef_from_geodetic
from orbcore.messages.navigation import Diagnostics
from orbcore.messages.transport import Subscriber
from orbnav.config import load_config
from simulator.files.outputs import write_scene
from simulator.files.scenarios import read_scenario
from simulator.scene import Scene
from tests.released import surface
from tests.released.outputs import differences, summary_of

RELEASE = Path(__file__).parent / "258c8da"


def listed(name):
    return (RELEASE / f"{name}.txt").read_text().splitlines()


def as_json(record):
    return json.loads(msgspec.json.encode(record))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    with tarfile.open(RELEASE / "stored.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def test_every_name_imports_and_takes_the_same_arguments():
    broken = []
    for line in listed("names"):
        name, called, released = line.partition(" <-")
        try:
            current = surface.arguments(surface.resolve(name))
        except (ImportError, AttributeError):
            broken.append(f"{name} is gone; add it to orbcore/aliases.py")
        else:
            broken += [
                f"{name}: {fault}" for fault in surface.broken_calls(released.split(), current) if called
            ]
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(
    ("current", "faults"),
    [
        ("a b? =c? =d?", []),
        ("a? b? c? *", []),
        ("a b? =see?", ["c is gone"]),
        ("a b =c?", ["b has lost its default"]),
        ("a new? b? =c?", ["b has moved"]),
        ("a =b? =c?", ["b has moved"]),
        ("a b? =c? =d", ["d is new and has no default"]),
    ],
)
def test_what_counts_as_a_broken_call(current, faults):
    assert list(surface.broken_calls(["a", "b?", "=c?"], current.split())) == faults


def test_every_command_flag_and_configuration_key_is_there():
    assert not set(listed("flags")) - set(surface.flags())
    assert not set(listed("keys")) - set(surface.configuration_keys())


def test_configurations_load(stored):
    paths = sorted(stored.glob("configs/*.toml"))
    assert [load_config(path).role for path in paths] == ["base", "rover"] * 4


@pytest.mark.parametrize("name", ["still", "moving", "samples"])
def test_a_scenario_gives_what_it_gave(stored, tmp_path, name):
    path = stored / "scenarios" / f"{name}.toml"
    write_scene(Scene(read_scenario(path)), tmp_path)
    assert not list(differences(json.loads(path.with_suffix(".json").read_text()), summary_of(tmp_path)))


def test_a_receiver_log_reads_as_it_was_published(stored):
    published = list(map(json.loads, (stored / "live" / "inputs.jsonl").read_text().splitlines()))
    assert not list(differences(published, as_json(list(read_receiver_log(stored / "receiver")))))


def test_a_live_run_opens_and_runs_again(stored):
    run = stored / "live"
    assert len(list(read_records(run / "diagnostics.jsonl", Diagnostics))) > 10
    *_, last = read_solutions(run / "solution.csv")
    assert last.lat_deg == pytest.approx(read_manifest(run).outcome.solution.lat_deg, abs=1e-8)

    job = service.Job(Sources(), Settings()).from_live_run(run, keep_settings=False)
    fix = service.run(job, threading.Event()).solution
    error_m = ecef_from_geodetic(fix.lat_deg, fix.lon_deg, 20) - ecef_from_geodetic(33.643, -117.842, 20)
    assert fix.mode == "static"
    assert np.linalg.norm(error_m) < 3 * fix.horizontal_sigma_m < 30e3


def test_a_saved_site_resumes(stored):
    saved = json.loads((stored / "site.json").read_text())["solution"]
    settings = resumed(Settings(motion="static"), stored / "site.json")
    assert settings.start_geodetic == (saved["lat_deg"], saved["lon_deg"], saved["height_m"])


def test_every_message_is_understood_and_keeps_its_fields(stored, wait_until):
    wire = json.loads((stored / "messages.json").read_text())
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        with Subscriber(str(port), map(surface.resolve, wire)) as subscriber:
            socket.recv()  # Its subscription.
            for topic, payload in wire.values():
                socket.send_multipart([topic.encode(), payload.encode()])
                message = wait_until(subscriber.receive)
                assert not list(differences(json.loads(payload)["message"], as_json(message)))


def test_a_bridge_packet_decodes(stored):
    packet = (stored / "packet.bin").read_bytes()
    assert list(Deframer(key=bytes(32)).push((stored / "signed-frame.bin").read_bytes())) == [packet]
    assert not list(differences(json.loads((stored / "packet.json").read_text()), as_json(decode(packet))))
