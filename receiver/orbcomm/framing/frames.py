"""Frame timing, from one clean sync packet or from many noisy ones."""

import numpy as np

from orbcore.arrays import Floats, kernel
from orbcore.orbcomm.packets import SYNC_WORD, satellite_name
from orbcore.orbcomm.signal import FRAME_SYMBOLS
from receiver.orbcomm.framing.identity import FIXED_SYMBOLS, SYNC_SIGNS, Identity, signs_of
from receiver.orbcomm.framing.slots import SLOT_BITS, Found, SlotReader

_KEPT_SYMBOLS = 10 * FRAME_SYMBOLS
# Log-likelihood ratios. A flawless sync word scores 16.6, one at 35 dB-Hz about 9, and one at 30 about 3.6.
_FOUND_SCORE, _LEAD_SCORE, _MAX_SCORE = 18.5, 7.0, 30.0
# Those of one symbol of one sync packet: without its checksum, repaired, and clean.
_MAX_UNCHECKED, _REPAIRED, _CLEAN = 6.0, 14.0, 25.0
_MAX_CORRELATED = 12.0  # One symbol that is surely wrong, as after an impulse, must not veto a sync word.
_MAX_CONTRARY = 1.2 * _MAX_UNCHECKED  # Against any symbol of the sync word: more than one frame can give.


class Framer:
    """Takes de-rotated symbols as log-likelihood ratios. Bit k is the step from symbol k - 1 to symbol k."""

    def __init__(self, received_hz: float, repair: bool = True) -> None:
        self.frame_start: int | None = None  # The index of a frame's first symbol, modulo the frame.
        self.seen_at = -1  # The index at which frame_start was last borne out.
        self.identity = Identity(received_hz)
        self.slots = SlotReader(repair)
        self.count = 0  # Symbols so far.
        self.packet_count = 0
        self._buffer = np.empty(_KEPT_SYMBOLS + 2 * FRAME_SYMBOLS, np.float32)
        self._first = 0  # The index of the first symbol in the buffer.
        self._scores = np.zeros(FRAME_SYMBOLS)
        self._scored_to = self._unused_from = 1
        self._last_header = b""

    def push(self, symbols: Floats, scale: float = 1.0, last: bool = False) -> list[Found]:
        """The good packets that these symbols, times `scale`, complete. At most a frame at a time."""
        used = self.count - self._first
        if used + len(symbols) > len(self._buffer):
            self._buffer[:_KEPT_SYMBOLS] = self._buffer[used - _KEPT_SYMBOLS : used]
            self._first, used = self.count - _KEPT_SYMBOLS, _KEPT_SYMBOLS
        _put_scaled(symbols, scale, self._buffer, used)
        self.count += len(symbols)
        packets = self.slots.read(self._buffer[: used + len(symbols)], self._first, last)
        self.packet_count += len(packets)
        for index, packet, repaired in packets:
            if packet[0] == SYNC_WORD[0]:
                self._take_sync(index, packet, repaired)
        # The slot reader has had its chance at this much of the stream.
        if self.count - self._scored_to >= FRAME_SYMBOLS + 3 * SLOT_BITS:
            self._correlate()
        return packets

    def doubt(self) -> None:
        """The signal broke, so what comes next may be shifted, or another satellite's."""
        self._scores[:] = 0
        self._scored_to = self._unused_from = max(self._scored_to, self.count - 3 * SLOT_BITS)

    def _take_sync(self, index: int, packet: bytes, repaired: bool) -> None:
        if index < self._unused_from - FRAME_SYMBOLS:
            return
        header = packet[: FIXED_SYMBOLS // 8]
        if self._confirm(index) or header != self._last_header or not self.identity.satellite:
            self.identity.add(signs_of(header) * (_REPAIRED if repaired else _CLEAN))
            self._last_header = header if self.identity.satellite == satellite_name(packet[3]) else b""
        self._scored_to = self._unused_from = max(self._scored_to, index + SLOT_BITS)
        self._scores[:] = 0
        self._scores[index % FRAME_SYMBOLS] = _MAX_SCORE

    def _correlate(self) -> None:
        """Look for the sync word in one more frame, adding to what the frames before it showed.

        With symbols L and the word's signs w, of either polarity, the log-likelihood ratio against random
        data is ln cosh(Σ w L / 2) - Σ ln cosh(L / 2). The second term is Massey's correction to a correlator.
        """
        first, width = self._scored_to, len(SYNC_SIGNS)
        self._scored_to += FRAME_SYMBOLS
        symbols = self._symbols(first - 1, FRAME_SYMBOLS + width - 1)
        halves = np.clip(symbols, -_MAX_CORRELATED, _MAX_CORRELATED).astype(float) / 2
        random = np.correlate(np.log(np.cosh(halves)), np.ones(width))
        scores = np.roll(np.log(np.cosh(np.correlate(halves, SYNC_SIGNS))) - random, first % FRAME_SYMBOLS)
        self._scores += scores
        self._scores = np.maximum(self._scores - max(self._scores.max() - _MAX_SCORE, 0), 0)
        runner_up, best = np.argpartition(self._scores, -2)[-2:].tolist()
        if self._scores[best] > max(_FOUND_SCORE, self._scores[runner_up] + _LEAD_SCORE) and scores[best] > 0:
            self._take_noisy_syncs(first + (best - first) % FRAME_SYMBOLS)

    def _take_noisy_syncs(self, latest: int) -> None:
        """Add up the sync packets that have not been used yet, each in the polarity of its sync word."""
        total = np.zeros(FIXED_SYMBOLS)
        for index in range(latest, max(self._unused_from, self._first + 1) - 1, -FRAME_SYMBOLS):
            symbols = np.clip(self._symbols(index - 1, FIXED_SYMBOLS), -_MAX_UNCHECKED, _MAX_UNCHECKED)
            total += symbols * np.tanh(symbols[: len(SYNC_SIGNS)] @ SYNC_SIGNS / 2)
        # Packets that are sent in every frame can hold something much like the sync word.
        if (total[: len(SYNC_SIGNS)] * SYNC_SIGNS).min() > -_MAX_CONTRARY:
            self._confirm(latest)
            self.identity.add(total)
            self.slots.align(latest)
            self._unused_from = latest + SLOT_BITS

    def _confirm(self, index: int) -> bool:
        """A frame starts here. Gives whether that is news."""
        self.seen_at = max(self.seen_at, index)
        if moved := self.frame_start != index % FRAME_SYMBOLS:
            self.frame_start = index % FRAME_SYMBOLS
            self.identity.forget()
        return moved

    def _symbols(self, first: int, count: int) -> Floats:
        return self._buffer[first - self._first : first - self._first + count]


@kernel
def _put_scaled(symbols: Floats, scale: float, buffer: Floats, start: int) -> None:
    """For so few, NumPy's call costs several times the work."""
    for i, symbol in enumerate(symbols[: len(buffer) - start]):
        buffer[np.uint64(start + i)] = symbol * np.float32(scale)
