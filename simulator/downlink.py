"""What a simulated satellite sends: frames of packets, and the symbols that carry them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from orbcore.arrays import Samples
from orbcore.orbcomm.packets import (
    SLOT_BYTES,
    SLOTS_PER_FRAME,
    ChannelsPacket,
    EphemerisPacket,
    PacketType,
    SyncPacket,
    satellite_id,
    with_checksum,
)
from orbcore.orbcomm.signal import SYMBOL_RATE_HZ, nearest_channel

EPHEMERIS_INTERVAL_S = 4
EPHEMERIS_SLOT = 2

_QUARTER_TURNS = np.array([1, 1j, -1, -1j], np.complex64)


@dataclass(frozen=True)
class OrbcommDownlink:
    """SDPSK frames. Calling it gives the symbols of the frame that starts at a Unix second."""

    satellite: str
    frequency_hz: int
    ephemeris: Callable[[int], EphemerisPacket] | None = None  # For a Unix second.
    all_frequencies_hz: tuple[int, ...] = ()  # For the channel packet; this carrier alone by default.
    seed: int = 0

    def __call__(self, second: int) -> Samples:
        bits = np.unpackbits(np.frombuffer(b"".join(self.packets(second)), np.uint8), bitorder="little")
        return _QUARTER_TURNS[np.cumsum(2 * bits.astype(int) - 1) % 4]

    def packets(self, second: int) -> list[bytes]:
        channel = nearest_channel(self.frequency_hz)
        channels = tuple(map(nearest_channel, self.all_frequencies_hz[:5])) or (channel,)
        packets = [
            SyncPacket(self.satellite, channel, second % 16).encode(),
            ChannelsPacket(1, 0, channels).encode(),
        ]
        if self.ephemeris and second % EPHEMERIS_INTERVAL_S == 0:
            with suppress(ValueError):  # An orbit unlike Orbcomm's may not fit in the packet.
                packets.insert(EPHEMERIS_SLOT, self.ephemeris(second).encode())
        random = np.random.default_rng([self.seed, satellite_id(self.satellite), channel, second])
        free_slots = SLOTS_PER_FRAME - sum(map(len, packets)) // SLOT_BYTES
        packets += _fill(random, free_slots)
        # With an even count of ones a frame ends at the phase it began with, so it stands alone.
        while int.from_bytes(b"".join(packets)).bit_count() % 2:
            packets[-1:] = _fill(random, 1)
        return packets


def _fill(random: np.random.Generator, count: int) -> list[bytes]:
    bodies = random.integers(256, size=(count, SLOT_BYTES - 2), dtype=np.uint8)
    bodies[:, 0] = PacketType.FILL
    return [with_checksum(body.tobytes()) for body in bodies]


@dataclass(frozen=True)
class QpskDownlink:
    """Random QPSK on the diagonals, with no frames."""

    seed: int = 0

    def __call__(self, second: int) -> Samples:
        quarters = np.random.default_rng([self.seed, second]).integers(4, size=SYMBOL_RATE_HZ)
        return _QUARTER_TURNS[quarters] * np.complex64(np.exp(0.25j * np.pi))
