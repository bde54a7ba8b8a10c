"""Logs as receivers, RTKLIB and ArduPilot write them, and their ordering."""

import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from navfilter.sensors.files import open_sensor_log, read_sensor_log
from navfilter.sensors.ordering import TimeOrdered
from orbcore.errors import InputError
from orbcore.files.notes import ReaderNotes
from orbcore.frames import ecef_from_geodetic
from orbcore.geoid import geoid_height_m
from orbcore.messages.sensors import Airspeed, Altitude, GnssFix, ImuSample
from orbcore.timescale import parse_time_ns
from tests.navfilter.sensors.test_gnss_text import gga, line, rmc

NOON_NS = parse_time_ns("2025-01-01T12:00:00")
WEEK, SECONDS = 2347, 302_418  # The same in GPS time.
PLACE = "3351.6000,S,15112.6000,E"


def read(tmp_path, content, name="log"):
    (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    notes = ReaderNotes(path)
    messages = [message for _, message in TimeOrdered(open_sensor_log(path, notes), notes)]
    return messages, "\n".join(notes)


def seconds(messages):
    return [(each.time_ns - NOON_NS) / 1e9 for each in messages]


def gsa(talker, count):
    return line(f"{talker}GSA,A,3,{'7,' * count}{',' * (12 - count)}2.0,1.5,1.0")


@pytest.mark.parametrize(
    ("cycle", "hdop"),
    [
        (line(f"GNGNS,120000,{PLACE},NAA,11,1.3,18.0,22.0,,,V"), 1.3),
        (gga("120000", satellites=2) + line(f"GNGNS,120000,{PLACE},AAN,11,1.3,18.0,22.0,,"), 1.3),
        (
            gga("120000")
            + line(f"GNGNS,120000,{PLACE},AAN,11,1.3,18.0,22.0,,")
            + line("GPGNS,120000,,,,,,08,,,,,"),
            1,
        ),
        (gga("120000", satellites="00"), 1),
        (gsa("GP", 2) + gsa("GL", 3) + gga("120000", satellites=2), 1),
        (line(f"GPGGA,120000,{PLACE},1,08,,18.0,M,22.0,M,,"), 3),
        (gsa("GP", 6) + line(f"GPGGA,120000,{PLACE},1,08,0.0,18.0,M,22.0,M,,"), 1.5),
    ],
)
def test_each_way_of_reporting_a_fix_gives_it_once(tmp_path, cycle, hdop):
    (fix,), notes = read(tmp_path, rmc("120000", "010125") + cycle)
    assert (fix.time_ns, notes) == (NOON_NS, "")
    assert (fix.lat_deg, fix.height_m, fix.sigma_m) == pytest.approx((-33.86, 40, hdop * 5 / 2**0.5))


def cycles(*clocks, date="010125"):
    return b"".join(rmc(str(clock), date) + gga(str(clock)) for clock in clocks)


@pytest.mark.parametrize(
    ("log", "kept", "note"),
    [
        (cycles(121000, 121001, 120000, 120001), [0, 1, 600, 601], "goes back in time"),
        (cycles(*range(120000, 120009), 120001, 120002), range(9), "2 left out: readings at times that are"),
        (cycles(120000, 130000, 120001), [0, 1], "1 left out: readings whose time is far"),
        (
            cycles(100010, 100011, 100012, date="060180") + cycles(120000),
            [0],
            "3 left out: readings dated 1980",
        ),
        (cycles(120000, 120001) + cycles(120002, 120003, date="180505"), range(4), "1024 weeks early"),
        (
            line("GPZDA,115959,06,01,1980,,") + gga("115959", 0) + gga("120000") + cycles(120001),
            [0, 1],
            "no fix",
        ),
        (
            cycles(120000) + gga("120001").replace(b"51.6", b"52.6") + gga("120002")[:30] + cycles(120003),
            [0, 3],
            "2 left out: sentences that are damaged",
        ),
    ],
)
def test_nmea_that_is_out_of_order_is_mended_or_counted(tmp_path, log, kept, note):
    fixes, notes = read(tmp_path, log)
    assert seconds(fixes) == list(kept) and note in notes


GEOID_M = geoid_height_m(-0.5, 151.21)
ECEF = " ".join(f"{each:.4f}" for each in ecef_from_geodetic(-0.5, 151.21, 40))
LLH = "latitude(deg) longitude(deg) height(m)"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (f"% program : RTKPOST\n%  GPST  {LLH}", "2025/01/01 12:00:18.000 -0.5 151.21 40"),
        (f"%  UTC   {LLH}", "2025/01/01 12:00:00.000 -0.5 151.21 40"),
        (f"%  JST   {LLH}", "2025/01/01 21:00:00.000 -0.5 151.21 40"),
        (f"%  GPST , {LLH}", f"{WEEK},{SECONDS}.000, -0.5, 151.21, 40,"),
        (
            f"% (lat/lon/height=WGS84/geodetic,Q=1:fix)\n%  GPST {LLH}",
            f"{WEEK} {SECONDS} -0.5 151.21 {40 - GEOID_M}",
        ),
        ("%  GPST  latitude(d'\")", f"{WEEK} {SECONDS} -0 30 00.0 151 12 36.0 40"),
        ("%  GPST  x-ecef(m)", f"{WEEK} {SECONDS} {ECEF}"),
    ],
)
def test_rtklibs_forms(tmp_path, header, row):
    rest = "9 0.03 0.04 0.04 0 0 0 1.0 3.2"
    (fix,), notes = read(tmp_path, f"{header}\n{row} 1 {rest}\n{row} 0 {rest}\n{row} 1 9 0.0")
    assert fix.time_ns == NOON_NS and "no fix" in notes and "cut short" in notes
    assert (fix.lat_deg, fix.lon_deg, fix.height_m, fix.sigma_m) == pytest.approx(
        (-0.5, 151.21, 40, 0.04), 1e-5
    )


def test_a_baseline_is_no_position(tmp_path):
    with pytest.raises(InputError, match="not in WGS 84"):
        read(tmp_path, "%  GPST  e-baseline(m)\n2347 302418 1 2 3 1 9 0.1 0.1 0.1 0 0 0")


def test_a_real_rtk_track(shared_data):
    first = next(read_sensor_log(shared_data / "sensors" / "drive-rtk.pos"))
    assert (first.time_ns, first.height_m) == (parse_time_ns("2025-07-08T19:34:00.499"), 1601.474)


# As ArduPilot's LogStructure.h has them: the type, its fields' kinds, and their names.
RECORDS = {
    "PARM": (32, "QNf", "TimeUS,Name,Value"),
    "IMU": (33, "QBffffffIIfBBHH", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ,EG,EA,T,GH,AH,GHz,AHz"),
    "GPS": (34, "QBBIHBcLLeffffB", "TimeUS,I,Status,GMS,GWk,NSats,HDop,Lat,Lng,Alt,Spd,GCrs,VZ,Yaw,U"),
    "GPA": (35, "QBCCCCfBIH", "TimeUS,I,VDop,HAcc,VAcc,SAcc,YAcc,VV,SMS,Delta"),
    "BARO": (36, "QBffcfIffB", "TimeUS,I,Alt,Press,Temp,CRt,SMS,Offset,GndTemp,Health"),
    "ARSP": (37, "QBffcffBBffB", "TimeUS,I,Airspeed,DiffPress,Temp,RawPress,Offset,U,H,Hp,TR,Pri"),
}
PACKING = str.maketrans({"c": "h", "C": "H", "L": "i", "e": "i", "N": "16s"})


def record(name, *values):
    kind, fields, _ = RECORDS[name]
    return bytes([0xA3, 0x95, kind]) + struct.pack(
        "<" + fields.translate(PACKING), *values, *[1] * (len(fields) - len(values))
    )


def flight(first_gps_type=1, status=3, damage=b""):
    """Two seconds at 400 Hz, from 50 s after boot. Each fix arrives 120 ms after its instant."""
    parts = [
        struct.pack(
            "<5B4s16s64s",
            0xA3,
            0x95,
            128,
            kind,
            3 + struct.calcsize("<" + fields.translate(PACKING)),
            *map(str.encode, (name, fields, names)),
        )
        for name, (kind, fields, names) in RECORDS.items()
    ]
    parts.append(record("PARM", 0, b"GPS1_TYPE", first_gps_type))
    for count in range(800):
        boot_us = 50_000_000 + 2500 * count
        parts += [record("IMU", boot_us, unit, 0.5, 0, unit, 0, 0, -9.75) for unit in (0, 1)]
        if count % 80 == 48:
            week_ms = 1000 * SECONDS + count // 80 * 200
            for unit in (0, 1):
                parts.append(
                    record(
                        "GPS",
                        boot_us,
                        unit,
                        status,
                        week_ms,
                        WEEK,
                        9,
                        80,
                        -338_600_000 + unit * 10**7,
                        1_512_100_000,
                        1800,
                    )
                )
                parts.append(record("GPA", boot_us, unit, 100, 150, 250))
            parts += [
                record("BARO", boot_us, 0, 0, 79_495),
                record("ARSP", boot_us, 0, 20),
                damage * (count == 368),
            ]
    return b"".join(parts)


SHORT_FLIGHT = flight()[:7000]


@pytest.mark.parametrize("damage", [b"", b"\xa3\x95\x07" + bytes(40)])
def test_an_ardupilot_log(tmp_path, capfd, damage):
    messages, notes = read(tmp_path, flight(damage=damage)[:-9], "00000012.BIN")
    imu, fixes, heights, speeds = (
        [each for each in messages if isinstance(each, kind)]
        for kind in (ImuSample, GnssFix, Altitude, Airspeed)
    )
    assert seconds(imu) == pytest.approx(np.arange(800) / 400) and seconds(fixes) == pytest.approx(
        np.arange(10) / 5
    )
    assert (imu[0].gyro_radps, imu[0].accel_mps2) == ((0.5, 0, 0), (0, 0, -9.75))
    assert (fixes[0].lat_deg, fixes[0].sigma_m, fixes[0].vertical_sigma_m) == pytest.approx(
        (-33.86, 1.5, 2.5)
    )
    assert fixes[0].height_m == pytest.approx(18 + 22.4, abs=0.5)
    # The standard atmosphere has 794.95 hPa and 1.0065 kg/m^3 at 2,000 m.
    assert (heights[0].height_m, speeds[0].speed_mps) == pytest.approx(
        (2000, 20 * (1.225 / 1.0065) ** 0.5), 1e-3
    )
    assert ("damaged" in notes) == bool(damage) and capfd.readouterr() == ("", "")


@settings(max_examples=60)
@given(st.dictionaries(st.integers(3, 600) | st.integers(3, 6999), st.integers(0, 255), max_size=4))
@example({4: 0})
def test_damage_to_an_ardupilot_log_gives_readings_or_an_input_error(tmp_path_factory, changes):
    content = bytearray(SHORT_FLIGHT)
    for place, byte in changes.items():
        content[place] = byte
    with suppress(InputError):
        assert read(tmp_path_factory.getbasetemp(), content)[0]


def test_a_position_that_was_fed_to_the_autopilot_is_not_gnss(tmp_path):
    messages, _ = read(tmp_path, flight(first_gps_type=14))
    assert {round(each.lat_deg, 2) for each in messages if isinstance(each, GnssFix)} == {-32.86}
    with pytest.raises(InputError, match="no GNSS fix to take its time from"):
        read(tmp_path, flight(status=1))
