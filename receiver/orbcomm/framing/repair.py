"""A packet's bytes from soft symbols, and their repair by the checksum.

Symbols are de-rotated, as log-likelihood ratios L. Bit k is 1 if symbol k has the sign of symbol k - 1, so a
wrong symbol spoils two neighbouring bits. Changing a set of symbols costs Σ|L| over it, and that pattern's
likelihood is exp(-cost) times that of no change. Repair is reliability-based decoding, as in Lin and
Costello, Error Control Coding, with an acceptance test in place of a code's distance.
"""

import math
from typing import Any

import numpy as np

from orbcore.arrays import Floats, Ints, kernel, vector_kernel
from orbcore.orbcomm.packets import SLOT_BYTES, SYNC_WORD, UNDOCUMENTED_TYPES, PacketType

KNOWN_TYPES = np.isin(np.arange(256), [*PacketType, *UNDOCUMENTED_TYPES])
EPHEMERIS, SYNC = int(PacketType.EPHEMERIS), int(PacketType.SYNC)
MARGIN_COST = 5.0  # How much dearer a second valid packet must be, to be ignored.
CERTAIN_LLR = 12.0  # Such a symbol is wrong six times in a million.

_SYNC_WORD = tuple(SYNC_WORD)
_FIRST_COST, _COST_STEP, _MAX_COST = 5.0, 3.5, 15.5  # The search deepens in steps, as most repairs are cheap.
_MAX_TRIALS = 4000  # Of the checksum's 65,536 values. With more, a chance pass would be likely.
_HOPELESS = 7.0  # Minus the log of the chance that no symbol is wrong.
_CHANCE_OF_PASSING = 2.0**-15  # For an untried pattern. The checksum is a little weaker than its 16 bits.
_CHANCE_OF_NO_PACKET = 0.003
_MIN_ODDS, _MIN_ODDS_FOR_NAVIGATION = 50.0, 500.0  # The latter for sync and ephemeris packets.


@kernel
def byte_at(symbols: Floats, start: int) -> int:
    value = 0
    for i in range(8):
        same = (symbols[np.uint64(start + i)] > 0) == (symbols[np.uint64(start + i - 1)] > 0)  # No wrapping.
        value += 1 << i if same else 0
    return value


@kernel
def load_packet(symbols: Floats, start: int, length: int, data: Ints) -> int:
    """Fill in a packet's bytes, and give its two checksums in one number."""
    first = second = 0
    for i in range(length):
        data[i] = byte_at(symbols, start + 8 * i)
        first += data[i]
        second += first
    return (first & 255) + ((second & 255) << 16)


@kernel
def is_plausible(data: Ints, length: int) -> bool:
    if data[0] == SYNC and (data[1] != _SYNC_WORD[1] or data[2] != _SYNC_WORD[2]):
        return False
    return KNOWN_TYPES[data[0]] and (data[0] == EPHEMERIS) == (length > SLOT_BYTES)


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
def count_uncertain(symbols: Floats, limit: float) -> int:
    count = 0
    for i in range(len(symbols)):
        count += abs(symbols[i]) < limit
    return count


@kernel
def repair_packet(symbols: Floats, data: Ints, length: int, sums: int) -> int:
    """Change `data` to the likeliest valid packet, if it is far likelier than all else.

    `symbols` starts with the one before the packet. Gives the number that were changed, or -1.
    Patterns are tried depth first, up to a cost that rises until one passes with no other close behind.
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
        best = valid = 1.0 if sums == 0 and is_plausible(data, length) else 0.0
        tried, trials, depth, i, chance, min_chance = 1.0, 0, 0, 0, 1.0, math.exp(-limit)
        while True:
            descend = i < count and chance * chances[i] > min_chance and trials < _MAX_TRIALS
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
                if sums == 0 and is_plausible(data, length):
                    valid += chance
                    if chance > best:
                        best, changed = chance, depth
                        for j in range(length):
                            best_data[j] = data[j]
        if best >= min_chance * math.exp(MARGIN_COST) * 0.999 or trials == _MAX_TRIALS or limit >= _MAX_COST:
            break
        limit = min(limit + _COST_STEP if best == 0 else MARGIN_COST - math.log(best), _MAX_COST)
    alternatives = valid - best + (everything * (1 + _CHANCE_OF_NO_PACKET) - tried) * _CHANCE_OF_PASSING
    navigation = changed > 0 and best_data[0] in (SYNC, EPHEMERIS)
    if best <= alternatives * (_MIN_ODDS_FOR_NAVIGATION if navigation else _MIN_ODDS):
        return -1
    if changed > 0 and length > SLOT_BYTES and KNOWN_TYPES[best_data[SLOT_BYTES]]:
        return -1  # Two short packets in a row come close to passing as a long one.
    for j in range(length):
        data[j] = best_data[j]
    return changed


@kernel
def sign_flipped(symbols: Floats, data: Ints, length: int, sums: int) -> bool:
    """One wrong bit among certain symbols: noise cannot do that, but a jump of half a cycle does."""
    if count_uncertain(symbols, CERTAIN_LLR / 2) > 1:
        return False
    for bit in range(8 * length):
        passes = _toggle(data, length, bit, sums) == 0 and is_plausible(data, length)
        _toggle(data, length, bit, sums)
        edge = symbols[0] if bit == 0 else symbols[-1] if bit == 8 * length - 1 else CERTAIN_LLR
        if passes and abs(edge) >= CERTAIN_LLR:
            return True
    return False


@kernel
def could_be(symbols: Floats, kind: int) -> bool:
    """Whether the symbols, from the one before a byte, could be made into it at a reasonable cost."""
    sign, against, total = 1.0, 0.0, 0.0
    for i in range(9):
        against += max(-sign * symbols[i], 0.0)
        total += abs(symbols[i])
        sign = sign if kind >> i & 1 else -sign
    return min(against, total - against) < CERTAIN_LLR
