import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbcore.orbcomm.packets import (
    POSITION_STEP_M,
    VELOCITY_STEP_MPS,
    ChannelsPacket,
    EphemerisPacket,
    SyncPacket,
    decode,
    is_valid,
    satellite_name,
    with_checksum,
)
from orbcore.orbcomm.signal import CHANNELS, channel_frequency_hz, likeliest_channel
from orbcore.timescale import NS_PER_S

channels = st.sampled_from(CHANNELS)
satellites = st.integers(1, 49).map(satellite_name)


def vectors(limit):
    return st.tuples(*[st.floats(-limit, limit)] * 3)


@given(satellites, channels, st.integers(0, 15))
def test_sync_round_trip(satellite, channel, frame):
    packet = SyncPacket(satellite, channel, frame)
    assert is_valid(packet.encode()) and decode(packet.encode()) == packet


@given(st.lists(channels, max_size=5))
def test_channels_round_trip(numbers):
    packet = ChannelsPacket(3, 1, tuple(numbers))
    assert is_valid(packet.encode()) and decode(packet.encode()) == packet


@given(satellites, st.integers(10**9, 3 * 10**9), vectors(8e6), vectors(7600))
def test_ephemeris_round_trip(satellite, second, position_m, velocity_mps):
    data = EphemerisPacket(satellite, second * NS_PER_S, position_m, velocity_mps).encode()
    packet = decode(data)
    assert is_valid(data) and (packet.satellite, packet.time_ns) == (satellite, second * NS_PER_S)
    assert packet.position_m == pytest.approx(position_m, abs=0.501 * POSITION_STEP_M)
    assert packet.velocity_mps == pytest.approx(velocity_mps, abs=0.501 * VELOCITY_STEP_MPS)


@given(st.binary(min_size=9, max_size=9), st.integers(0, 94))
def test_one_wrong_symbol_never_passes(body, bit):
    packet = with_checksum(b"\x1e" + body)
    assert is_valid(packet)
    assert not is_valid((int.from_bytes(packet, "little") ^ 3 << bit).to_bytes(12, "little"))


def test_zeros_are_no_packet():
    assert not is_valid(bytes(12))


def test_real_packets(shared_data):
    packets = [bytes.fromhex(line) for line in (shared_data / "fm114-packets.txt").read_text().split()]
    assert all(map(is_valid, packets))
    syncs = [each for each in map(decode, packets) if isinstance(each, SyncPacket)]
    assert {(each.satellite, channel_frequency_hz(each.channel)) for each in syncs} == {
        ("FM114", 137_287_500)
    }


@pytest.mark.parametrize(("heard_hz", "channel_hz"), [(137_297_000, 137_287_500), (137_400_900, 137_400_000)])
def test_a_known_channel_is_preferred_only_within_reach(heard_hz, channel_hz):
    assert channel_frequency_hz(likeliest_channel(heard_hz)) == channel_hz
