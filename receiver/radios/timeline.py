"""Puts a radio's blocks on one count of samples, across overflows and reopenings.

Timestamps give the length of a gap exactly. Without them it is estimated from when blocks arrive, on a clock
that is never set. A block can only be late, so the least delayed ones are believed.
"""

import math
from collections.abc import Iterator

from orbcore.timescale import NS_PER_S
from receiver.gaps import Gap
from receiver.radios.wire import Block

SETTLE_S = 0.3  # Of samples, over which the delay is found after a break. Two of a dongle's buffers.
_WINDOW_NS = 5 * NS_PER_S  # Short enough for the oscillator's drift not to matter.
_SLIP_NS = NS_PER_S // 10
_FILL_MARGIN_S = 1.0
_STAMP_TOLERANCE = 1  # Samples.
_STAMP_LEAD_S = 60.0  # A timestamp that has run further ahead of the host than this is wrong.


class Timeline:
    def __init__(self, rate_hz: float) -> None:
        self.position = 0  # Samples given, and lost.
        self.origin_ns: int | None = None  # When sample zero was taken, on the steady clock, as first found.
        self.overflows = self.dropped_samples = self.lost_samples = 0
        self.slipped_s = 0.0  # How far arrivals have fallen behind with no loss reported.
        self.stamps_trusted = True
        self._rate_hz = rate_hz
        self._last: Block | None = None
        self._filled = 0  # Samples given up as lost since the last block.
        self._reopened = self._same_clock = False
        self._held: list[Block] = []  # Since a break of unknown length.
        self._window_end_ns = 0
        self._origins_ns = [math.inf, math.inf]  # The least in the window before, and in this one.

    def push(self, block: Block) -> Iterator[Block | Gap]:
        last, reopened = self._last, self._reopened
        self._last, self._reopened = block, False
        fresh = last is None or reopened
        overflows = block.overflows - (0 if last is None or reopened else last.overflows)
        dropped = block.first - (0 if last is None or reopened else last.first + last.length)
        self.overflows += overflows
        self.dropped_samples += dropped
        lost = self._stamped_loss(last, block) if last and (self._same_clock or not reopened) else None
        if lost is None and not (fresh or overflows):
            lost = dropped
        if lost != 0 or fresh:
            yield from self.flush()
        if lost is None or self._held:
            self._held.append(block)
            if sum(each.length for each in self._held) >= SETTLE_S * self._rate_hz:
                yield from self.flush()
            return
        self.overflows += lost > dropped and not (overflows or reopened)  # Only its timestamps told.
        if lost < self._filled:  # The host's clock ran ahead while the radio was away.
            self._filled -= lost + block.length
            return
        yield from self._lose(lost - self._filled)
        yield self._place(block)

    def flush(self) -> Iterator[Block | Gap]:
        """Give the blocks that were held, placed as well as their arrivals allow."""
        held, self._held = self._held, []
        if not held:
            return
        first_ns = min(each.arrival_ns - self._ns(each.first + each.length - held[0].first) for each in held)
        if self.origin_ns is None:
            self.origin_ns = first_ns
        else:
            yield from self._lose(self._position_at(first_ns) - self.position)
            yield Gap(None)
        self._origins_ns = [math.inf, math.inf]
        yield from map(self._place, held)

    def reopen(self, same_clock: bool) -> None:
        """The next block is from a new opening, whose timestamps may or may not carry on from the last."""
        self._reopened, self._same_clock = True, same_clock

    def wait(self, now_ns: int) -> Iterator[Block | Gap]:
        """While the radio is away, let time pass a second at a go, safely short of the next sample."""
        yield from self.flush()
        lost = self._position_at(now_ns) - self.position - round(_FILL_MARGIN_S * self._rate_hz)
        if lost >= self._rate_hz:
            self._filled += lost
            yield from self._lose(lost)

    def _stamped_loss(self, last: Block, block: Block) -> int | None:
        if not self.stamps_trusted or last.timestamp_ns is None or block.timestamp_ns is None:
            return None
        step_s = (block.timestamp_ns - last.timestamp_ns) / NS_PER_S
        lost = round(step_s * self._rate_hz) - last.length
        if (
            lost < -_STAMP_TOLERANCE
            or step_s > (block.arrival_ns - last.arrival_ns) / NS_PER_S + _STAMP_LEAD_S
        ):
            self.stamps_trusted = False
            return None
        return 0 if lost <= _STAMP_TOLERANCE else lost

    def _lose(self, samples: int) -> Iterator[Gap]:
        if samples > 0:
            self.position += samples
            self.lost_samples += samples
            yield Gap(samples)

    def _place(self, block: Block) -> Block:
        self.position += block.length
        self._filled = 0
        if block.arrival_ns >= self._window_end_ns:
            before_ns, latest_ns = self._origins_ns
            if _SLIP_NS < latest_ns - before_ns < math.inf:
                self.slipped_s += (latest_ns - before_ns) / NS_PER_S
            self._origins_ns, self._window_end_ns = [latest_ns, math.inf], block.arrival_ns + _WINDOW_NS
        self._origins_ns[1] = min(self._origins_ns[1], block.arrival_ns - self._ns(self.position))
        return block

    def _position_at(self, steady_ns: int) -> int:
        return round((steady_ns - min(self._origins_ns)) / NS_PER_S * self._rate_hz)

    def _ns(self, samples: int) -> int:
        return round(samples / self._rate_hz * NS_PER_S)
