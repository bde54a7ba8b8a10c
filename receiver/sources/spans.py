"""Turns a layout's segments into runs of bytes, and the gaps between them."""

import math
from dataclasses import dataclass

from orbcore.errors import InputError
from orbcore.timescale import NS_PER_S
from receiver.sources.layout import Layout, Segment

MAX_LOST_S = 86_400
_TIME_TOLERANCE_S = 1e-3


@dataclass(frozen=True)
class Span:
    first_byte: int
    size_bytes: float  # Infinite for a pipe.
    lost_before: int = 0  # Samples.
    estimated: bool = False  # Whether that count is.


def plan_spans(layout: Layout, sample_bytes: int, rate_hz: float, file_bytes: float) -> list[Span]:
    """Segments past the end of the file, and those on another frequency, are left out."""
    end = min(file_bytes, math.inf if layout.end_byte is None else layout.end_byte) - layout.trailing_bytes
    segments, spans = layout.segments, []
    headers = lost = passed_over = 0
    estimated = False
    for segment, following in zip(segments, [*segments[1:], None], strict=True):
        headers += segment.header_bytes
        first = layout.first_byte + headers + segment.first_sample * sample_bytes
        length = following.first_sample - segment.first_sample if following else math.inf
        if first >= end:
            break
        index = segment.first_sample - segments[0].first_sample + lost
        step, guessed = _step(layout, segment, index, rate_hz)
        lost, passed_over, estimated = lost + step, passed_over + step, estimated or guessed
        if lost > MAX_LOST_S * rate_hz:
            raise InputError(
                f"{layout.path} has over a day of gaps; split it at sample {segment.first_sample}"
            )
        size = min(length * sample_bytes, end - first)
        if segment.retuned:
            passed_over += int(size // sample_bytes)
        else:
            spans.append(Span(first, size, passed_over, estimated))
            passed_over, estimated = 0, False
    return spans


def _step(layout: Layout, segment: Segment, index: int, rate_hz: float) -> tuple[int, bool]:
    """How many samples are missing before a segment that would be at `index`, and whether that is a guess."""
    if segment.stream_index is not None:
        if segment.stream_index < index:
            raise InputError(f"{layout.path} goes back at sample {segment.first_sample}; split it there")
        return segment.stream_index - index, segment.estimated
    if segment.elapsed_ns is None:
        return 0, segment.estimated
    late_s = segment.elapsed_ns / NS_PER_S - index / rate_hz
    # Times in whole seconds may have been cut short.
    if abs(late_s) < (_TIME_TOLERANCE_S if segment.elapsed_ns % NS_PER_S else 1):
        return 0, segment.estimated
    return max(round(late_s * rate_hz), 0), True
