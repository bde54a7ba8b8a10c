"""The rewinder's book-keeping, around a navigator that only notes what it is given."""

from types import SimpleNamespace

from navfilter.journal import Journal
from navfilter.out_of_sequence import OutOfSequenceBuffer
from orbcore.messages.navigation import Residual
from orbcore.timescale import NS_PER_S


class Noting:
    """An event is its second, and its kind."""

    def __init__(self):
        self.taken, self.reported_ns, self.filter = [], 0, SimpleNamespace(journal=Journal())

    def utc_ns(self, event):
        return round(event[0] * NS_PER_S)

    def starts_session(self, event):
        return event[1] == "start"

    def process(self, event):
        self.taken.append(event)
        self.filter.journal.record(Residual(kind="phase", station=event[1], value=0, sigma=1, accepted=True))
        return []


def push_with_a_late_sensor(rewinder, seconds):
    for second in seconds:
        rewinder.push((second, "rover"))
        rewinder.push((second - 0.5, "late"))


def test_late_events_are_still_taken_after_the_time_is_set_back():
    rewinder = OutOfSequenceBuffer(Noting(), 5, Journal())
    for start_s in (1000, 10):
        rewinder.push((start_s, "start"))
        push_with_a_late_sensor(rewinder, range(start_s + 1, start_s + 5))
    assert (11.5, "late") in rewinder.navigator.taken


def test_a_source_that_has_gone_leaves_no_residual_however_often_it_rewinds():
    rewinder = OutOfSequenceBuffer(Noting(), 5, Journal())
    rewinder.push((10, "start"))
    rewinder.push((10.2, "base"))
    push_with_a_late_sensor(rewinder, range(11, 20))
    assert {each.station for each in rewinder.navigator.filter.journal.take_residuals()} == {"rover", "late"}
