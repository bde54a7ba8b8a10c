import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from navfilter.sensors.files import read_sensor_log
from navfilter.sensors.gpsd import GpsdDecoder
from navfilter.sensors.nmea import NmeaDecoder, checksum
from orbcore.errors import InputError
from orbcore.timescale import format_time, parse_time_ns

NOW_NS = parse_time_ns("2019-04-07T12:00:00")


def line(body):
    return f"${body}*{checksum(body.encode()):02X}\r\n".encode()


def gga(clock, quality=1, satellites=8, separation="22.0"):
    return line(f"GNGGA,{clock},3351.6000,S,15112.6000,E,{quality},{satellites},1.0,18.0,M,{separation},M,,")


def rmc(clock, date):
    return line(f"GNRMC,{clock},A,3351.6000,S,15112.6000,E,0.0,0.0,{date},,,A")


LOG = gga("235958") + rmc("235958", "311216") + gga("235959") + gga("235960") + gga("000000.50")


def test_a_fix_has_the_height_above_the_ellipsoid_and_the_stated_sigmas():
    errors = line("GNGST,115959,1.0,3.0,2.0,10.0,2.5,1.5,4.0")
    stated, modelled = NmeaDecoder().feed(errors + gga("120000") + gga("120009", separation=""), NOW_NS)
    assert (stated.lat_deg, stated.lon_deg, stated.height_m) == pytest.approx((-33.86, 151.21, 40.0))
    assert (stated.time_ns, stated.sigma_m, stated.vertical_sigma_m) == (NOW_NS, 2.5, 4.0)
    assert modelled.height_m == pytest.approx(18 + 22.4, abs=0.5)
    assert modelled.sigma_m == pytest.approx(5 / 2**0.5)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_log_crosses_midnight_and_a_leap_second(tmp_path, encoding):
    (path := tmp_path / "log.txt").write_bytes(LOG.decode().encode(encoding))
    assert [format_time(fix.time_ns, 1) for fix in read_sensor_log(path)] == [
        "2016-12-31T23:59:58.0Z",
        "2016-12-31T23:59:59.0Z",
        "2017-01-01T00:00:00.5Z",
    ]


def test_a_date_that_rolled_over_is_put_right():
    (fix,) = NmeaDecoder().feed(rmc("120000", "220899") + gga("120000"), NOW_NS - 10**11)
    assert fix.time_ns == NOW_NS


@pytest.mark.parametrize(
    "sentence",
    [gga("120000", 0), gga("120000", 6), gga("120000", 1, 2), gga("120000").replace(b"51.6", b"52.6")],
)
def test_what_is_not_a_sound_gnss_fix_is_left_out(sentence):
    assert NmeaDecoder().feed(sentence, NOW_NS) == []


def test_an_endless_line_takes_no_memory_and_hides_nothing():
    nmea, gpsd = NmeaDecoder(), GpsdDecoder()
    for decoder in (nmea, gpsd):
        for _ in range(20):
            decoder.feed(b"$GPGGA," + b"9" * 100_000, NOW_NS)
        assert len(decoder._rest) <= 1 << 16
    assert len(nmea.feed(gga("120000"), NOW_NS)) == len(gpsd.feed(b"\n" + report(), NOW_NS)) == 1


@settings(max_examples=50)
@given(st.binary(max_size=300), st.integers(1, 90))
def test_junk_between_sentences_and_the_size_of_reads_change_nothing(junk, size):
    data, decoder = LOG.replace(b"\n", b"\n" + junk), NmeaDecoder()
    fixes = [fix for at in range(0, len(data), size) for fix in decoder.feed(data[at : at + size])]
    assert fixes == NmeaDecoder().feed(LOG) != []


@settings(max_examples=200)
@given(
    st.sampled_from([gga("120000"), rmc("120000", "070419"), line("GPZDA,120000,07,04,2019,,")]),
    st.integers(1, 14),
    st.sampled_from(["", "nan", "inf", "-1", "1e999", "9" * 30, "N", "NS", "."])
    | st.text("0123456789.-", max_size=9),
)
def test_any_field_gives_a_sound_fix_or_none(sentence, index, text):
    fields = sentence[1:-5].decode().split(",")
    fields[index % len(fields)] = text
    for fix in NmeaDecoder().feed(line(",".join(fields)) + gga("120001"), NOW_NS):
        assert abs(fix.lat_deg) <= 90 and abs(fix.lon_deg) <= 180 and 0 < fix.sigma_m < float("inf")


def test_real_logs_agree_with_another_parser(shared_data):
    path = shared_data / "sensors" / "navibe.nmea"
    theirs = [NMEAReader.parse(text) for text in re.findall(r"\$GPGGA.*", path.read_text())]
    ours = list(read_sensor_log(path))
    assert len(ours) == len(theirs) == 39
    for fix, other in zip(ours, theirs, strict=True):
        assert format_time(fix.time_ns) == f"2010-02-13T{other.time}Z"
        assert (fix.lat_deg, fix.lon_deg, fix.height_m) == pytest.approx(
            (other.lat, other.lon, other.alt + other.sep), abs=1e-8
        )

    mixed = shared_data / "sensors" / "ublox-mixed.nmea"
    with pytest.raises(InputError, match="no date"):
        read_sensor_log(mixed)
    assert [fix.height_m for fix in read_sensor_log(mixed, NOW_NS)] == pytest.approx([113.9, 113.7])
    assert read_sensor_log(shared_data / "sensors" / "drive-imu.csv") is None


def report(**changes):
    fields = {"class": "TPV", "mode": 3, "time": "2019-04-07T12:00:00.000Z", "lat": -33.86, "lon": 151.21}
    return (
        json.dumps(fields | {"altHAE": 40.0, "epx": 4.0, "epy": 6.0, "epv": 9.0} | changes).encode() + b"\n"
    )


def test_gpsd_gives_sigmas_for_its_95_percent_and_never_our_own_fix():
    others = report(mode=2), report(status=5), report(device="tcp://localhost:10110"), b'{"class":"TPV",\n'
    fix, old = GpsdDecoder(10110).feed(b"".join((*others, report(), report(altHAE=None, alt=18.0))), NOW_NS)
    assert (fix.time_ns, fix.height_m, fix.sigma_m, fix.vertical_sigma_m) == (NOW_NS, 40.0, 3.0, 4.5)
    assert old.height_m == pytest.approx(18 + 22.4, abs=0.5)


@settings(max_examples=100)
@given(
    st.sampled_from(["time", "lat", "lon", "alt", "epx", "mode", "device"]),
    st.none() | st.text(max_size=20) | st.floats() | st.integers(),
)
def test_no_report_spoils_the_next(key, value):
    fixes = GpsdDecoder().feed(report(**{"altHAE": None, "alt": 1.0, key: value}) + report(), NOW_NS)
    assert fixes[-1].height_m == 40.0
