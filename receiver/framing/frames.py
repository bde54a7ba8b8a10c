"""Frame timing and a carrier's identity, from one clean sync packet or from many noisy ones."""

from typing import NamedTuple

import numpy as np

from orbcore.arrays import Floats
from orbcore.orbcomm.packets import SYNC_WORD, channel_from_byte, satellite_name
from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from receiver.framing.slots import SLOT_BITS, SlotReader

FRAME_SYMBOLS = SYMBOL_RATE_HZ

# The sync word as de-rotated symbols, from the one before it: a 0 changes the sign.
_SYNC_SYMBOLS = np.cumprod(
    [1, *(2.0 * np.unpackbits(np.array(list(SYNC_WORD), np.uint8), bitorder="little") - 1)]
)
_IDENTITY_BITS = np.r_[24:32, 40:48]  # The satellite and channel bytes.
_KEPT_SYMBOLS = 2 * FRAME_SYMBOLS
_SCORE_MEMORY = 0.8
_SCORE_THRESHOLD = 32.0  # A flawless sync word adds 24, and one at 35 dB-Hz about 13.
# Log-likelihood ratios of a bit. One frame is never believed without its checksum.
_CERTAIN, _MOST_UNCHECKED, _MOST_CHECKED, _MOST_IN_ALL = 12.0, 7.0, 20.0, 25.0


class Identity(NamedTuple):
    satellite: str
    channel: int


class Framer:
    """Takes de-rotated symbols as log-likelihood ratios. Bit k is the step from symbol k - 1 to symbol k."""

    def __init__(self) -> None:
        self.frame_start: int | None = None  # The index of a frame's first symbol, modulo the frame.
        self.seen_at = -1  # The index at which frame_start was last borne out.
        self.identity: Identity | None = None
        self.count = 0  # Symbols so far.
        self._slots = SlotReader()
        self._recent = np.zeros(_KEPT_SYMBOLS, np.float32)
        self._scores = np.zeros(FRAME_SYMBOLS)
        self._scored_to = 0
        self._evidence = np.zeros(len(_IDENTITY_BITS))

    def push(self, symbols: Floats, last: bool = False) -> list[tuple[int, bytes]]:
        """The good packets that these symbols complete, each after the index of its first symbol."""
        self._recent = np.concatenate([self._recent[len(symbols) :], symbols])
        self.count += len(symbols)
        signs = self._recent[-len(symbols) - 1 :] > 0
        packets = self._slots.read(signs[1:] == signs[:-1], last)
        for index, packet in packets:
            if packet.startswith(SYNC_WORD):
                self._take_sync(index, _MOST_CHECKED)
                self._scored_to = index + SLOT_BITS
                self._scores[:] = 0
                self._scores[index % FRAME_SYMBOLS] = _SCORE_THRESHOLD
        # The slot reader has had its chance at this much of the stream.
        if self.count - self._scored_to >= FRAME_SYMBOLS + 5 * SLOT_BITS:
            self._correlate()
        return packets

    def doubt(self) -> None:
        """The signal broke, so what comes next may be shifted, or another satellite's."""
        self._scores[:] = 0

    def _correlate(self) -> None:
        """Look for the sync word in one more frame, adding to what the frames before it showed."""
        first, width = self._scored_to, len(_SYNC_SYMBOLS)
        self._scored_to += FRAME_SYMBOLS
        symbols = self._symbols(first - 1, FRAME_SYMBOLS + width - 1).astype(float)
        energy = np.correlate(symbols**2, np.ones(width)) + 1e-9
        match = np.roll(np.correlate(symbols, _SYNC_SYMBOLS) ** 2 / energy, first % FRAME_SYMBOLS)
        self._scores = _SCORE_MEMORY * self._scores + match - 1
        runner_up, best = np.argpartition(self._scores, -2)[-2:].tolist()
        if self._scores[best] > max(_SCORE_THRESHOLD, 1.5 * self._scores[runner_up]) and match[best] > 6:
            self._take_sync(first + (best - first) % FRAME_SYMBOLS, _MOST_UNCHECKED)

    def _take_sync(self, index: int, most: float) -> None:
        if self.frame_start != index % FRAME_SYMBOLS:
            self.frame_start, self.identity = index % FRAME_SYMBOLS, None
            self._evidence[:] = 0
        self.seen_at = index
        symbols = self._symbols(index - 1, SLOT_BITS)
        before, after = symbols[_IDENTITY_BITS], symbols[_IDENTITY_BITS + 1]
        bits = np.logaddexp(0, before + after) - np.logaddexp(before, after)
        if most == _MOST_CHECKED:  # The checksum is worth about this much.
            bits += np.sign(bits) * _CERTAIN / 2
        self._evidence = np.clip(self._evidence + np.clip(bits, -most, most), -_MOST_IN_ALL, _MOST_IN_ALL)
        satellite, channel = np.packbits(self._evidence > 0, bitorder="little").tolist()
        likeliest = Identity(satellite_name(satellite), channel_from_byte(channel))
        if np.abs(self._evidence).min() > _CERTAIN:
            self.identity = likeliest
        elif likeliest != self.identity:
            self.identity = None

    def _symbols(self, first: int, count: int) -> Floats:
        start = first - self.count + _KEPT_SYMBOLS
        return self._recent[start : start + count]
