import math
import random
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from bridge.bursts import as_version_1
from bridge.links.framing import MAX_FRAME_BYTES, Deframer, frame
from bridge.packet import MAX_EPHEMERIDES, MAX_OBSERVABLES, MAX_PACKET_BYTES, Refused, decode, encode
from orbcore.messages.receiver import Observable
from tests.bridge.rig import spoil
from tests.bridge.samples import CARRIERS, START_NS, burst, packet

KEY = bytes(range(32))
WRITTEN_BY_258C8DA = bytes.fromhex(
    "0101000000000007000000bc0200000000000000a7b732c98f161800000080ceef42c10000008092ed51c100000000b2cf4a"
    "410000003fffffffffffffffff010104726f6f664cd72e080000000000441c450000803e8888287f3cdeb3410000003c0038"
    "03000000abaaaac6100c974100009643505205464d313134b245fb31c98f16180080fe08c98f16180000000040772bc10000"
    "000020d653c10000000030c14d419224499224c98a400000000000408fc0000000000070a74005464d313134"
)
few = settings(max_examples=50)
sigmas = st.floats(1e-6, 1e6)
payloads = st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd\x00\x01"), max_size=40).map(bytes) | st.binary()
observables = st.builds(
    Observable,
    time_ns=st.just(START_NS),
    frequency_hz=st.integers(1, 10**11),
    satellite=st.sampled_from([None, "FM114", "IRIDIUM 106", "S" * 32]),
    doppler_hz=st.floats(-16e3, 16e3),
    doppler_sigma_hz=sigmas,
    phase_cycles=st.none() | st.floats(-1e13, 1e13),
    phase_sigma_cycles=sigmas,
    ambiguity_cycles=st.sampled_from([0.25, 0.5, 1.0]),
    arc=st.integers(0, 2**32 - 1),
    pseudorange_m=st.none() | st.floats(0, 3e8),
    pseudorange_sigma_m=sigmas,
    cn0_dbhz=st.none() | st.floats(0, 120),
)


def holding(*rows):
    whole = packet(0)
    return replace(
        whole, content=replace(whole.content, epoch=replace(whole.content.epoch, observables=rows))
    )


def fault_of(data):
    with pytest.raises(Refused) as refusal:
        decode(data)
    return refusal.value.fault


def arrivals(data, key=None):
    return [getattr(each, "fault", each) for each in Deframer(key).push(data)]


@few
@given(observables)
def test_phase_and_range_arrive_exactly_and_the_rest_closely(sent):
    (got,) = decode(encode(holding(sent))).content.epoch.observables
    sigmas = ("doppler_sigma_hz", "phase_sigma_cycles", "pseudorange_sigma_m")
    rounded = {name: getattr(sent, name) for name in ("doppler_hz", "cn0_dbhz", *sigmas)}
    assert replace(got, **rounded) == sent
    assert got.doppler_hz == pytest.approx(sent.doppler_hz, abs=5e-4)
    assert got.cn0_dbhz == pytest.approx(sent.cn0_dbhz, abs=0.04)
    assert all(getattr(got, name) == pytest.approx(rounded[name], rel=1e-7) for name in sigmas)


def test_the_fullest_packet_fits_and_one_more_row_does_not():
    name = "n" * 32
    full = packet(7, name, carriers=[(name, 1)] * MAX_OBSERVABLES, ephemerides=MAX_EPHEMERIDES)
    orbits = tuple(replace(each, satellite=name) for each in full.content.epoch.ephemerides)
    row = replace(burst(START_NS), satellite=name, s4=0.25, beam_center_m=(4e3, 8e3, 6e6))
    fullest = replace(full.content.epoch, observables=(row,) * MAX_OBSERVABLES, ephemerides=orbits)
    content = replace(full.content, fix_time_ns=START_NS, epoch=fullest)
    full = replace(full, content=content)
    assert decode(encode(full)) == full
    with pytest.raises(Refused, match="oversized"):
        encode(packet(7, ephemerides=MAX_EPHEMERIDES + 1))
    assert fault_of(bytes(MAX_PACKET_BYTES + 1)) == "oversized"


def test_version_1_never_changes():
    data = frame(encode(packet(7, ephemerides=1)), KEY)
    assert (len(data), zlib.adler32(data)) == (380, 2257677398)


def test_the_first_releases_packets_open_and_can_still_be_sent():
    old = packet(7, carriers=CARRIERS[:1], ephemerides=1)
    assert decode(WRITTEN_BY_258C8DA) == old
    (carrier,) = old.content.epoch.observables
    epoch = replace(old.content.epoch, observables=(replace(carrier, s4=0.25), burst(carrier.time_ns - 5)))
    new = replace(old, content=replace(old.content, epoch=epoch))
    assert encode(new)[0] == 2 and decode(encode(new)) == new
    assert encode(as_version_1(new)) == WRITTEN_BY_258C8DA


def test_four_carriers_and_their_ephemerides_at_1_hz_fit_in_9600_baud():
    assert len(frame(encode(packet(0, ephemerides=4)), KEY)) * 10 < 0.7 * 9600


def test_a_packet_cut_short_or_grown_or_of_another_version_is_malformed():
    data = encode(packet(0, ephemerides=1, bursts=1))
    damaged = [
        *(data[:length] for length in range(len(data))),
        data + b"\0",
        b"\1" + data[1:],
        b"\3" + data[1:],
    ]
    assert {fault_of(each) for each in damaged} == {"malformed"}


@pytest.mark.parametrize(
    "change",
    [
        {"doppler_hz": math.nan},
        {"phase_cycles": math.inf},
        {"doppler_sigma_hz": 0.0},
        {"phase_sigma_cycles": None},
        {"pseudorange_sigma_m": -1.0},
        {"s4": math.nan},
        {"time_ns": START_NS + 1},
        {"satellite_position_m": (math.inf, 0.0, 0.0)},
        {"satellite": "\x1b[2J"},
    ],
)
def test_values_that_would_harm_a_filter_are_malformed(change):
    assert fault_of(encode(holding(replace(packet(0).content.epoch.observables[0], **change)))) == "malformed"


def test_any_damage_gives_a_refusal_or_a_packet_that_can_be_passed_on():
    chance, data, passed = random.Random(1), encode(packet(0, ephemerides=1, bursts=2)), 0
    for _ in range(2000):
        at, noise = chance.randrange(len(data)), chance.choice([chance.randbytes(4), b"\xff" * 8, bytes(8)])
        try:
            got = decode(data[:at] + noise + data[at + len(noise) :])
        except Refused:
            continue
        passed += 1
        assert decode(encode(got)) == got  # A NaN would differ from itself.
    assert 200 < passed < 1800


@few
@given(
    st.lists(st.tuples(st.binary(), payloads), max_size=5), st.integers(1, 50), st.sampled_from([None, KEY])
)
def test_frames_survive_noise_between_them_and_any_size_of_read(pieces, size, key):
    line = b"".join(noise + frame(payload, key) for noise, payload in pieces)
    deframer = Deframer(key)
    got = [each for at in range(0, len(line), size) for each in deframer.push(line[at : at + size])]
    assert [each for each in got if isinstance(each, bytes)] == [payload for _, payload in pieces]


def test_a_spoilt_frame_costs_only_itself():
    chance = random.Random(1)
    sent = [encode(packet(number)) for number in range(600)]
    line = b"".join(
        spoil(frame(each), chance) if number % 2 else frame(each) for number, each in enumerate(sent)
    )
    assert [each for each in arrivals(line) if each != "malformed"] == sent[::2]


def test_a_key_admits_only_what_was_signed_with_it():
    line = frame(b"plain") + frame(b"other", bytes(32)) + frame(b"ours", KEY)
    assert arrivals(line, KEY) == ["unauthenticated", "unauthenticated", b"ours"]
    assert arrivals(line) == [b"plain", b"other", b"ours"]


def test_an_endless_frame_is_refused_once_and_the_longest_real_one_is_not():
    longest = b"\xc0" * MAX_PACKET_BYTES
    assert arrivals(bytes(3 * MAX_FRAME_BYTES) + frame(longest, KEY), KEY) == ["oversized", longest]
