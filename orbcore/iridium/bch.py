"""The extended BCH(32, 21) code of a ring alert, whose words differ in at least six bits.

A word is an integer: 21 data bits, 10 check bits and an even-parity bit, most significant first. The check
bits are the remainder of data x^10 by the generator.
"""

from functools import cache
from itertools import combinations

WORD_BITS, DATA_BITS = 32, 21
_CHECK_BITS = 10
_GENERATOR = 0b10010110111
_MAX_ERRORS = 2


def encode(data: int) -> int:
    remainder = data << _CHECK_BITS
    for shift in reversed(range(DATA_BITS)):
        if remainder >> (shift + _CHECK_BITS):
            remainder ^= _GENERATOR << shift
    word = data << _CHECK_BITS | remainder
    return word << 1 | word.bit_count() % 2


def data_of(word: int) -> int:
    return word >> (WORD_BITS - DATA_BITS)


def syndrome(word: int) -> int:
    """Eleven bits, which are linear in the word and zero for a word of the code."""
    return word ^ encode(data_of(word))


def errors_of(word_syndrome: int) -> int | None:
    """The bits to flip, if two or fewer make a word of the code."""
    return _error_patterns().get(word_syndrome)


@cache
def _error_patterns() -> dict[int, int]:
    singles = [1 << bit for bit in range(WORD_BITS)]
    patterns = (sum(bits) for count in range(_MAX_ERRORS + 1) for bits in combinations(singles, count))
    return {syndrome(pattern): pattern for pattern in patterns}
