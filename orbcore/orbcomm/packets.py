"""The downlink's packets: their checksum, and the contents of the sync, ephemeris and channel types."""

from dataclasses import dataclass
from enum import IntEnum
from itertools import accumulate

from orbcore.arrays import Vector
from orbcore.signals import ORBCOMM
from orbcore.timescale import GPS_EPOCH_S, NS_PER_S, SECONDS_PER_WEEK

SLOT_BYTES = 12
SLOTS_PER_FRAME = 50
SYNC_WORD = bytes.fromhex("65a8f9")
UNDOCUMENTED_TYPES = (0x0A, 0x0B, 0x0D, 0x0E, 0x13, 0x18)  # Heard with good checksums.

_WORD_BITS = 20
_WORD_SCALES = (8_378_155.0,) * 3 + (7700.0,) * 3
POSITION_STEP_M = _WORD_SCALES[0] / 2 ** (_WORD_BITS - 1)
VELOCITY_STEP_MPS = _WORD_SCALES[3] / 2 ** (_WORD_BITS - 1)

_SECOND_GENERATION = range(103, 120)
_SECOND_GENERATION_OFFSET = 70


class PacketType(IntEnum):
    MESSAGE = 0x1A
    UPLINK_CHANNELS = 0x1B
    DOWNLINK_CHANNELS = 0x1C
    GATEWAY = 0x1D
    FILL = 0x1E
    EPHEMERIS = 0x1F
    MEAN_ELEMENTS = 0x22
    SYNC = 0x65


def packet_length(type_byte: int) -> int:
    return 2 * SLOT_BYTES if type_byte == PacketType.EPHEMERIS else SLOT_BYTES


def _fletcher_sums(data: bytes) -> tuple[int, int]:
    return sum(data) % 256, sum(accumulate(data)) % 256


def with_checksum(body: bytes) -> bytes:
    """Append the two bytes that bring both Fletcher sums to zero."""
    first, second = _fletcher_sums(body)
    return body + bytes([-(first + second) % 256, second])


def is_valid(packet: bytes) -> bool:
    """Whether length and checksum are right. All zeros pass the checksum, so they are refused by name."""
    return any(packet) and len(packet) == packet_length(packet[0]) and _fletcher_sums(packet) == (0, 0)


def satellite_name(satellite_id: int) -> str:
    """The flight model behind a broadcast id.

    Ids 33 to 41 once belonged to first-generation satellites too; they are read as second-generation.
    """
    number = satellite_id + _SECOND_GENERATION_OFFSET
    return f"{ORBCOMM.satellite_prefix}{number if number in _SECOND_GENERATION else satellite_id:02d}"


def satellite_id(name: str) -> int:
    number = int(name.removeprefix(ORBCOMM.satellite_prefix))
    return number - _SECOND_GENERATION_OFFSET if number in _SECOND_GENERATION else number


def channel_from_byte(low_byte: int) -> int:
    return low_byte + 256 if low_byte <= 0x40 else low_byte


def _unpack_words(data: bytes, bits: int, count: int) -> list[int]:
    packed = int.from_bytes(data, "little")
    return [packed >> (bits * i) & (2**bits - 1) for i in range(count)]


def _pack_words(words: list[int], bits: int, length: int) -> bytes:
    return sum(word << (bits * i) for i, word in enumerate(words)).to_bytes(length, "little")


@dataclass(frozen=True)
class SyncPacket:
    """Opens every frame."""

    satellite: str
    channel: int
    frame: int  # Counts seconds, from 0 to 15.

    @classmethod
    def decode(cls, packet: bytes) -> "SyncPacket":
        return cls(satellite_name(packet[3]), channel_from_byte(packet[5]), packet[6] >> 4)

    def encode(self) -> bytes:
        undocumented = 0x21  # As heard from FM114.
        fields = [satellite_id(self.satellite), undocumented, self.channel % 256, self.frame << 4]
        return with_checksum(SYNC_WORD + bytes(fields) + bytes(3))


@dataclass(frozen=True)
class EphemerisPacket:
    """The satellite's own state in ECEF. Its week and second count UTC, not GPS time."""

    satellite: str
    time_ns: int
    position_m: Vector
    velocity_mps: Vector

    @classmethod
    def decode(cls, packet: bytes) -> "EphemerisPacket":
        words = _unpack_words(packet[2:17], _WORD_BITS, 6)
        x, y, z, vx, vy, vz = (
            (word / 2 ** (_WORD_BITS - 1) - 1) * scale
            for word, scale in zip(words, _WORD_SCALES, strict=True)
        )
        second, week = int.from_bytes(packet[17:20], "little"), int.from_bytes(packet[20:22], "little")
        time_ns = (GPS_EPOCH_S + week * SECONDS_PER_WEEK + second) * NS_PER_S
        return cls(satellite_name(packet[1]), time_ns, (x, y, z), (vx, vy, vz))

    def encode(self) -> bytes:
        words = [
            round((value / scale + 1) * 2 ** (_WORD_BITS - 1))
            for value, scale in zip(self.position_m + self.velocity_mps, _WORD_SCALES, strict=True)
        ]
        if not all(0 <= word < 2**_WORD_BITS for word in words):
            raise ValueError("the state does not fit in an ephemeris packet")
        week, second = divmod(self.time_ns // NS_PER_S - GPS_EPOCH_S, SECONDS_PER_WEEK)
        head = bytes([PacketType.EPHEMERIS, satellite_id(self.satellite)])
        time = second.to_bytes(3, "little") + week.to_bytes(2, "little")
        return with_checksum(head + _pack_words(words, _WORD_BITS, 15) + time)


@dataclass(frozen=True)
class ChannelsPacket:
    """One part of the list of downlink channels in use."""

    count: int
    index: int
    channels: tuple[int, ...]  # Up to five.

    @classmethod
    def decode(cls, packet: bytes) -> "ChannelsPacket":
        channels = tuple(filter(None, _unpack_words(packet[2:10], 12, 5)))
        return cls(packet[1] >> 4, packet[1] & 0xF, channels)

    def encode(self) -> bytes:
        head = bytes([PacketType.DOWNLINK_CHANNELS, self.count << 4 | self.index])
        return with_checksum(head + _pack_words(list(self.channels), 12, 8))


def decode(packet: bytes) -> SyncPacket | EphemerisPacket | ChannelsPacket | None:
    """The contents of a valid packet, or None for the types that stay as bytes."""
    if packet.startswith(SYNC_WORD):
        return SyncPacket.decode(packet)
    if packet[0] == PacketType.EPHEMERIS:
        return EphemerisPacket.decode(packet)
    if packet[0] == PacketType.DOWNLINK_CHANNELS:
        return ChannelsPacket.decode(packet)
    return None
