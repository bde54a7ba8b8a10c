"""Turns a layout's segments into runs of bytes, and the gaps between them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

from orbcore.errors import InputError
from orbcore.timescale import NS_PER_S
from receiver.sources.layout import Layout, Segment

MAX_LOST_S = 86_400
# A computer stamps a capture when a buffer arrives, and a dongle's buffer lasts 128 ms. A loss that is
# shorter than this is left for the receiver to find in the satellites' frames.
_STAMP_JITTER_S = 0.15
_CRYSTAL_TOLERANCE = 1e-4  # How fast the count of samples may part from the computer's clock.
_NOTED_JITTER_S = 1e-3


@dataclass(frozen=True)
class Span:
    first_byte: int
    size_bytes: float  # Infinite for a pipe.
    lost_before: int = 0  # Samples.
    estimated: bool = False  # Whether that count is.


def plan_spans(layout: Layout, sample_bytes: int, rate_hz: float, file_bytes: float) -> list[Span]:
    return SpanPlan(layout, sample_bytes, rate_hz, file_bytes).spans


class SpanPlan:
    """Segments past the end of the file, and those at another frequency or rate, are left out."""

    def __init__(self, layout: Layout, sample_bytes: int, rate_hz: float, file_bytes: float) -> None:
        self.spans: list[Span] = []
        self._layout, self._rate_hz = layout, rate_hz
        self._left_out: list[tuple[Segment, float]] = []  # With their lengths in seconds.
        self._past_the_end = self._stamps_gone_back = 0
        self._jitter_s = self._clock_step_s = 0.0
        end = min(file_bytes, math.inf if layout.end_byte is None else layout.end_byte)
        self._plan(sample_bytes, end - layout.trailing_bytes)

    def notes(self) -> Iterator[str]:
        if skipped := self._layout.segments[0].first_sample:
            yield f"has {skipped:,} samples before its first capture, which are left out"
        if self._left_out:
            other, length_s = self._left_out[0][0], sum(length_s for _, length_s in self._left_out)
            change = f"changes its sample rate to {other.rate_ratio * self._rate_hz:,.0f} Hz"
            yield (
                f"{'was retuned' if other.retuned else change}, and {length_s:.1f} s in {len(self._left_out)}"
                " of its captures is left out for differing from the first; split it to use that"
            )
        if self._past_the_end:
            yield f"lacks its last {self._past_the_end} captures; check that it was copied in full"
        if self._stamps_gone_back:
            yield f"has {self._stamps_gone_back} captures whose time goes back; the count of samples is used"
        if self._jitter_s > _NOTED_JITTER_S:
            yield (
                f"has captures stamped up to {1e3 * self._jitter_s:,.0f} ms off the count of samples,"
                " which is taken as jitter and not as a gap"
            )

    def _plan(self, sample_bytes: int, end_byte: float) -> None:
        layout, segments = self._layout, self._layout.segments
        headers = lost = passed_over = 0
        estimated = False
        for number, (segment, following) in enumerate(zip(segments, [*segments[1:], None], strict=True)):
            headers += segment.header_bytes
            first = layout.first_byte + headers + segment.first_sample * sample_bytes
            length = following.first_sample - segment.first_sample if following else math.inf
            if first >= end_byte:
                self._past_the_end = len(segments) - number
                break
            index = segment.first_sample - segments[0].first_sample + lost
            step, guessed = self._step(segment, following, index)
            lost, passed_over, estimated = lost + step, passed_over + step, estimated or guessed
            size = min(length * sample_bytes, end_byte - first)
            if segment.retuned or segment.rate_ratio != 1:
                stored = int(size // sample_bytes)
                lasting = round(stored / segment.rate_ratio)
                lost, passed_over = lost + lasting - stored, passed_over + lasting
                estimated = estimated or segment.rate_ratio != 1
                self._left_out.append((segment, lasting / self._rate_hz))
            else:
                self.spans.append(Span(first, size, passed_over, estimated))
                passed_over, estimated = 0, False
            if lost > MAX_LOST_S * self._rate_hz:
                raise InputError(
                    f"{layout.path} has over a day of gaps; split it at sample {segment.first_sample}"
                )

    def _step(self, segment: Segment, following: Segment | None, index: int) -> tuple[int, bool]:
        """How many samples are missing before a segment that would be at `index`, and if that is a guess."""
        if segment.stream_index is not None and not any(
            each.rate_ratio != 1 for each, _ in self._left_out[-1:]
        ):
            if segment.stream_index < index:
                raise InputError(
                    f"{self._layout.path} goes back at sample {segment.first_sample}; split it there"
                )
            return segment.stream_index - index, segment.estimated
        if segment.elapsed_ns is None:
            return 0, segment.estimated
        stamped_s = late_s = self._late_s(segment.elapsed_ns, index)
        if following and following.elapsed_ns is not None:  # A true step shows in the next stamp too.
            length = (following.first_sample - segment.first_sample) / segment.rate_ratio
            late_s = median((0.0, late_s, self._late_s(following.elapsed_ns, index + length)))
        jitter_s = _STAMP_JITTER_S if segment.elapsed_ns % NS_PER_S else 1.0  # Whole seconds were cut short.
        if abs(late_s) < jitter_s + _CRYSTAL_TOLERANCE * index / self._rate_hz:
            self._jitter_s = max(self._jitter_s, abs(stamped_s))
            return 0, segment.estimated
        if late_s < 0:
            self._stamps_gone_back += 1
            self._clock_step_s += late_s
        return max(round(late_s * self._rate_hz), 0), True

    def _late_s(self, elapsed_ns: int, index: float) -> float:
        return elapsed_ns / NS_PER_S - self._clock_step_s - index / self._rate_hz
