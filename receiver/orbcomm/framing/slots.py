"""Finds packets among soft symbols, and finds them again after a slip. The symbols are as in repair.py."""

import numpy as np

from orbcore.arrays import Floats, Ints
from orbcore.orbcomm.packets import SLOT_BYTES, SLOTS_PER_FRAME
from receiver.kernels import folder_kernel
from receiver.orbcomm.framing.repair import (
    CERTAIN_LLR,
    EPHEMERIS,
    KNOWN_TYPES,
    MARGIN_COST,
    SYNC,
    byte_at,
    could_be,
    count_uncertain,
    is_plausible,
    load_packet,
    repair_packet,
    sign_flipped,
)

SLOT_BITS = 8 * SLOT_BYTES

Found = tuple[int, bytes, bool]  # The index of the first bit, the packet, and whether it was repaired.


class SlotReader:
    """The checksum is too weak to try at every bit, so packets are read on a grid of slots.

    Only a sync packet, or two good packets in a row, can set the grid or move it.
    """

    def __init__(self, repair: bool) -> None:
        self.slipped_at = -1  # The index from which the grid last moved.
        self.flipped_at = -1  # That of the last packet within which the carrier's sign changed.
        self._repair = repair
        self._next: int | None = None  # The next slot.
        self._read_to = 1  # The end of the last good packet.
        self._hunted_to = 1
        self._places, self._data = np.empty((64, 3), np.int64), np.empty((64, 2 * SLOT_BYTES), np.uint8)

    def read(self, symbols: Floats, first: int, last: bool = False) -> list[Found]:
        """The new packets, given recent symbols from index `first`. `last` says that no more will come."""
        found = self._read_grid(symbols, first, last)
        while self._next is None or self._next > self._read_to:
            start = max(self._hunted_to, self._read_to, first + 1) - first
            # A pair that is cut short by the end is tried again.
            self._hunted_to = first + len(symbols) - 3 * SLOT_BITS
            if (place := _hunt(symbols, start, -1 if self._next is None else (self._next - first))) < 0:
                break
            self.align(first + place)
            found += self._read_grid(symbols, first, last)
            self._hunted_to = first + place + 1
        return found

    def align(self, index: int) -> None:
        """A slot starts here. If that is news, go back for the packets that were passed over."""
        if self._next is None or (index - self._next) % SLOT_BITS:
            if self._next is not None:
                self.slipped_at = index
            self._next = index - min((index - self._read_to) // SLOT_BITS, SLOTS_PER_FRAME) * SLOT_BITS

    def _read_grid(self, symbols: Floats, first: int, last: bool) -> list[Found]:
        found: list[Found] = []
        count = len(self._places)
        while self._next is not None and count == len(self._places):
            count, end, flip = _read_slots(
                symbols, self._next - first, self._read_to - first, last, self._repair,
                self._places, self._data,
            )  # fmt: skip
            self._next = first + end
            if flip >= 0:
                self.flipped_at = first + flip
            if count:
                data, size = self._data[:count].tobytes(), 2 * SLOT_BYTES
                found += [
                    (first + start, data[size * row : size * row + length], changed > 0)
                    for row, (start, length, changed) in enumerate(self._places[:count].tolist())
                ]
                self._read_to = found[-1][0] + 8 * len(found[-1][1])
        return found


@folder_kernel
def _clean_length(symbols: Floats, start: int, data: Ints) -> int:
    """The length in bytes of the good packet of a known type that starts at a bit, or 0."""
    if start + SLOT_BITS > len(symbols):
        return 0
    kind = byte_at(symbols, start)
    if not KNOWN_TYPES[kind]:
        return 0
    length = 2 * SLOT_BYTES if kind == EPHEMERIS else SLOT_BYTES
    if start + 8 * length > len(symbols) or load_packet(symbols, start, length, data):
        return 0
    return length if is_plausible(data, length) else 0


@folder_kernel
def _hunt(symbols: Floats, start: int, grid: int) -> int:
    """The first place off the grid with a sync packet or two good packets, or -1."""
    data = np.empty(2 * SLOT_BYTES, np.uint8)
    for place in range(start, len(symbols) - SLOT_BITS + 1):
        length = _clean_length(symbols, place, data)
        if length == 0 or (grid >= 0 and (place - grid) % SLOT_BITS == 0):
            continue
        if data[0] == SYNC or _clean_length(symbols, place + 8 * length, data):
            return place
    return -1


@folder_kernel
def _read_slots(
    symbols: Floats, start: int, good_to: int, last: bool, repair: bool, places: Ints, packets: Ints
) -> tuple[int, int, int]:
    """Gives the number of packets, the next slot, and the place of a change of sign or -1."""
    count, flip = 0, -1
    while start < 1:
        start += SLOT_BITS
    while start + SLOT_BITS <= len(symbols) and count < len(places):
        data, kind = packets[count], byte_at(symbols, start)
        # A fill packet's type is one bit from that of an ephemeris, which is twice as long.
        unsure = repair and count_uncertain(symbols[start - 1 : start + 8], CERTAIN_LLR) > 0
        whole = start + 2 * SLOT_BITS <= len(symbols)
        if not (whole or last) and (kind == EPHEMERIS or unsure):
            break
        changed = length = -1
        for attempt in range(2 if unsure else 1):
            length = 2 * SLOT_BYTES if (kind == EPHEMERIS) != (attempt == 1) else SLOT_BYTES
            if length > SLOT_BYTES and not whole:
                continue
            sums, span = load_packet(symbols, start, length, data), symbols[start - 1 : start + 8 * length]
            clean = sums == 0 and is_plausible(data, length)
            if clean and not (repair and count_uncertain(span, MARGIN_COST) > 1):
                changed = 0
            elif sums == 0 and start == good_to and attempt == 0 and kind and not KNOWN_TYPES[kind]:
                changed = 0 if count_uncertain(span[:9], MARGIN_COST) == 0 else -1  # A type that is new.
            elif repair and (attempt == 0 or length == SLOT_BYTES or could_be(span, EPHEMERIS)):
                changed = repair_packet(span, data, length, sums)
            if changed >= 0:
                break
            if sums and start == good_to and sign_flipped(span, data, length, sums):
                flip = start
        if changed < 0:
            start += SLOT_BITS
            continue
        places[count, 0], places[count, 1], places[count, 2] = start, length, changed
        count += 1
        start = good_to = start + 8 * length
    return count, start, flip
