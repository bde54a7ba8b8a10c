import pytest

from orbcore.gps_time import gps_week_time, undo_week_rollover
from orbcore.timescale import NS_PER_S, parse_time_ns


@pytest.mark.parametrize(
    ("utc", "week", "second"),
    [
        ("1980-01-06T00:00:00", 0, 0),
        ("2016-12-31T23:59:59", 1930, 16),
        ("2017-01-01T00:00:00", 1930, 18),  # A leap second lies between these two.
        ("2019-04-06T23:59:41", 2047, 604_799),
        ("2019-04-06T23:59:42", 2048, 0),  # Where ten bits roll over.
    ],
)
def test_weeks_and_leap_seconds(utc, week, second):
    assert gps_week_time(parse_time_ns(utc) + 5) == (week, second * NS_PER_S + 5)


def test_only_a_rollover_is_undone():
    now_ns = parse_time_ns("2019-04-07T12:00:00")
    assert undo_week_rollover(parse_time_ns("1999-08-22T12:00:00"), now_ns + 10**12) == now_ns
    assert undo_week_rollover(parse_time_ns("2001-01-01"), now_ns) == parse_time_ns("2001-01-01")
    assert undo_week_rollover(now_ns, parse_time_ns("1999-08-22T12:00:00")) == now_ns  # A host with no clock.
