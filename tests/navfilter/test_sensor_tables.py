"""Sensor tables as loggers write them, and inputs whose times are on another scale."""

from contextlib import ExitStack
from threading import Event

import numpy as np
import pytest

from navfilter.inputs.sensor_files import ImuUnits
from navfilter.inputs.sources import Sources, Streams, TableLayout
from navfilter.journal import Journal
from orbcore.errors import InputError
from orbcore.files.receiver_log import ReceiverLogWriter
from orbcore.messages.receiver import Ephemeris, Epoch, StreamInfo
from orbcore.timescale import parse_time_ns
from tests.navfilter.sensors.test_gnss_text import gga, rmc

NOON_NS = parse_time_ns("2025-01-01T12:00:00")
NOON_S, HOUR_S = NOON_NS // 10**9, 3600
IMU = "time,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"
GNSS = "time,lat_deg,lon_deg,height_m,sigma_m"
TIMES_NS = [NOON_NS + 20_000_000 * count for count in range(100)]


@pytest.fixture
def streams(tmp_path):
    def open_all(rover=None, headers=None, offsets_s=None, units=None, **files):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        sources = Sources(
            rover,
            TableLayout(headers=headers or {}),
            imu_units=units or ImuUnits(),
            time_offsets_s=offsets_s or {},
            **{name: tmp_path / name for name in files},
        )
        with ExitStack() as stack:
            opened = Streams(sources, stack, Event(), journal := Journal()).in_time_order()
            return *map(list, opened), "\n".join(journal.notices)

    return open_all


def table(header, row, times_ns=TIMES_NS):
    rows = (
        row.format(ns=t, ms=t // 10**6, s=t // 10**9, sub=t % 10**9, t=f"{t / 1e9:.2f}") for t in times_ns
    )
    return "\n".join((header, *rows, ""))


def axes(form):
    return ",".join(form.replace("?", axis) for axis in "xyz")


SI, DEGREES_AND_G = "0.1,0,0,0,0,-9.80665", "5.729578,0,0,0,0,-1"
ROS = f"{axes('field.angular_velocity.?')},field.x_covariance0,{axes('field.linear_acceleration.?')}"
ROS_2 = f"{axes('angular_velocity.?')},{axes('/imu/linear_acceleration/?')}"
IMU_TABLES = {
    "units": (f"Time (s),{axes('Gyro ? (rad/s)')},{axes('Accel ? (m/s^2)')}", "{t}," + SI),
    "other units": (
        f"Time [ms],{axes('Gyroscope ? (°/s)')},{axes('Accelerometer ? (g)')}",
        "{ms}," + DEGREES_AND_G,
    ),
    "suffixes": (f"t_ns,{axes('g?_dps')},{axes('a?_g')}", "{ns}," + DEGREES_AND_G),
    "unmarked nanoseconds": (IMU, "{ns}," + SI),
    "euroc": (f"#timestamp [ns],{axes('w_RS_S_? [rad s^-1]')},{axes('a_RS_S_? [m s^-2]')}", "{ns}," + SI),
    "rostopic": (f"%time,field.header.stamp,field.orientation.x,{ROS}", "17,{ns},0,0.1,0,0,-1,0,0,-9.80665"),
    "ros 2": (
        f"Time,header.stamp.sec,header.stamp.nanosec,{ROS_2}",
        "17,{s},{sub}," + SI,
    ),
    "a row of units": (f"{IMU}\n,{axes('deg/s')},{axes('[g]')}", "{t}," + DEGREES_AND_G),
    "one quantity twice": (f"{IMU},time_ms,gyro_x_dps", "{t}," + SI + ",1,2"),
    "whole seconds": (IMU, "{s}," + SI),
}


@pytest.mark.parametrize("form", IMU_TABLES)
def test_each_loggers_imu_table(streams, form):
    samples, _ = streams(imu=table(*IMU_TABLES[form]))
    assert [each.time_ns for each in samples] == TIMES_NS
    assert (*samples[7].gyro_radps, *samples[7].accel_mps2) == pytest.approx((0.1, 0, 0, 0, 0, -9.80665))


def test_a_unit_in_both_the_header_and_the_flag_counts_once(streams):
    samples, _ = streams(imu=table(*IMU_TABLES["suffixes"]), units=ImuUnits(np.radians(1), 9.80665))
    assert (samples[0].gyro_radps[0], samples[0].accel_mps2[2]) == pytest.approx((0.1, -9.80665))


def test_other_sensors_tables(streams):
    fields = (
        "header.stamp status.status latitude longitude altitude position_covariance0 position_covariance8"
    )
    fixes, heights, speeds, notes = streams(
        gnss=table(",".join(f"field.{each}" for each in fields.split()), "{ns},0,47,8,400,4,9")
        + f"{NOON_NS},-1,1,1,1,0,0\n",
        altimeter=table("time,Height (ft),sigma (m)", "{t},1312.336,2"),
        odometer=table("timestamp,Speed (km/h)", "{ms},36"),
    )
    assert (len(fixes), fixes[0].sigma_m, fixes[0].vertical_sigma_m) == (100, 2, 3)
    assert (heights[0].height_m, speeds[0].speed_mps) == pytest.approx((400, 10))
    assert (
        "1 left out, from line 102: rows with no fix" in notes
        and "no sigma, which is taken as 1 m/s" in notes
    )


def test_column_names_any_tables_columns(streams):
    files = {
        "gnss": table(f"when,{GNSS}", "{t},5,47,8,400,2"),
        "odometer": table("at,v (mph),sigma", "{t},10,1"),
    }
    headers = {"time": "when", "odometer.time": "at", "speed_mps": "v (mph)"}
    fixes, speeds, _ = streams(headers=headers, **files)
    assert (fixes[0].time_ns, speeds[0].time_ns, speeds[0].speed_mps) == (NOON_NS, NOON_NS, 4.4704)
    for wrong, cause in ({"lat_deg": "phi"}, "no table has the column 'phi'"), ({"lat": "x"}, "columns are"):
        with pytest.raises(InputError, match=cause):
            streams(headers=headers | wrong, **files)


WHOLE = table(GNSS, "{s},47.5,8.5,400.5,2.25", range(NOON_NS, NOON_NS + 5 * 10**9, 10**9))


@pytest.mark.parametrize(
    ("more", "note"),
    [
        (f"{NOON_S + 5},47.5,8.", "a last row that was cut short"),
        (f"{NOON_S + 5},47.5,8.5,400.5,2.2", "a last row that was cut short"),
        (f'{NOON_S + 5},"47', "a last row that was cut short"),
        ("#DIV/0!,47.5,8.5,400.5,2.25\n", "rows that lack a value"),
        (f"{NOON_S + 5},,,,\n", "rows that lack a value"),
        (f"#{NOON_S + 5},47.5,8.5,400.5,2.25\n", "rows that are commented out"),
        (f"{NOON_S + 4},47.5,8.5,400.5,2.25\n", "readings at times that are already covered"),
    ],
)
def test_a_row_that_is_left_out_is_counted(streams, more, note):
    fixes, notes = streams(gnss=WHOLE + more)
    assert len(fixes) == 5 and notes.endswith(f"gnss: 1 left out, from line 7: {note}")


def test_a_table_with_the_newest_row_first(streams):
    times_ns = [NOON_NS + count * 10**9 for count in range(30)]
    fixes, notes = streams(gnss=table(GNSS, "{s},47,8,400,2", times_ns[::-1]).rstrip())
    assert [each.time_ns for each in fixes] == times_ns and "goes back in time" in notes


def test_ranges_that_are_sorted_by_satellite_are_not_cut_down_to_one(streams):
    times_ns = [NOON_NS + count * 10**9 for count in range(9)]
    parts = (
        table("time,satellite,pseudorange_m,sigma_m,x_m,y_m,z_m", f"{{s}},G{n},2e7,3,2e7,0,0", times_ns)
        for n in range(4)
    )
    with pytest.raises(InputError, match="sort the rows"):
        streams(gnss="".join(parts))


def recording(folder, ahead_s=0, broadcast=True):
    """Ten seconds from noon, on a clock that is ahead."""
    start_ns = NOON_NS + ahead_s * 10**9
    with ReceiverLogWriter(folder / "run") as log:
        log.write(
            StreamInfo(
                source="",
                start_time_ns=start_ns,
                sample_rate_hz=1e6,
                center_frequency_hz=137.5e6,
                duration_s=10,
            )
        )
        for after_ns in (0, 4 * 10**9):
            state = {
                "state_time_ns": NOON_NS + after_ns,
                "position_m": (7e6, 0, 0),
                "velocity_mps": (0, 7e3, 0),
            }
            heard = Ephemeris(time_ns=start_ns + after_ns, satellite="FM114", **state)
            log.write(Epoch(time_ns=start_ns + after_ns, ephemerides=(heard,) * broadcast))
    return str(folder / "run")


def fixes_ahead(ahead_s, header=GNSS):
    return table(header, "{s},47,8,400,2", [NOON_NS + (ahead_s + count) * 10**9 for count in range(5)])


@pytest.mark.parametrize(
    ("ahead_s", "gnss", "note"),
    [
        (2 * HOUR_S, fixes_ahead(0), "the recording's time is local, UTC+2"),
        (-5 * HOUR_S, fixes_ahead(-5 * HOUR_S), "gnss is on the recording's clock"),
        (0, fixes_ahead(18, GNSS.replace("time", "GPST")), "is in GPS time"),
        (0, fixes_ahead(18 - 315_964_800), "counts GPS time from 1980"),
        (0, rmc("120000", "180505") + gga("120000"), "1024 weeks early"),
        (HOUR_S, gga("120000"), "gives no date"),
    ],
    ids=range(6),
)
def test_what_the_broadcast_or_a_header_settles_is_corrected(streams, tmp_path, ahead_s, gnss, note):
    fixes, (info, first, *_), notes = streams(recording(tmp_path, ahead_s), gnss=gnss)
    assert fixes[0].time_ns == info.start_time_ns == first.time_ns == first.ephemerides[0].time_ns == NOON_NS
    assert note in notes


def test_the_right_file_is_blamed_and_the_cure_works(streams, tmp_path):
    local = recording(tmp_path / "a", 2 * HOUR_S, broadcast=False)
    with pytest.raises(
        InputError, match=r"^the recording runs .* UTC\+2: .* --start-time 2025-01-01T12:00:00"
    ):
        streams(local, gnss=rmc("120000", "010125") + gga("120000"))
    sound, table_in_india = recording(tmp_path / "b"), fixes_ahead(19_800)
    with pytest.raises(InputError, match=r"gnss runs .* UTC\+5:30: .* --time-offset gnss=-19800"):
        streams(sound, gnss=table_in_india)
    assert streams(sound, gnss=table_in_india, offsets_s={"gnss": -19_800})[0][0].time_ns == NOON_NS


def drive(imu_ahead_s, gnss_ahead_s, weave_radps=0.1):
    times_s = np.arange(0, 150, 0.2)
    turn_radps = weave_radps * (np.sin(times_s / 7) + np.sin(times_s / 3.1))
    path_m = np.cumsum(2 * np.exp(0.2j * np.cumsum(turn_radps)))
    imu = (
        f"{NOON_S + imu_ahead_s + t:.1f},0,0,{-rate},0,0,-9.8"
        for t, rate in zip(times_s, turn_radps, strict=True)
    )
    gnss = (
        f"{NOON_S + gnss_ahead_s + t},{at.imag / 111e3},{at.real / 111e3},9,1"
        for t, at in enumerate(path_m[::5])
    )
    return {"imu": "\n".join((IMU, *imu, "")), "gnss": "\n".join((GNSS, *gnss, ""))}


@pytest.mark.parametrize(
    ("ahead_s", "note"),
    [
        ((18, 0), "imu is in GPS time"),
        ((0, 18), "gnss is in GPS time"),
        ((-7 * HOUR_S, 0), "imu is in local time, UTC-7"),
    ],
)
def test_shared_motion_settles_a_time_scale(streams, ahead_s, note):
    samples, fixes, notes = streams(**drive(*ahead_s))
    assert samples[0].time_ns == fixes[0].time_ns == NOON_NS and note in notes


def test_motion_moves_nothing_on_a_guess(streams):
    assert streams(**drive(0, 0))[-1] == ""
    samples, _, notes = streams(**drive(7, 0))
    assert samples[0].time_ns == NOON_NS + 7 * 10**9 and "--time-offset imu=-7" in notes
    with pytest.raises(InputError, match=r"imu runs .* seems to be in local time, UTC\+1"):
        streams(**drive(HOUR_S, 0, weave_radps=0))
