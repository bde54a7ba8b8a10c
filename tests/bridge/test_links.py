"""Bridges as real processes, on loopback and pseudo-terminals."""

import itertools
import math

import pytest
import zmq
from msgspec.structs import replace

from bridge.keys import read_serial_key
from bridge.links.framing import Deframer, frame
from bridge.links.serial_line import SerialLine
from bridge.links.tcp import MAX_MESSAGE_BYTES
from bridge.packet import MAX_PACKET_BYTES, decode, encode
from orbcore.messages.sensors import GnssFix
from tests.bridge.rig import ANY_PORT
from tests.bridge.samples import START_NS, epoch, packet


def test_a_relay_joins_bases_and_rovers_and_outlives_them(rig):
    rig.keys("roof", "truck", "relay", "rover")
    roof = rig.base("--listen", ANY_PORT, "--key", "roof.key_secret", "--allow", "relay.key")
    radio = rig.terminal("radio")
    relay = rig.bridge(
        *("relay", "--key", "relay.key_secret", "--serial-key", "relay.serial_key", "--rate", 5),
        *("--base-connect", f"{roof.link(1).link}=roof.key"),
        *("--base-listen", ANY_PORT, "--base-allow", "truck.key"),
        *("--rover-listen", ANY_PORT, "--rover-allow", "rover.key", "--rover-serial", "radio"),
    )
    for_bases, for_rovers = (f"{relay.link(number).link}=relay.key" for number in (0, 2))
    gnss = rig.publisher()
    truck = rig.base(
        "--connect", for_bases, "--key", "truck.key_secret", name="truck", position=("--gnss", gnss.address)
    )
    rovers = [rig.bridge("rover", "--connect", for_rovers, "--key", "rover.key_secret") for _ in range(2)]
    gnss.send(GnssFix(time_ns=START_NS, lat_deg=33.7, lon_deg=-117.8, height_m=5, sigma_m=0.25))
    for rover in rovers:
        rover.greet(roof, epoch(0))
        assert rover.greet(truck, epoch(0), "truck").fix_time_ns == START_NS

    sent = [epoch(number, ephemerides=number % 2) for number in range(1, 11)]
    for each in sent:
        roof.receiver.send(each)
    for rover in rovers:
        session = rover.hear(sent[-1]).session
        got = [each.epoch for each in rover.epochs if each.base == "roof" and each.epoch.time_ns > START_NS]
        assert got == [
            replace(b, ephemerides=a.ephemerides) for a, b in zip(sent[::2], sent[1::2], strict=True)
        ]
    (by_radio,) = Deframer(read_serial_key(rig.folder / "relay.serial_key")).push(radio.read_frame())
    assert decode(by_radio).content.epoch == epoch(0)

    # The receiver starts again, and its first message is missed.
    roof.receiver.close()
    roof.receiver = rig.publisher(roof.receiver.address)
    roof.receiver.send(epoch(20))
    assert rovers[0].hear(epoch(20)).session != session

    # A rover's key does not make a base.
    truck.process.terminate()
    assert truck.process.wait() == 130
    rig.base("--connect", for_bases, "--key", "rover.key_secret")
    relay.link(0, lambda link: link.unauthenticated and not link.connected)


def test_a_bases_second_radio_is_a_base_of_its_own_whose_bursts_cross_a_thinned_link(rig):
    iridium = rig.publisher()
    place = "--radio-position", "l=33.65,-117.84,33"
    base = rig.base(f"l={iridium.address}", *place, "--listen", ANY_PORT, "--rate", 1)
    rover = rig.bridge("rover", "--connect", base.link(2).link)
    rover.link(0, lambda link: link.connected)
    first = rover.greet(base, epoch(0))
    sent = [epoch(number, carriers=(), bursts=1) for number in (500, 503, 504, 510)]
    for each in sent:
        iridium.send(each)
    second = rover.hear(sent[-1], "roof-l")
    assert [each.epoch for each in rover.epochs if each.base == "roof-l"] == sent
    assert math.dist(first.position_ecef_m, second.position_ecef_m) == pytest.approx(3)


def test_a_rover_that_was_refused_gets_in_once_it_is_allowed(rig):
    rig.keys("roof", "rover", "other")
    base = rig.base("--listen", ANY_PORT, "--key", "roof.key_secret", "--allow", "other.key")
    address = base.link(1).link
    rover = rig.bridge("rover", "--connect", f"{address}=roof.key", "--key", "rover.key_secret")
    keyless = rig.socket(zmq.SUB)
    keyless.subscribe(b"")
    keyless.connect(address)
    numbers = itertools.count()
    rover.until(
        lambda: rover.status.links and rover.status.links[0].unauthenticated,
        meanwhile=lambda: base.receiver.send(epoch(next(numbers))),
    )
    assert "check the keys" in rover.link().fault
    assert not rover.epochs and not keyless.poll(0)

    base.process.kill()
    base.process.wait()
    base = rig.base("--listen", address, "--key", "roof.key_secret", "--allow", rig.folder)
    assert rover.greet(base, epoch(0)).epoch == epoch(0)
    assert rover.link(0, lambda link: link.connected).fault is None


def test_bad_packets_are_counted_and_dropped_and_the_links_recover(rig):
    rig.keys("roof")
    key = read_serial_key(rig.folder / "roof.serial_key")
    base = rig.socket(zmq.XPUB)
    port = base.bind_to_random_port("tcp://127.0.0.1")
    serial = ("--serial", "radio", "--serial-key", "roof.serial_key")
    rover = rig.bridge("rover", "--connect", port, *serial, "--max-delay", 1000)
    rover.link()
    base.recv()
    first, late = encode(packet(0, sent_ms=10**7)), encode(packet(1, sent_ms=0))
    oversized = first + bytes(MAX_PACKET_BYTES), bytes(MAX_MESSAGE_BYTES + 1)
    for data in (first, first, late, first[:-1], b"", *oversized):
        base.send(data)
    while base.recv() != b"\x01":  # The last made the rover hang up, and it subscribes again.
        pass
    base.send(encode(packet(5, sent_ms=10**7)))
    rover.hear(epoch(5))

    assert "does not exist" in rover.link(1).fault
    for number in (6, 7):
        with rig.terminal("radio") as radio:
            rover.link(1, lambda link: link.connected)
            data = encode(packet(number, sent_ms=10**7))
            radio.write(frame(data, bytes(32)) + frame(data, key))
            rover.hear(epoch(number))
        rover.link(1, lambda link: not link.connected)

    assert [each.epoch for each in rover.epochs] == [epoch(number) for number in (0, 5, 6, 7)]
    (counts,) = rover.status.bases
    assert (counts.received, counts.lost, counts.stale, counts.replayed) == (4, 3, 1, 1)
    assert (counts.malformed, counts.oversized, counts.unauthenticated) == (1, 1, 2)
    assert rover.link().malformed == 2


def test_a_serial_line_has_no_room_for_more_than_it_can_carry(rig, monkeypatch):
    rig.terminal("radio")
    now_s = 1.0
    monkeypatch.setattr("bridge.links.serial_line.steady_s", lambda: now_s)
    line = SerialLine(str(rig.folder / "radio"), 9600, None)
    rig.callback(line.close)
    line.send(bytes(953))  # With its frame, a second's worth.
    assert not line.has_room()
    now_s = 2.0
    assert line.has_room()
