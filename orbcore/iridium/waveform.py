"""The waveform of a burst on Iridium's simplex channels, which carry ring alerts and messaging.

    s(t) = sum over n of a[n] p((t - t0) / T - (n - TONE_SYMBOLS))

p is the root-raised-cosine pulse, T the symbol period, and t0 the burst's reference instant: the centre of
the unique word's first symbol. a is a plain tone, the unique word, and then differential QPSK.
"""

import numpy as np
from numpy.typing import ArrayLike

from orbcore.arrays import Floats, Ints, Samples

SYMBOL_RATE_HZ = 25_000
ROLL_OFF = 0.4
HALF_BANDWIDTH_HZ = SYMBOL_RATE_HZ * (1 + ROLL_OFF) / 2
TONE_SYMBOLS = 64
UNIQUE_WORD_TURNS = (0, 2, 2, 2, 2, 0, 0, 0, 2, 0, 0, 2)  # Quarter turns from the tone.
UNIQUE_WORD_BITS = "001100000011000011110011"  # The same, read as data, as gr-iridium logs it.
PREAMBLE_SYMBOLS = TONE_SYMBOLS + len(UNIQUE_WORD_TURNS)
MAX_DATA_SYMBOLS = 432

CHANNEL_SPACING_HZ = 1e6 / 24
RING_ALERT_CHANNEL = 246
MESSAGING_CHANNELS = (242, 243, 249, 250)
MAX_DOPPLER_HZ = 37_500.0  # At the horizon, with the Earth's turning and an aircraft's speed.
MAX_DOPPLER_RATE_HZPS = 400.0  # At the zenith.
MAX_CLOCK_ERROR = 60e-6  # Of a cheap dongle's crystal.
MAX_OFFSET_HZ = MAX_DOPPLER_HZ + MAX_CLOCK_ERROR * 1626.3e6  # Of a received burst from its channel.

QUARTER_TURNS = np.array([1, 1j, -1, -1j], np.complex64)
_STEP_OF_PAIR = np.array([0, 3, 1, 2])  # Quarter turns for the bits 00, 01, 10 and 11.
_PAIR_OF_STEP = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.uint8)


def channel_hz(channel: int) -> float:
    return 1616e6 + (channel + 0.5) * CHANNEL_SPACING_HZ


def bits_of(text: str) -> Ints:
    """From a string of 0 and 1."""
    return np.frombuffer(text.encode(), np.uint8) - np.uint8(ord("0"))


def steps_of_bits(bits: Ints) -> Ints:
    """The quarter turns from each symbol to the next. The last axis halves."""
    return _STEP_OF_PAIR[2 * bits[..., 0::2] + bits[..., 1::2]]


def bits_of_steps(steps: Ints) -> Ints:
    return _PAIR_OF_STEP[steps % 4].ravel()


def burst_symbols(data_bits: Ints) -> Samples:
    """The symbols a[n] of a whole burst, given the bits that follow its unique word."""
    data = UNIQUE_WORD_TURNS[-1] + np.cumsum(steps_of_bits(data_bits))
    return QUARTER_TURNS[np.concatenate([np.zeros(TONE_SYMBOLS, int), UNIQUE_WORD_TURNS, data]) % 4]


def pulse(time_symbols: ArrayLike) -> Floats:
    """p, whose energy is one symbol period: the symbols a[n] give a burst of unit power."""
    time = np.asarray(time_symbols, float)
    return (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * time) + ROLL_OFF * (
        np.sinc(ROLL_OFF * time + 0.25) * np.cos(np.pi * (time + 0.25))
        + np.sinc(ROLL_OFF * time - 0.25) * np.cos(np.pi * (time - 0.25))
    )


def pulse_spectrum(frequency_hz: ArrayLike) -> Floats:
    """The Fourier transform of p, over its value at zero."""
    excess = (np.abs(frequency_hz) / SYMBOL_RATE_HZ - (1 - ROLL_OFF) / 2) / ROLL_OFF
    return np.cos(np.pi / 2 * np.clip(excess, 0, 1))
