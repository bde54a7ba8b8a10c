"""Finds packets in a stream of bits, and finds them again after a slip."""

import numpy as np

from orbcore.arrays import Bools, Ints, kernel
from orbcore.orbcomm.packets import SLOT_BYTES, SYNC_WORD, UNDOCUMENTED_TYPES, PacketType

SLOT_BITS = 8 * SLOT_BYTES

_KNOWN_TYPES = np.isin(np.arange(256), [*PacketType, *UNDOCUMENTED_TYPES])
_EPHEMERIS, _SYNC = int(PacketType.EPHEMERIS), int(PacketType.SYNC)
_SYNC_WORD = tuple(SYNC_WORD)
_HUNT_BITS = 4 * SLOT_BITS  # Any offset, then two packets of which one may be an ephemeris.
_UNALIGNED, _AFTER_BAD, _AFTER_GOOD = range(3)


class SlotReader:
    """The checksum is too weak to try at every bit, so packets are read on a grid of slots.

    Only a sync packet, or two good packets in a row, can set the grid or move it.
    """

    def __init__(self) -> None:
        self._bits = np.empty(0, np.bool_)
        self._first = 0  # The index in the stream of the first bit kept.
        self._state = _UNALIGNED

    def read(self, bits: Bools, last: bool = False) -> list[tuple[int, bytes]]:
        """Each good packet, after the index of its first bit. `last` says that no more bits will come."""
        self._bits = np.concatenate([self._bits, bits])
        most = len(self._bits) // SLOT_BITS + 1
        places, data = np.empty((most, 2), np.int64), np.empty((most, 2 * SLOT_BYTES), np.uint8)
        count, used, self._state = _scan(self._bits, self._state, last, places, data)
        packets = [
            (self._first + start, data[row, :length].tobytes())
            for row, (start, length) in enumerate(places[:count].tolist())
        ]
        self._bits = self._bits[used:]
        self._first += used
        return packets


@kernel
def _length_at(octets: Ints, start: int) -> int:
    """The length in bytes of the good packet that starts at a bit, or 0."""
    if start >= len(octets):
        return 0
    kind = octets[start]
    length = 2 * SLOT_BYTES if kind == _EPHEMERIS else SLOT_BYTES
    if start + 8 * length - 8 >= len(octets) or kind == 0:
        return 0
    if kind == _SYNC and (octets[start + 8] != _SYNC_WORD[1] or octets[start + 16] != _SYNC_WORD[2]):
        return 0
    first = second = 0
    for i in range(length):
        first += octets[start + 8 * i]
        second += first
    return length if first % 256 == 0 and second % 256 == 0 else 0


@kernel
def _scan(bits: Bools, state: int, last: bool, places: Ints, data: Ints) -> tuple[int, int, int]:
    octets = np.empty(max(len(bits) - 7, 0), np.int64)  # The byte that starts at each bit.
    value = 0
    for i in range(len(bits)):
        value = value >> 1 | (128 if bits[i] else 0)
        if i >= 7:
            octets[i - 7] = value
    count = start = 0
    while start + SLOT_BITS <= len(bits):
        expected = state == _AFTER_GOOD or (state == _AFTER_BAD and _KNOWN_TYPES[octets[start]])
        length = _length_at(octets, start) if expected else 0
        if length == 0:
            if start + _HUNT_BITS > len(bits) and not last:
                break
            for moved in range(start, start + SLOT_BITS):
                found = _length_at(octets, moved)
                if not found or not _KNOWN_TYPES[octets[moved]]:
                    continue
                if octets[moved] == _SYNC or _length_at(octets, moved + 8 * found):
                    start, length = moved, found
                    break
        if length == 0:
            state = min(state, _AFTER_BAD)
            start += SLOT_BITS
            continue
        places[count, 0], places[count, 1] = start, length
        for i in range(length):
            data[count, i] = octets[start + 8 * i]
        count += 1
        state = _AFTER_GOOD
        start += 8 * length
    return count, start, state
