"""Which satellite and channel a carrier is, from the symbols of its sync packets added together.

Each byte is a maximum a posteriori choice among 256: with the symbols' log-likelihood ratios L and a byte's
signs w, its log posterior is Σ w L / 2 plus its log prior.
"""

from functools import cache

import numpy as np

from orbcore.arrays import Floats
from orbcore.orbcomm.packets import SYNC_WORD, channel_from_byte, satellite_name
from orbcore.orbcomm.signal import KNOWN_DOWNLINKS_HZ, MAX_OFFSET_HZ, channel_frequency_hz

FIXED_SYMBOLS = 49  # From the one before a sync packet to the end of its channel byte.

_SATELLITE, _CHANNEL = slice(25, 33), slice(40, 49)
_MAX_EVIDENCE = 30.0
_CERTAIN_ODDS, _LIKELY_ODDS = 1e4, 20.0
# What is known shortens the wait, but evidence outweighs it: no prior is beyond _MAX_EVIDENCE.
_ON_ITS_KNOWN_CHANNEL, _KNOWN, _OUT_OF_REACH, _EXPECTED = 10.0, 30.0, 0.01, 300.0
_REACH_SLACK_HZ = 2000  # The Doppler moves on from where the carrier was found.
_NAMES = [satellite_name(byte) for byte in range(256)]
_CHANNELS_HZ = np.array([channel_frequency_hz(channel_from_byte(byte)) for byte in range(256)])


def signs_of(data: bytes) -> Floats:
    """The de-rotated symbols that carry these bytes, from the one before them. A 0 changes the sign."""
    return np.cumprod([1, *(2.0 * np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little") - 1)])


SYNC_SIGNS = signs_of(SYNC_WORD)


@cache
def _byte_signs() -> Floats:
    return np.array([signs_of(bytes([byte])) for byte in range(256)])


@cache
def _satellite_priors(frequency_hz: int | None) -> Floats:
    known = [KNOWN_DOWNLINKS_HZ.get(name, ()) for name in _NAMES]
    return np.log(
        [(_KNOWN if hz else 1) * (_ON_ITS_KNOWN_CHANNEL if frequency_hz in hz else 1) for hz in known]
    )


@cache
def _known_channels() -> Floats:
    return np.log(_KNOWN) * np.isin(_CHANNELS_HZ, list(KNOWN_DOWNLINKS_HZ.values()))


class Identity:
    """`received_hz` is where the carrier was found."""

    def __init__(self, received_hz: float) -> None:
        self.satellite: str | None = None
        self.frequency_hz: int | None = None  # Only when it is certain.
        self.likely_hz: int | None = None
        self.symbols = np.zeros(FIXED_SYMBOLS)  # Log-likelihood ratios, in the polarity of `signs_of`.
        out_of_reach = np.abs(_CHANNELS_HZ - received_hz) > MAX_OFFSET_HZ + _REACH_SLACK_HZ
        self._channel_priors = _known_channels() + np.log(_OUT_OF_REACH) * out_of_reach
        self._expected: tuple[str, int] | None = None

    def expect(self, satellite: str, frequency_hz: int) -> None:
        """Its Doppler is just that of this satellite's other carrier."""
        self._expected = satellite, frequency_hz

    def forget(self) -> None:
        self.satellite = self.frequency_hz = self.likely_hz = None
        self.symbols[:] = 0

    def add(self, symbols: Floats) -> None:
        self.symbols = np.clip(self.symbols + symbols, -_MAX_EVIDENCE, _MAX_EVIDENCE)
        signs = _byte_signs()
        # An undocumented byte lies between the two, so the channel's polarity is unknown.
        match = signs @ self.symbols[_CHANNEL] / 2
        channels = np.logaddexp(match, -match) + self._channel_priors
        if self._expected:
            channels += np.log(_EXPECTED) * (self._expected[1] == _CHANNELS_HZ)
        byte, odds = _likeliest(channels)
        self.likely_hz = int(_CHANNELS_HZ[byte]) if odds > _LIKELY_ODDS else None
        if odds > _CERTAIN_ODDS or self.likely_hz != self.frequency_hz:
            self.frequency_hz = self.likely_hz if odds > _CERTAIN_ODDS else None
        satellites = signs[:, 1:] @ self.symbols[_SATELLITE] * (SYNC_SIGNS[-1] / 2)
        satellites += _satellite_priors(self.likely_hz)
        if self._expected:
            satellites[_NAMES.index(self._expected[0])] += np.log(_EXPECTED)
        byte, odds = _likeliest(satellites)
        if odds > _CERTAIN_ODDS or _NAMES[byte] != self.satellite:
            self.satellite = _NAMES[byte] if odds > _CERTAIN_ODDS else None


def _likeliest(log_likelihoods: Floats) -> tuple[int, float]:
    """The best hypothesis, and its odds against all the others."""
    best = int(log_likelihoods.argmax())
    return best, 1 / max(float(np.exp(log_likelihoods - log_likelihoods[best]).sum()) - 1, 1e-12)
