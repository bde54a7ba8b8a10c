from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from navfilter.sensors.files import read_sensor_log
from navfilter.sensors.mavlink import MESSAGES, MavlinkDecoder
from navfilter.sensors.mavlink_frames import Framer
from orbcore.errors import InputError
from orbcore.messages.sensors import Altitude, GnssFix, ImuSample

BOOT_NS = 1_700_000_000 * 10**9
MS = 10**6


def frame(message, system=1, version=2):
    return message.pack(mavlink.MAVLink(None, system, 1), force_mavlink1=version == 1)


def imu(ms):
    return mavlink.MAVLink_raw_imu_message(1000 * ms, 0, 0, -1000, 10, 0, 0, 0, 0, 0)


def gnss(ms, lat=-338_600_000, satellites=9, **more):
    return mavlink.MAVLink_gps_raw_int_message(
        1000 * ms, 3, lat, 1_512_100_000, 18_000, 100, 0, 0, 0, satellites, **more
    )


def clock(ms, ahead_ms=0):
    return mavlink.MAVLink_system_time_message(BOOT_NS // 1000 + 1000 * (ms + ahead_ms), ms)


def hear(*timed):
    """What comes of messages, each with its milliseconds of arrival."""
    decoder, framer = MavlinkDecoder(), Framer(MESSAGES)
    taken = (
        decoder.take(parsed, BOOT_NS + ms * MS)
        for ms, message in timed
        for _, parsed in framer.feed(message if isinstance(message, bytes) else frame(message))
    )
    return [each for each in taken if each]


def test_units_and_heights():
    sample, old, new, height = hear(
        (0, imu(0)),
        (0, frame(gnss(0), version=1)),
        (0, gnss(0, alt_ellipsoid=41_000, h_acc=700, v_acc=900)),
        (0, mavlink.MAVLink_scaled_pressure_message(0, 898.746, 0, 0)),
        (0, frame(imu(1), system=2)),  # Another vehicle's.
    )
    assert (sample.gyro_radps, sample.accel_mps2) == ((0.01, 0, 0), pytest.approx((0, 0, -9.80665)))
    assert (old.lat_deg, old.height_m) == (-33.86, pytest.approx(18 + 22.4, abs=0.5))
    assert (new.height_m, new.sigma_m, new.vertical_sigma_m) == (41.0, 0.7, 0.9)
    assert height.barometric and height.height_m == pytest.approx(1000, abs=0.5)


def test_only_the_best_imu_message_is_used():
    precise = mavlink.MAVLink_highres_imu_message(10_000, 0, 0, -9.5, *[0] * 11)
    samples = hear((10, precise), (20, imu(20)), (3000, imu(3000)))
    assert [each.accel_mps2[2] for each in samples] == pytest.approx([-9.5, -9.80665])


def test_our_own_position_does_not_come_back_as_gnss():
    fed = mavlink.MAVLink_gps_input_message(0, 0, 0, 0, 0, 3, -338_600_000, 1_512_100_000, *[0] * 10)
    echoes = (0, gnss(0)), (0, gnss(0, lat=-338_600_001)), (0, gnss(0, lat=5, satellites=2))
    _, real = hear((0, imu(0)), (0, fed), *echoes, (0, gnss(0, lat=-338_600_100)))
    assert real.lat_deg == -33.86001


def test_the_delays_of_the_link_and_the_drift_of_the_clock_stay_out_of_the_times():
    boot_ms = np.arange(0, 100_000, 50)
    true_ms = boot_ms * (1 + 100e-6)
    arrival_ms = np.maximum.accumulate(true_ms + np.random.default_rng(1).exponential(20, len(boot_ms)))
    samples = hear(*((round(came), imu(int(made))) for came, made in zip(arrival_ms, boot_ms, strict=True)))
    times_ms = np.array([(each.time_ns - BOOT_NS) / MS for each in samples])
    assert np.abs(times_ms - true_ms)[400:].max() < 3
    assert np.abs(np.diff(times_ms) - 50).max() < 0.2


def test_the_autopilots_time_is_believed_only_with_gnss_and_not_when_it_leaps():
    timed = [(0, clock(0, 7000)), (10, imu(10)), (20, gnss(20)), (30, clock(30, 7000)), (40, imu(40))]
    timed += [(50, clock(50, 86_400_000)), (60, imu(60)), (9000, imu(9000)), (20_000, imu(100))]  # A reboot.
    times_ms = [(each.time_ns - BOOT_NS) // MS for each in hear(*timed) if isinstance(each, ImuSample)]
    assert times_ms == [10, 7040, 7060, 16_000, 20_000]


@settings(max_examples=60)
@given(st.binary(max_size=40), st.integers(0, 30), st.integers(1, 100))
def test_damage_costs_only_the_damaged_frame(junk, kept, size):
    pieces = [junk + frame(imu(99))[: min(kept, 20)] + frame(imu(n), version=1 + n % 2) for n in range(5)]
    data, framer = b"".join(pieces) + bytes(300), Framer(MESSAGES)
    found = [each for at in range(0, len(data), size) for _, each in framer.feed(data[at : at + size])]
    assert [each.time_usec for each in found] == [0, 1000, 2000, 3000, 4000]


def test_a_log_with_no_sensors_is_refused(tmp_path):
    (path := tmp_path / "log.bin").write_bytes((BOOT_NS // 1000).to_bytes(8) + frame(clock(0)))
    with pytest.raises(InputError, match="no IMU"):
        read_sensor_log(path)


def test_a_real_flight_with_corrupt_bytes(shared_data):
    messages = list(read_sensor_log(shared_data / "sensors" / "flight.tlog"))
    counts = Counter(map(type, messages))
    assert counts[ImuSample] == 2856 and counts[GnssFix] > 2700 and counts[Altitude] > 1500
    assert all(before.time_ns <= after.time_ns for before, after in pairwise(messages))
    forces = [np.linalg.norm(each.accel_mps2) for each in messages if isinstance(each, ImuSample)]
    assert np.median(forces) == pytest.approx(9.8, abs=0.1)
    places = np.array([(each.lat_deg, each.lon_deg) for each in messages if isinstance(each, GnssFix)])
    assert np.abs(places - (-35.362, 149.166)).max() < 0.01
