"""Placing blocks in time, with made-up arrivals."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from receiver.gaps import Gap
from receiver.radios.arrival_rate import RateCheck
from receiver.radios.timeline import Timeline
from receiver.radios.wire import Block

RATE_HZ, LENGTH, SAMPLE_NS = 100_000, 2000, 10_000


def blocks(runs, stamped=False, jitter_ns=0, start=0):
    """A run is its blocks, and the samples lost in an overflow after it. A block holds its true place."""
    random, position, read = np.random.default_rng(1), start, 0
    for overflows, (count, lost) in enumerate(runs):
        for _ in range(count):
            arrival_ns = (position + LENGTH) * SAMPLE_NS + int(random.exponential(jitter_ns))
            yield Block(
                read, LENGTH, overflows, arrival_ns, position * SAMPLE_NS if stamped else None, position
            )
            position, read = position + LENGTH, read + LENGTH
        position += lost


def feed(timeline, stream):
    return [piece for block in stream for piece in timeline.push(block)]


def errors(pieces):
    position, found = 0, []
    for piece in pieces:
        if isinstance(piece, Block):
            found.append(position - piece.data)
        position += piece.length if isinstance(piece, Block) else piece.lost_samples or 0
    return np.array(found)


@given(st.lists(st.tuples(st.integers(1, 30), st.integers(2, 10**6)), min_size=1, max_size=6), st.booleans())
def test_every_block_keeps_its_place_and_only_estimates_end_in_doubt(runs, stamped):
    timeline = Timeline(RATE_HZ)
    pieces = [*feed(timeline, blocks(runs, stamped)), *timeline.flush()]
    assert errors(pieces).tolist() == [0] * sum(count for count, _ in runs)
    assert sum(isinstance(piece, Gap) and piece.lost_samples is None for piece in pieces) == (
        0 if stamped else len(runs) - 1
    )
    assert (timeline.overflows, timeline.lost_samples) == (len(runs) - 1, sum(lost for _, lost in runs[:-1]))


def test_late_arrivals_cost_an_estimate_far_less_than_their_mean():
    pieces = feed(Timeline(RATE_HZ), blocks([(100, 54_321), (100, 0)], jitter_ns=20e6))
    assert abs(errors(pieces)).max() * SAMPLE_NS < 5e6


def test_time_passes_while_the_radio_is_away_even_on_a_fast_host_clock():
    for host_lead_s in (0, 2.5):
        timeline = Timeline(RATE_HZ)
        pieces = feed(timeline, blocks([(50, 0)], stamped=True))
        for now_s in np.arange(1, 20 + host_lead_s, 0.1):
            pieces += timeline.wait(int(now_s * 1e9))
        assert timeline.position > 17 * RATE_HZ
        timeline.reopen(same_clock=True)
        pieces += feed(timeline, blocks([(200, 0)], stamped=True, start=20 * RATE_HZ))
        assert not errors(pieces).any() and timeline.position == 24 * RATE_HZ and timeline.overflows == 0


def test_another_rate_shows_in_the_arrivals_but_jitter_and_a_loss_do_not():
    def measured_hz(stream, stated_hz):
        check = RateCheck(stated_hz, 1.0, 0.05)
        return [check.push(block) or check.wrong_rate_hz for block in stream]

    lossy = (each._replace(overflows=0) for each in blocks([(200, 90_000), (300, 0)], jitter_ns=20e6))
    assert not any(measured_hz(lossy, RATE_HZ))
    for stated_hz in (0.4 * RATE_HZ, 1.1 * RATE_HZ):
        assert round(measured_hz(blocks([(200, 0)]), stated_hz)[-1]) == RATE_HZ


def test_timestamps_that_go_back_are_given_up():
    timeline = Timeline(RATE_HZ)
    stream = [each._replace(timestamp_ns=each.timestamp_ns % 10**9) for each in blocks([(99, 0)], True)]
    assert not errors(feed(timeline, stream)).any() and not timeline.stamps_trusted


def test_an_unreported_loss_shows_in_the_arrivals_but_a_drifting_crystal_does_not():
    lossy, drifting = Timeline(RATE_HZ), Timeline(RATE_HZ)
    feed(lossy, (each._replace(overflows=0) for each in blocks([(600, 40_000), (900, 0)], jitter_ns=5e6)))
    feed(
        drifting, (each._replace(arrival_ns=int(each.arrival_ns * 1.0002)) for each in blocks([(30_000, 0)]))
    )
    assert abs(lossy.slipped_s - 0.4) < 0.01 and drifting.slipped_s == 0
