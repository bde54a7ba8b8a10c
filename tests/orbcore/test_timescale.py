import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbcore.timescale import GPS_EPOCH_S, NS_PER_S, format_time, julian_date, parse_time_ns, to_ns


@pytest.mark.parametrize(
    "text",
    [
        "2025-01-01T12:00:00.25Z",
        " 2025-01-01 12:00:00,250 UTC ",
        "2025-01-01t12:00:00.25z",
        "2025-01-01T12:00:00.2500000001",
        "2025-01-01T04:00:00.25-08:00",
        "1735732800.25",
    ],
)
def test_spellings_of_one_instant(text):
    assert parse_time_ns(text) == 1_735_732_800_250_000_000


@pytest.mark.parametrize("text", ["", "noon", "2025-13-01T00:00:00", "01/02/2025"])
def test_what_is_not_a_time_is_refused(text):
    with pytest.raises(ValueError):
        parse_time_ns(text)


@given(st.integers(-(10**18), 4 * 10**18))
def test_formatting_keeps_every_nanosecond(time_ns):
    assert parse_time_ns(format_time(time_ns, 9)) == time_ns


def test_formatting_cuts_and_never_rounds_up():
    assert format_time(GPS_EPOCH_S * NS_PER_S - 1) == "1980-01-05T23:59:59Z"
    assert format_time(GPS_EPOCH_S * NS_PER_S - 1, 2) == "1980-01-05T23:59:59.99Z"


def test_large_and_negative_seconds_convert_exactly():
    assert to_ns(1_735_732_800.125) == 1_735_732_800_125_000_000
    assert to_ns(-1.3) == -1_300_000_000


def test_julian_dates_keep_the_fraction_apart():
    day, fraction = julian_date(parse_time_ns("2000-01-01T12:00:00Z"), [0.0, 1e-6])
    assert day[0] + fraction[0] == 2_451_545.0
    assert (fraction[1] - fraction[0]) * 86_400 == pytest.approx(1e-6, rel=1e-4)
