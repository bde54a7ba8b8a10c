"""Against each firmware's habits, in simulated time."""

import pytest
from msgspec.structs import replace

from navfilter.sensors.files import read_sensor_log
from orbcore.messages.navigation import Solution
from orbcore.messages.sensors import Airspeed, GnssFix, ImuSample, WheelSpeed
from orbnav.live.vehicle import SensorGate
from tests.orbnav.live.autopilot import PLANE, ROVER, START_S, ArduPilot, Bench, Px4, mavlink

FIX = Solution(
    time_ns=0, lat_deg=1.01, lon_deg=1.0, height_m=40.0, sigma_enu_m=(30.0, 40.0, 10.0), mode="stan"
)
LATENCY_NS = 250_000_000


def solutions(sigma_m=50.0, **changes):
    changes = {"sigma_enu_m": (0.6 * sigma_m, 0.8 * sigma_m, 10.0), "satellites": ("IR038",) * 5} | changes
    return lambda now_ns: replace(FIX, time_ns=now_ns - LATENCY_NS, **changes)


def only(kind, messages):
    return [each for each in messages if isinstance(each, kind)]


def time_errors_s(messages):
    """Of the last IMU sample and the last fix, by the time codes in them."""
    codes_s = {ImuSample: lambda each: each.gyro_radps[0], GnssFix: lambda each: each.height_m / 1000}
    lasts = [(only(kind, messages)[-1], code_s) for kind, code_s in codes_s.items() if only(kind, messages)]
    return [(last.time_ns / 1e9 - code_s(last) + 5) % 10 - 5 for last, code_s in lasts]


def test_ardupilot_is_never_given_a_sigma_that_it_would_clamp():
    bench = Bench(ArduPilot(gnss=False))
    for sigma_m in (50, 99, 101, 5000):
        bench.run(0.4, solutions(sigma_m, mode="coasting"))
    bench.run(0.4, solutions(sigma_enu_m=(3.0, 4.0, 300.0)))
    assert {(round(given), round(used)) for given, used in bench.firmware.fused} == {(50, 50), (99, 99)}
    assert [each.fix_type for each in bench.firmware.fed] == [3] * 4 + [1] * 6


@pytest.mark.parametrize("kind", ["px4", "px4-hil"])
def test_the_largest_sigma_can_be_chosen_and_never_admits_an_untrusted_solution(kind):
    bench = Bench(Px4(), kind, max_sigma_m=300)
    for solution in (solutions(250), solutions(350), solutions(5, trusted=False)):
        bench.run(0.4, solution)
    assert sum(bool(each.lat) for each in bench.firmware.fed) == 2


def test_a_navfilter_that_has_fallen_behind_gives_no_fix():
    bench = Bench(ArduPilot())
    bench.run(0.4, solutions())
    bench.run(0.4, lambda now_ns: solutions()(now_ns - 5 * 10**9))
    assert [each.fix_type for each in bench.firmware.fed] == [3, 3, 1, 1]


def test_a_coarse_fix_moves_a_dead_reckoning_ardupilot_only_when_it_is_the_better_position():
    bench = Bench(ArduPilot(PLANE, gnss=False), coarse_fixes=True)  # It is 1106 m from the fix.
    for worse in (solutions(600), solutions(300, mode="coasting"), solutions(300, trusted=False)):
        bench.run(1, worse)
    assert not bench.firmware.resets
    bench.run(12, solutions(300))
    (reset,) = bench.firmware.resets
    assert (reset.x, reset.param2, reset.param3) == (10_100_000, 0.25, pytest.approx(300))
    assert not bench.firmware.fused and "the autopilot moved to a coarse fix" in bench.said


@pytest.mark.parametrize("host_ahead_s", [0.0, 0.75, -3.0])
def test_ardupilots_clock_is_corrected_for_the_receivers_lag(host_ahead_s):
    messages = Bench(ArduPilot(), host_ahead_s=host_ahead_s).run(3)
    assert time_errors_s(messages) == pytest.approx([0, 0], abs=0.01)


def test_a_disciplined_host_times_the_imu_whatever_the_lag_unless_gnss_contradicts_it():
    for host_ahead_s, error_s in ((0.0, 0.0), (0.75, -0.11)):
        bench = Bench(ArduPilot(gnss_lag_s=0.23), host_ahead_s=host_ahead_s, host_disciplined=True)
        assert time_errors_s(bench.run(3))[0] == pytest.approx(error_s, abs=0.01)


def test_a_time_that_is_not_sure_cannot_set_ardupilots_clock():
    bench = Bench(ArduPilot(gnss=False), host_ahead_s=0.75)
    bench.run(2, solutions(time_offset_sigma_s=1.0))
    assert bench.firmware.fused and bench.firmware.rtc_ahead_s is None
    assert all(each.time_week > 0 for each in bench.firmware.fed)  # Which its jitter correction needs.
    bench.firmware.gnss = True
    assert time_errors_s(bench.run(3, solutions(time_offset_sigma_s=1.0))) == pytest.approx([0, 0], abs=0.01)


def test_a_time_of_ours_that_has_set_ardupilots_clock_does_not_come_back():
    bench = Bench(ArduPilot(), host_ahead_s=0.75)
    bench.run(2)
    messages = bench.run(3, solutions())
    assert bench.firmware.rtc_ahead_s == pytest.approx(0.5, abs=0.01)
    assert time_errors_s(messages) == pytest.approx([0, 0], abs=0.01)


def test_with_no_gnss_at_all_the_satellites_correct_the_sensors_times():
    bench = Bench(ArduPilot(gnss=False), host_ahead_s=0.75)
    unsure = bench.run(1, solutions(time_offset_s=0.5, time_offset_sigma_s=0.4))
    sure = bench.run(1, solutions(time_offset_s=0.75, time_offset_sigma_s=0.01))
    assert time_errors_s(unsure) + time_errors_s(sure) == pytest.approx([0.75, 0], abs=0.01)
    assert not only(GnssFix, unsure + sure)  # Nor does our own position come back.


@pytest.mark.parametrize(("utc_fixes", "host_ahead_s"), [(False, 0.0), (True, 0.75)])
def test_px4s_system_time_is_never_believed(utc_fixes, host_ahead_s):
    firmware = Px4(gnss_lag_s=0.11)
    firmware.utc_fixes = utc_fixes
    assert time_errors_s(Bench(firmware, "px4", host_ahead_s).run(3)) == pytest.approx([0, 0], abs=0.01)


def test_px4s_imu_is_taken_without_the_biases_that_it_learnt_from_us():
    samples = only(ImuSample, Bench(Px4(), "px4").run(2, solutions()))
    assert len(samples) > 95 and {each.accel_mps2[0] for each in samples} == {0}
    assert samples[-1].accel_mps2[2] == pytest.approx(-1.0005 * 9.80665)  # It cuts towards zero.


def test_a_denied_rate_is_lowered_and_the_measured_one_is_told():
    bench = Bench(ArduPilot(PLANE))
    gate = SensorGate(["imu"], bench.said.append)
    for sample in only(ImuSample, bench.run(12)):
        gate.admits(sample, sample.time_ns / 1e9)
    assert bench.said == [
        "the autopilot refused RAW_IMU at 50 Hz, and granted 40 Hz",
        "imu data are coming in at 40 Hz",
    ]
    asked = [each for each in bench.firmware.heard if each.get_type() == "COMMAND_LONG"]
    intervals_us = [each.param2 for each in asked if each.param1 == mavlink.MAVLINK_MSG_ID_RAW_IMU]
    assert intervals_us == [20_000, 25_000, 25_000]  # Each denial is shown to the pilot.


def test_an_imu_that_stays_at_1_hz_is_not_said_to_be_coming_in():
    bench = Bench(ArduPilot(SCHED_LOOP_RATE=5))
    gate = SensorGate(["imu"], bench.said.append)
    for sample in only(ImuSample, bench.run(5)):
        gate.admits(sample, sample.time_ns / 1e9)
    assert ["at every rate" in bench.said[0], "only 1.0 Hz" in bench.said[1]] == [True, True]
    assert len(bench.said) == 2


def test_the_pilot_is_told_of_gnss_set_aside_and_of_a_lost_fix():
    bench = Bench(ArduPilot(SCHED_LOOP_RATE=5))
    bench.run(1)
    for solution in (
        solutions(),
        solutions(gnss_set_aside=True),
        solutions(500, gnss_set_aside=True),
        solutions(),
    ):
        bench.run(3.2, solution)
    bench.run(32)
    assert bench.firmware.ground_station == [
        (5, "orbnav: fix acquired"),
        (2, "orbnav: GNSS set aside, may be spoofed"),
        (4, "orbnav: fix lost, sigma over 100 m"),
        (5, "orbnav: GNSS agrees again"),
        (5, "orbnav: fix regained"),
        *[(4, "orbnav: fix lost, no solution")] * 2,
    ]


def test_wheel_speed_is_the_mean_of_the_wheels_and_keeps_its_sign():
    bench = Bench(ArduPilot(ROVER))
    bench.firmware.wheels_mps = -2.0, -3.0
    speeds = only(WheelSpeed, bench.run(2))
    assert len(speeds) >= 8 and [each.speed_mps for each in speeds] == pytest.approx(
        [-2.5] * len(speeds), 0.01
    )


@pytest.mark.parametrize(("firmware", "kind"), [(ArduPilot, "ardupilot"), (Px4, "px4")])
def test_airspeed_is_true_and_stops_when_the_autopilot_falls_back_on_its_estimate(firmware, kind):
    bench = Bench(firmware(PLANE), kind)
    messages = bench.run(1.2)
    bench.firmware.pitot_mps = 20.0
    messages += bench.run(2)
    bench.firmware.pitot_mps = None
    speeds_mps = [each.speed_mps for each in only(Airspeed, messages + bench.run(2))]
    assert len(speeds_mps) >= 2
    assert speeds_mps == pytest.approx([20 * (1.225 / 1.0065) ** 0.5] * len(speeds_mps), abs=0.02)


def test_a_log_gives_both_speeds(tmp_path):
    firmware, log = ArduPilot(PLANE), bytearray()
    firmware.intervals_s |= {"SCALED_PRESSURE": 0.5, "WHEEL_DISTANCE": 0.2}
    firmware.wheels_mps, codec = (4.0,), mavlink.MAVLink(None, 7, 1)
    for tenth in range(20):
        flags = mavlink.AIRSPEED_SENSOR_USING | (mavlink.AIRSPEED_SENSOR_UNHEALTHY * (tenth >= 10))
        sent = firmware.step(START_S + tenth / 10, b"") + codec.airspeed_encode(0, 20, 0, 0, flags).pack(
            codec
        )
        for message in codec.parse_buffer(sent):
            log += (START_S * 10**6 + tenth * 10**5).to_bytes(8) + message.get_msgbuf()
    (tmp_path / "flight.tlog").write_bytes(log)
    messages = list(read_sensor_log(tmp_path / "flight.tlog"))
    assert [round(each.speed_mps, 2) for each in only(WheelSpeed, messages)] == [4.0] * 9
    assert [round(each.speed_mps) for each in only(Airspeed, messages)] == [22] * 10
