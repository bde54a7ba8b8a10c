"""Soft decisions on the header: a list of likely words for each of the three, and then the likeliest whole.

The lists are Chase's second algorithm on the differentially detected bits. A wrong symbol spoils two steps,
which lie in different words, so each combination is modulated again and scored on the symbols themselves.
"""

import math

import numpy as np

from orbcore.arrays import Floats, Ints, Samples
from orbcore.iridium import bch
from orbcore.iridium.ring_alert import BIT_ORDER, HEADER_SYMBOLS, HEADER_WORDS, Header
from orbcore.iridium.waveform import QUARTER_TURNS, UNIQUE_WORD_TURNS, steps_of_bits

_CHASE_BITS = 6  # The least certain of a word, which are tried both ways.
_LIST_WORDS = 5
_PLAUSIBLE_HEADER_BITS = 50  # Of the 63, those that Header.plausible leaves free.
# A header must be a million times likelier than random symbols, which bounds the share of other bursts that
# pass as one, and ten thousand times likelier than any other on the list.
_MIN_LOG_ODDS, _MIN_LOG_MARGIN = math.log(1e6), math.log(1e4)
_MAX_SYMBOL_LOG_ODDS = 9.0  # An impulse can make a symbol both wrong and certain.

_BIT_SHIFTS = np.arange(bch.WORD_BITS)[::-1]
_BIT_SYNDROMES = np.array([bch.syndrome(1 << int(shift)) for shift in _BIT_SHIFTS])
_TRIALS = np.arange(1 << _CHASE_BITS)[:, None] >> np.arange(_CHASE_BITS) & 1
_ERRORS = np.array([bch.errors_of(each) for each in range(1 << bch.WORD_BITS - bch.DATA_BITS)], float)
_ERRORS = np.nan_to_num(_ERRORS, nan=-1).astype(np.int64)  # By syndrome; -1 if there are more than two.
_TURNS_AFTER = (np.arange(4) + np.arange(4)[:, None]) % 4  # [step, turn before]


def decode(symbols: Samples, amplitude: float, noise: float) -> Header | None:
    """From the header's symbols, with the carrier removed. `noise` is the variance of one."""
    log_likelihoods = 2 * amplitude / noise * (symbols[:, None] * QUARTER_TURNS.conj()).real
    log_likelihoods = np.maximum(
        log_likelihoods - log_likelihoods.max(axis=1)[:, None], -_MAX_SYMBOL_LOG_ODDS
    )
    chances = np.exp(log_likelihoods)
    chances /= chances.sum(axis=1)[:, None]  # [symbol, turn]
    lists = [_likely_words(each) for each in _bit_log_odds(chances)[BIT_ORDER]]
    if not all(map(len, lists)):
        return None

    first, second, third = (_turns_of(words, place) for place, words in enumerate(lists))
    turns = (UNIQUE_WORD_TURNS[-1] + first[:, None, None] + second[:, None] + third) & 3
    scores = np.log(chances).ravel()[turns + 4 * np.arange(HEADER_SYMBOLS)].sum(axis=-1)
    log_odds = scores + (2 * HEADER_SYMBOLS - _PLAUSIBLE_HEADER_BITS) * math.log(2)

    best: Header | None = None
    needed = _MIN_LOG_ODDS
    for index in np.argsort(-log_odds, axis=None):
        if log_odds.flat[index] < needed:
            break
        choices = np.unravel_index(index, log_odds.shape)
        header = Header.from_words([int(words[choice]) for words, choice in zip(lists, choices, strict=True)])
        if header.plausible:
            if best:
                return None
            best, needed = header, log_odds.flat[index] - _MIN_LOG_MARGIN
    return best


def _bit_log_odds(chances: Floats) -> Floats:
    """Of each bit's being 1, in the order sent. The steps 0 to 3 are the bits 00, 10, 11 and 01."""
    before = np.concatenate([np.eye(4)[[UNIQUE_WORD_TURNS[-1]]], chances[:-1]])
    s0, s1, s2, s3 = np.einsum("nk,nsk->sn", before, chances[:, _TURNS_AFTER])
    return np.log([(s1 + s2) / (s0 + s3), (s2 + s3) / (s0 + s1)]).T.ravel()


def _likely_words(log_odds: Floats) -> Ints:
    ones, certainty = log_odds > 0, np.abs(log_odds)
    weakest = np.argsort(certainty)[:_CHASE_BITS]
    syndromes = np.bitwise_xor.reduce(_TRIALS * _BIT_SYNDROMES[weakest], axis=1)
    errors = _ERRORS[syndromes ^ np.bitwise_xor.reduce(_BIT_SYNDROMES[ones])]
    flips = np.unique((errors ^ _TRIALS @ (1 << _BIT_SHIFTS[weakest]))[errors >= 0])
    costs = (flips[:, None] >> _BIT_SHIFTS & 1) @ certainty
    return flips[np.argsort(costs)[:_LIST_WORDS]] ^ ones @ (1 << _BIT_SHIFTS)


def _turns_of(words: Ints, place: int) -> Ints:
    """[word, symbol]: what each word adds to the phase. The three words' steps fall on different symbols."""
    bits = np.zeros((len(words), HEADER_WORDS * bch.WORD_BITS), np.int64)
    bits[:, BIT_ORDER[place]] = words[:, None] >> _BIT_SHIFTS & 1
    return np.cumsum(steps_of_bits(bits), axis=1)
