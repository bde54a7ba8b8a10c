import math
import random
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from bridge.links.framing import MAX_FRAME_BYTES, Deframer, frame
from bridge.packet import MAX_EPHEMERIDES, MAX_OBSERVABLES, MAX_PACKET_BYTES, Refused, decode, encode
from orbcore.messages.receiver import Observable
from tests.bridge.rig import spoil
from tests.bridge.samples import START_NS, packet

KEY = bytes(range(32))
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
    content = replace(
        full.content, fix_time_ns=START_NS, epoch=replace(full.content.epoch, ephemerides=orbits)
    )
    full = replace(full, content=content)
    assert decode(encode(full)) == full
    with pytest.raises(Refused, match="oversized"):
        encode(packet(7, ephemerides=MAX_EPHEMERIDES + 1))
    assert fault_of(bytes(MAX_PACKET_BYTES + 1)) == "oversized"


def test_version_1_never_changes():
    data = frame(encode(packet(7, ephemerides=1)), KEY)
    assert (len(data), zlib.adler32(data)) == (380, 2257677398)


def test_four_carriers_and_their_ephemerides_at_1_hz_fit_in_9600_baud():
    assert len(frame(encode(packet(0, ephemerides=4)), KEY)) * 10 < 0.7 * 9600


def test_a_packet_cut_short_or_grown_or_of_another_version_is_malformed():
    data = encode(packet(0, ephemerides=1))
    damaged = [*(data[:length] for length in range(len(data))), data + b"\0", b"\2" + data[1:]]
    assert {fault_of(each) for each in damaged} == {"malformed"}


@pytest.mark.parametrize(
    "change",
    [
        {"doppler_hz": math.nan},
        {"phase_cycles": math.inf},
        {"doppler_sigma_hz": 0.0},
        {"phase_sigma_cycles": None},
        {"pseudorange_sigma_m": -1.0},
        {"satellite": "\x1b[2J"},
    ],
)
def test_values_that_would_harm_a_filter_are_malformed(change):
    assert fault_of(encode(holding(replace(packet(0).content.epoch.observables[0], **change)))) == "malformed"


def test_any_damage_gives_a_refusal_or_a_packet_that_can_be_passed_on():
    chance, data, passed = random.Random(1), encode(packet(0, ephemerides=1)), 0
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
