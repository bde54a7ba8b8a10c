"""Finds packets among soft symbols, repairs them, and finds them again after a slip.

Symbols are de-rotated, as log-likelihood ratios. Bit k is 1 if symbol k has the sign of symbol k - 1, so a
wrong symbol spoils two neighbouring bits. The kernels share a file because their cache follows one file.
"""

import math
from typing import Any

import numpy as np

from orbcore.arrays import Floats, Ints, kernel, vector_kernel
from orbcore.orbcomm.packets import SLOT_BYTES, SYNC_WORD, UNDOCUMENTED_TYPES, PacketType

SLOT_BITS = 8 * SLOT_BYTES

_KNOWN_TYPES = np.isin(np.arange(256), [*PacketType, *UNDOCUMENTED_TYPES])
_EPHEMERIS, _SYNC = int(PacketType.EPHEMERIS), int(PacketType.SYNC)
_SYNC_WORD = tuple(SYNC_WORD)

# Costs are sums of the log-likelihood ratios of the symbols changed.
_FIRST_COST, _COST_STEP, _MAX_COST = 5.0, 3.5, 15.5
_RIVAL_COST = 5.0  # How much dearer a second valid packet must be, to be ignored.
_MAX_TRIALS = 4000
_HOPELESS = 7.0  # Minus the log of the chance that no symbol is wrong.
_CHANCE_OF_PASSING = 2.0**-15  # For an untried pattern. The checksum is a little weaker than its 16 bits.
_CHANCE_OF_NO_PACKET = 0.003
_MIN_ODDS, _MIN_ODDS_FOR_NAVIGATION = 50.0, 500.0  # The latter for sync and ephemeris packets.
_CERTAIN = 12.0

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
            self._next = index - min((index - self._read_to) // SLOT_BITS, 50) * SLOT_BITS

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


@kernel
def _byte_at(symbols: Floats, start: int) -> int:
    value = 0
    for i in range(8):
        same = (symbols[np.uint64(start + i)] > 0) == (symbols[np.uint64(start + i - 1)] > 0)  # No wrapping.
        value += 1 << i if same else 0
    return value


@kernel
def _load(symbols: Floats, start: int, length: int, data: Ints) -> int:
    """Fill in a packet's bytes, and give its two checksums in one number."""
    first = second = 0
    for i in range(length):
        data[i] = _byte_at(symbols, start + 8 * i)
        first += data[i]
        second += first
    return (first & 255) + ((second & 255) << 16)


@kernel
def _is_plausible(data: Ints, length: int) -> bool:
    if data[0] == _SYNC and (data[1] != _SYNC_WORD[1] or data[2] != _SYNC_WORD[2]):
        return False
    return _KNOWN_TYPES[data[0]] and (data[0] == _EPHEMERIS) == (length > SLOT_BYTES)


@kernel
def _clean_length(symbols: Floats, start: int, data: Ints) -> int:
    """The length in bytes of the good packet of a known type that starts at a bit, or 0."""
    if start + SLOT_BITS > len(symbols):
        return 0
    kind = _byte_at(symbols, start)
    if not _KNOWN_TYPES[kind]:
        return 0
    length = 2 * SLOT_BYTES if kind == _EPHEMERIS else SLOT_BYTES
    if start + 8 * length > len(symbols) or _load(symbols, start, length, data):
        return 0
    return length if _is_plausible(data, length) else 0


@kernel
def _hunt(symbols: Floats, start: int, grid: int) -> int:
    """The first place off the grid with a sync packet or two good packets, or -1."""
    data = np.empty(2 * SLOT_BYTES, np.uint8)
    for place in range(start, len(symbols) - SLOT_BITS + 1):
        length = _clean_length(symbols, place, data)
        if length == 0 or (grid >= 0 and (place - grid) % SLOT_BITS == 0):
            continue
        if data[0] == _SYNC or _clean_length(symbols, place + 8 * length, data):
            return place
    return -1


@kernel
def _toggle(data: Ints, length: int, bit: int, sums: int) -> int:
    """Change a bit, if it is within the packet, and give the new checksums."""
    if bit < 0 or bit >= 8 * length:
        return sums
    before: Any = np.int64(data[bit >> 3])
    after = before ^ 1 << (bit & 7)
    data[bit >> 3] = after
    step = (after - before) & 255
    return (sums + step + (step * (length - (bit >> 3)) << 16)) & 0xFF00FF


@vector_kernel
def _count_doubtful(symbols: Floats, limit: float) -> int:
    count = 0
    for i in range(len(symbols)):
        count += abs(symbols[i]) < limit
    return count


@kernel
def _repair(symbols: Floats, data: Ints, length: int, sums: int) -> int:
    """Change `data` to the likeliest valid packet, if it is far likelier than all else.

    `symbols` starts with the one before the packet. Gives the number that were changed, or -1.
    Patterns are tried depth first, up to a cost that rises until one passes with no close rival.
    """
    places, costs = np.empty(len(symbols), np.int64), np.empty(len(symbols))
    count, everything = 0, 1.0  # The likelihood of all patterns together, where no change has 1.
    for place in range(len(symbols)):
        cost = abs(symbols[place])
        if cost < _MAX_COST:
            everything *= 1 + math.exp(-cost)
            i = count
            while i and costs[i - 1] > cost:
                places[i], costs[i] = places[i - 1], costs[i - 1]
                i -= 1
            places[i], costs[i] = place, cost
            count += 1
    if everything > math.exp(_HOPELESS):
        return -1
    chances = np.exp(-costs[:count])
    stack, best_data = np.empty(len(symbols), np.int64), data.copy()
    limit, changed = _FIRST_COST, 0
    while True:
        best = valid = 1.0 if sums == 0 and _is_plausible(data, length) else 0.0
        tried, trials, depth, i, chance, least = 1.0, 0, 0, 0, 1.0, math.exp(-limit)
        while True:
            descend = i < count and chance * chances[i] > least and trials < _MAX_TRIALS
            if descend:
                stack[depth] = i
                depth += 1
                chance *= chances[i]
            elif depth == 0:
                break
            else:
                depth -= 1
                i = stack[depth]
                chance /= chances[i]
            sums = _toggle(data, length, places[i], _toggle(data, length, places[i] - 1, sums))
            i += 1
            if descend:
                trials += 1
                tried += chance
                if sums == 0 and _is_plausible(data, length):
                    valid += chance
                    if chance > best:
                        best, changed = chance, depth
                        for j in range(length):
                            best_data[j] = data[j]
        if best >= least * math.exp(_RIVAL_COST) * 0.999 or trials == _MAX_TRIALS or limit >= _MAX_COST:
            break
        limit = min(limit + _COST_STEP if best == 0 else _RIVAL_COST - math.log(best), _MAX_COST)
    rivals = valid - best + (everything * (1 + _CHANCE_OF_NO_PACKET) - tried) * _CHANCE_OF_PASSING
    navigation = changed > 0 and best_data[0] in (_SYNC, _EPHEMERIS)
    if best <= rivals * (_MIN_ODDS_FOR_NAVIGATION if navigation else _MIN_ODDS):
        return -1
    if changed > 0 and length > SLOT_BYTES and _KNOWN_TYPES[best_data[SLOT_BYTES]]:
        return -1  # Two short packets in a row come close to passing as a long one.
    for j in range(length):
        data[j] = best_data[j]
    return changed


@kernel
def _sign_flipped(symbols: Floats, data: Ints, length: int, sums: int) -> bool:
    """One wrong bit among certain symbols: noise cannot do that, but a jump of half a cycle does."""
    if _count_doubtful(symbols, _CERTAIN / 2) > 1:
        return False
    for bit in range(8 * length):
        passes = _toggle(data, length, bit, sums) == 0 and _is_plausible(data, length)
        _toggle(data, length, bit, sums)
        edge = symbols[0] if bit == 0 else symbols[-1] if bit == 8 * length - 1 else _CERTAIN
        if passes and abs(edge) >= _CERTAIN:
            return True
    return False


@kernel
def _read_slots(
    symbols: Floats, start: int, good_to: int, last: bool, repair: bool, places: Ints, packets: Ints
) -> tuple[int, int, int]:
    """Gives the number of packets, the next slot, and the place of a change of sign or -1."""
    count, flip = 0, -1
    while start < 1:
        start += SLOT_BITS
    while start + SLOT_BITS <= len(symbols) and count < len(places):
        data, kind = packets[count], _byte_at(symbols, start)
        # A fill packet's type is one bit from that of an ephemeris, which is twice as long.
        unsure = repair and _count_doubtful(symbols[start - 1 : start + 8], _CERTAIN) > 0
        whole = start + 2 * SLOT_BITS <= len(symbols)
        if not (whole or last) and (kind == _EPHEMERIS or unsure):
            break
        changed = length = -1
        for attempt in range(2 if unsure else 1):
            length = 2 * SLOT_BYTES if (kind == _EPHEMERIS) != (attempt == 1) else SLOT_BYTES
            if length > SLOT_BYTES and not whole:
                continue
            sums, span = _load(symbols, start, length, data), symbols[start - 1 : start + 8 * length]
            clean = sums == 0 and _is_plausible(data, length)
            if clean and not (repair and _count_doubtful(span, _RIVAL_COST) > 1):
                changed = 0
            elif sums == 0 and start == good_to and attempt == 0 and kind and not _KNOWN_TYPES[kind]:
                changed = 0 if _count_doubtful(span[:9], _RIVAL_COST) == 0 else -1  # A type that is new.
            elif repair and (attempt == 0 or length == SLOT_BYTES or _could_be(span, _EPHEMERIS)):
                changed = _repair(span, data, length, sums)
            if changed >= 0:
                break
            if sums and start == good_to and _sign_flipped(span, data, length, sums):
                flip = start
        if changed < 0:
            start += SLOT_BITS
            continue
        places[count, 0], places[count, 1], places[count, 2] = start, length, changed
        count += 1
        start = good_to = start + 8 * length
    return count, start, flip


@kernel
def _could_be(symbols: Floats, kind: int) -> bool:
    """Whether the symbols, from the one before a byte, could be made into it at a reasonable cost."""
    sign, against, total = 1.0, 0.0, 0.0
    for i in range(9):
        against += max(-sign * symbols[i], 0.0)
        total += abs(symbols[i])
        sign = sign if kind >> i & 1 else -sign
    return min(against, total - against) < _CERTAIN
