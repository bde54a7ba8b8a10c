"""Record what a release offers and writes, for the tests beside this file to hold later versions to.

git archive COMMIT | tar x -C /tmp/release
PYTHONPATH=/tmp/release python tests/released/snapshot.py tests/released/COMMIT
"""

import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import msgspec
import surface
import zmq
from outputs import summary_of

import orbcore
from bridge.links.framing import frame
from bridge.packet import Packet, decode, encode
from orbcore.files.receiver_log import read_receiver_log
from orbcore.messages.base import End, Message
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.transport import Publisher
from orbnav.supervisor import orbnav_argv

RELEASE = Path(orbcore.__file__).parents[1]
SCENARIOS = Path(__file__).parent / "scenarios"


def orbnav(*arguments):
    return subprocess.Popen(orbnav_argv(*arguments))


def with_arguments(name):
    thing = surface.resolve(name)
    return " ".join([name, "<-", *surface.arguments(thing)]) if surface.is_called(thing) else name


def write_surface(folder):
    names = surface.public_names(RELEASE)
    lists = {
        "names": map(with_arguments, names),
        "flags": surface.flags(),
        "keys": surface.configuration_keys(),
    }
    for name, lines in lists.items():
        (folder / f"{name}.txt").write_text("".join(f"{line}\n" for line in lines))


def write_simulations(stored, scratch):
    """Of each scenario's output, only a summary is kept."""
    shutil.copytree(SCENARIOS, stored / "scenarios")
    for path in sorted(SCENARIOS.glob("*.toml")):
        assert orbnav("simulate", path, "--out", scratch / path.stem).wait() == 0
        summary = summary_of(scratch / path.stem)
        (stored / "scenarios" / f"{path.stem}.json").write_text(json.dumps(summary))


def write_runs(stored, log):
    """A receiver's log, and what a live navfilter makes of it."""
    shutil.copytree(log, stored / "receiver")
    with Publisher("*", subscribers=1) as publisher:
        navfilter = orbnav(
            *("navfilter", publisher.address, "--live", "--static", "--height", 20, "--time-sigma", 0.01),
            *("--tle", log / "elements.json", "--state", stored / "site.json", "--out", stored / "live"),
        )
        for message in read_receiver_log(log):
            publisher.send(message)
    assert navfilter.wait() == 0


def example_of(kind):
    """A value of a type, with every optional part filled in."""
    types = msgspec.inspect
    match kind:
        case types.StructType():
            return kind.cls(**{field.name: example_of(field.type) for field in kind.fields})
        case types.UnionType():
            return example_of(kind.types[0])
        case types.TupleType():
            return tuple(map(example_of, kind.item_types))
        case types.VarTupleType():
            return (example_of(kind.item_type),)
        case types.DictType():
            return {example_of(kind.key_type): example_of(kind.value_type)}
        case types.LiteralType():
            return kind.values[0]
    examples = {types.IntType: 7, types.FloatType: 2.5, types.StrType: "text", types.BoolType: True}
    return examples[type(kind)]


def write_messages(stored):
    """One of every kind, as it went over the wire."""
    kinds = [kind for kind in Message.__subclasses__() if kind is not End]
    with zmq.Context() as context, context.socket(zmq.SUB) as socket, Publisher("*", 1) as publisher:
        socket.subscribe(b"")
        socket.connect(publisher.address)
        wire = {}
        for kind in kinds:
            publisher.send(example_of(msgspec.inspect.type_info(kind)))
            wire[f"{kind.__module__}:{kind.__name__}"] = [part.decode() for part in socket.recv_multipart()]
        socket.close()
    (stored / "messages.json").write_text(json.dumps(wire, indent=1))


def write_bridge_packet(stored, log):
    epoch = next(each for each in read_receiver_log(log) if getattr(each, "ephemerides", ()))
    content = BaseEpoch(
        base="roof", session=3, position_ecef_m=(-2.48e6, -4.7e6, 3.51e6), position_sigma_m=0.5, epoch=epoch
    )
    packet = encode(Packet(content=content, sent_ms=1234, stream=1, sequence=9))
    (stored / "packet.bin").write_bytes(packet)
    (stored / "packet.json").write_bytes(msgspec.json.encode(decode(packet)))
    (stored / "signed-frame.bin").write_bytes(frame(packet, key=bytes(32)))


def main(folder):
    folder.mkdir(exist_ok=True)
    write_surface(folder)
    with tempfile.TemporaryDirectory() as name:
        scratch, stored = Path(name), Path(name, "stored")
        write_simulations(stored, scratch)
        write_runs(stored, scratch / "still")
        write_messages(stored)
        write_bridge_packet(stored, scratch / "still")
        shutil.copytree(RELEASE / "hw_configs", stored / "configs", ignore=shutil.ignore_patterns("systemd"))
        with tarfile.open(folder / "stored.tar.xz", "w:xz") as archive:
            archive.add(stored, ".", filter=lambda member: member.replace(uname="", gname="", deep=False))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
