import json
import math
from contextlib import closing
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from pynmeagps import NMEAReader

from navfilter.consumers.mavlink import ENCODERS
from navfilter.consumers.nmea import nmea_cycle
from orbcore.files.solution_table import SolutionWriter
from orbcore.messages.navigation import Solution
from orbcore.timescale import parse_time_ns

FIX = Solution(
    time_ns=parse_time_ns("2019-04-06T23:59:42.2"),
    lat_deg=-33.86,
    lon_deg=151.21,
    height_m=40.0,
    sigma_enu_m=(30.0, 40.0, 10.0),
    velocity_enu_mps=(-3.0, 4.0, 1.0),
    velocity_sigma_enu_mps=(0.3, 0.4, 0.0),
    mode="stan",
    satellites=("FM109", "FM114"),
)
SEA_LEVEL_M = pytest.approx(40 - 22.4, abs=0.5)
NOT_FIXES = None, replace(FIX, trusted=False), replace(FIX, sigma_enu_m=(math.nan, 1.0, 1.0))


def parsed(solution):
    return [NMEAReader.parse(line) for line in nmea_cycle(solution).splitlines(keepends=True)]


def received(autopilot, solution):
    message = ENCODERS[autopilot](solution, 1, FIX.time_ns + 250_000_000)
    return message and mavlink.MAVLink(None).parse_char(message.pack(mavlink.MAVLink(None)))


def test_nmea_as_another_parser_reads_it():
    gga, gsa, rmc, gst = parsed(FIX)
    assert (gga.lat, gga.lon, gga.quality, gga.numSV, gga.alt) == (-33.86, 151.21, 1, 2, SEA_LEVEL_M)
    assert gga.alt + gga.sep == pytest.approx(40, abs=0.011)
    assert (gsa.navMode, gsa.HDOP, gsa.VDOP) == (3, 10, 2)
    assert (rmc.status, str(rmc.date), str(rmc.time)) == ("A", "2019-04-06", "23:59:42.200000")
    assert (rmc.spd, rmc.cog, rmc.posMode) == (9.72, 323.13, "A")
    assert (gst.stdLat, gst.stdLong, gst.stdAlt, gst.stdMajor, gst.orient) == (40, 30, 10, 40, 0)
    assert parsed(replace(FIX, sigma_enu_m=(5.0, 5.0, 1.0), east_north_correlation=-0.9))[3].orient == 135
    assert parsed(replace(FIX, mode="coasting"))[0].quality == 6


@settings(max_examples=60)
@given(
    st.floats(-90, 90) | st.just(9.9999999999), st.floats(-180, 180), st.floats(0, 1e6), st.floats(-999, 999)
)
def test_any_place_survives_and_no_error_is_understated(lat_deg, lon_deg, sigma_m, speed_mps):
    fix = replace(
        FIX,
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        sigma_enu_m=(sigma_m,) * 3,
        velocity_enu_mps=(speed_mps, 1.0, 0.0),
    )
    gga, _, rmc, gst = parsed(fix)
    assert (gga.lat, gga.lon) == pytest.approx((lat_deg, lon_deg), abs=2e-7)
    assert gst.stdLat >= max(sigma_m - 1e-9, 0.01) and 0 <= rmc.cog < 360
    assert received("ardupilot", fix).horiz_accuracy == pytest.approx(
        fix.horizontal_sigma_m, abs=1e-9, rel=1e-6
    )
    older = received("px4-hil", fix)
    assert older.fix_type == 1 or older.eph >= 100 * fix.horizontal_sigma_m


def test_each_autopilots_message():
    ardupilot, px4, older = (received(name, FIX) for name in ("ardupilot", "px4", "px4-hil"))
    assert {(each.lat, each.lon) for each in (ardupilot, px4, older)} == {(-338_600_000, 1_512_100_000)}
    assert ardupilot.alt == SEA_LEVEL_M and px4.alt == SEA_LEVEL_M and older.alt / 1000 == SEA_LEVEL_M
    assert (ardupilot.get_type(), ardupilot.fix_type, ardupilot.satellites_visible) == ("GPS_INPUT", 3, 2)
    assert (ardupilot.time_week, ardupilot.time_week_ms) == (2048, 200)
    assert (ardupilot.vn, ardupilot.ve, ardupilot.vd, ardupilot.speed_accuracy) == (4, -3, -1, 0.5)
    assert (ardupilot.horiz_accuracy, ardupilot.vert_accuracy) == (px4.eph, px4.epv) == (50, 10)
    assert (px4.get_type(), px4.alt_ellipsoid, px4.processing_time) == ("GLOBAL_POSITION_SENSOR", 40, 250_000)
    assert (older.get_type(), older.eph, older.vd, older.cog) == ("HIL_GPS", 5000, -100, 32313)


@pytest.mark.parametrize("solution", NOT_FIXES)
def test_what_is_not_trusted_is_never_a_fix(solution):
    gga, gsa, rmc = parsed(solution)
    assert (gga.quality, gga.lat, gsa.navMode, rmc.status, rmc.posMode) == (0, "", 1, "V", "N")
    assert received("px4", solution) is None
    for autopilot in ("ardupilot", "px4-hil"):
        assert (received(autopilot, solution).fix_type, received(autopilot, solution).lat) == (1, 0)


def test_export_breaks_the_track_at_what_is_untrusted_and_at_the_date_line(tmp_path, orbnav):
    (run := tmp_path / "R&D <1>").mkdir()
    with closing(SolutionWriter(run / "solution.csv")) as writer:
        for n, lon_deg in enumerate([151.21, 151.22, 0, 179.9, 179.99, -179.99]):
            writer.write(replace(FIX, time_ns=FIX.time_ns + n * 10**9, lon_deg=lon_deg, trusted=n != 2))
    orbnav("export", run)
    orbnav("export", run, "--format", "kml")
    orbnav("export", run / "solution.csv", "--out", tmp_path / "map.geojson")
    assert "--overwrite" in orbnav("export", run, status=1).stderr

    gpx, kml = ElementTree.parse(run / "track.gpx"), ElementTree.parse(run / "track.kml")
    assert [len(segment) for segment in gpx.findall(".//{*}trkseg")] == [2, 2, 1]
    assert float(gpx.findtext(".//{*}ele")) == SEA_LEVEL_M
    assert (gpx.findtext(".//{*}name"), gpx.findtext(".//{*}time")) == (run.name, "2019-04-06T23:59:42.200Z")
    lines = [each.text.split() for each in kml.findall(".//{*}LineString/{*}coordinates")]
    assert ([len(each) for each in lines], len(kml.findall(".//{*}Point"))) == ([2, 2], 3)
    assert [float(part) for part in lines[0][0].split(",")] == [151.21, -33.86, SEA_LEVEL_M]
    features = json.loads((tmp_path / "map.geojson").read_text())["features"]
    assert (len(features), features[0]["geometry"]["coordinates"]) == (5, [151.21, -33.86, 40.0])
