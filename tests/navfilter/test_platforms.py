"""Cars and aircraft, with sway, skids, gusts and IMU errors that the filter's models only approximate."""

from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.spatial.transform import Rotation

from orbcore.messages.sensors import Airspeed, GnssFix, ImuSample, WheelSpeed
from scripts import real_drive
from simulator.scenario import Altimeter, Gnss, Imu, Leg, Site, SpeedSensor, Wind
from tests.navfilter.trials import pipeline_for, run, scene_of, trial_of

OUTAGE_S = 45
TOWN = Leg(6), Leg(8, 14), Leg(6, turn_deg=70), Leg(8, 8), Leg(8, turn_deg=-90), Leg(10, 14, climb_m=4)
STOP_AND_REVERSE = Leg(6, turn_deg=60), Leg(6, 0), Leg(10), Leg(3, -2), Leg(5, turn_deg=40), Leg(3, 0), Leg(2)
SKID = Leg(8, 15), Leg(6), Leg(4, turn_deg=40, sideslip_deg=30, wheel_slip=-0.5), Leg(20, turn_deg=-60)
CAR = Site(
    40.0,
    -105.3,
    1600,
    200,
    legs=TOWN + STOP_AND_REVERSE + SKID,
    sway_deg_per_g=3,
    imu=Imu("consumer", 25, mounting_deg=(2, -4, 96), delay_s=0.15),
    odometer=SpeedSensor(5, scale=1.03, signed=False),
    gnss=Gnss(sigma_m=0.3, outages_s=((OUTAGE_S, 9999),)),
)
PLANE = replace(
    CAR,
    vehicle="air",
    legs=(Leg(5), Leg(12, 22), Leg(28, turn_deg=300, climb_m=60), Leg(200), Leg(30, turn_deg=60)),
    sway_deg_per_g=0,
    imu=Imu("consumer", 10, mounting_deg=(0, 2, 2)),
    odometer=None,
    airspeed=SpeedSensor(2, sigma_mps=0.5),
    wind=Wind(5, -3),
)


def navigate(site=CAR, duration_s=120, change=lambda _, message: message, **settings):
    """change(seconds, message) gives each sensor message, or None to drop it."""
    scene = scene_of(site, duration_s, ())
    changed = (change((each.time_ns - scene.start_ns) / 1e9, each) for each in scene.sensors())
    return run(scene, rover=[], sensors=filter(None, changed), solution_interval_s=5.0, **settings)


def without_wheels(_, message):
    return None if isinstance(message, WheelSpeed) else message


def estimates(trial):
    return {each.name: each for each in trial.outcome.estimates}


def assert_found(estimate, truth, sigma):
    assert abs(estimate.value - truth) < 3.5 * estimate.sigma < 3.5 * sigma


@cache
def car_without_wheels():
    return navigate(change=without_wheels, platform="car")


def test_a_car_is_carried_through_a_stop_reversing_and_a_skid():
    trial = car_without_wheels()
    trial.track.assert_honest(15)
    assert trial.outcome.counts["side_slip_rejected"] and not trial.notices
    assert 12 < trial.outcome.counts["standstill_used"] <= 2 * (6 + 10 + 2)


def test_the_mounting_and_the_delay_are_found():
    found = estimates(car_without_wheels())
    assert_found(found["IMU mounting yaw"], 96, 0.5)
    assert_found(found["IMU mounting pitch"], -4, 0.5)
    assert_found(found["IMU delay"], 150, 50)


def test_nothing_is_assumed_without_a_platform():
    trial = navigate(change=without_wheels)
    trial.track.assert_honest()
    assert set(estimates(trial)) == {"IMU delay"}
    assert trial.track.claims_m[-1] > 5 * car_without_wheels().track.claims_m[-1]


def test_unsigned_wheel_speed_helps_and_its_scale_is_found():
    trial = navigate(platform="car")
    trial.track.assert_honest(0.8 * car_without_wheels().track.claims_m[-1])
    assert_found(estimates(trial)["wheel speed scale error"], 3, 0.5)
    assert trial.outcome.counts["wheel_speed_rejected"] and not trial.notices


@pytest.mark.parametrize(("from_s", "gain"), [(0, 3.6), (30, 0.0)], ids=["km/h", "dead"])
def test_a_wrong_odometer_is_set_aside(from_s, gain):
    def spoil(time_s, message):
        wrong = isinstance(message, WheelSpeed) and time_s > from_s
        return replace(message, speed_mps=gain * message.speed_mps) if wrong else message

    trial = navigate(duration_s=60, change=spoil, platform="car")
    trial.track.assert_honest()
    assert "check that it is in m/s" in trial.notices


def test_an_imu_that_is_knocked_is_mounted_again():
    knock = Rotation.from_euler("z", 30, degrees=True).as_matrix()

    def spoil(time_s, message):
        if not isinstance(message, ImuSample) or time_s < 29.99:
            return without_wheels(time_s, message)
        gyro_radps = message.gyro_radps @ knock + (0, 0, np.radians(30) * 25 * (time_s < 30.01))
        return replace(message, gyro_radps=tuple(gyro_radps), accel_mps2=tuple(message.accel_mps2 @ knock))

    site = replace(CAR, gnss=Gnss(sigma_m=0.3), legs=TOWN + TOWN[2:])
    trial = navigate(site, 75, spoil, platform="car")
    trial.track.assert_honest(1)
    assert "mounting was found again" in trial.notices
    assert_found(estimates(trial)["IMU mounting yaw"], 126, 1.5)


def test_a_car_survives_a_gap_in_its_imu_during_a_turn():
    def spoil(time_s, message):
        return None if isinstance(message, ImuSample) and 30 < time_s < 33 else message

    trial = navigate(replace(CAR, gnss=Gnss(sigma_m=0.3)), 60, spoil, platform="car")
    trial.track.assert_honest(1)
    assert "GNSS" not in trial.notices


@pytest.mark.parametrize(("grade", "speed_mps"), [("mems", 3), ("consumer", 28)])
def test_a_long_straight_is_taken_for_neither_a_stop_nor_a_measure_of_speed(grade, speed_mps):
    site = replace(CAR, legs=(*TOWN, Leg(10, speed_mps)), imu=Imu(grade, 25), odometer=None)
    trial = navigate(site, 240, platform="car")
    trial.track.assert_honest()
    assert trial.outcome.counts.get("standstill_used", 0) <= 2 * 6


def test_an_aircraft_is_five_times_better_than_its_imu_over_ten_minutes_of_changing_wind():
    plane, alone = (navigate(PLANE, OUTAGE_S + 600, platform=platform) for platform in ("plane", None))
    plane.track.assert_honest()
    assert np.linalg.norm(alone.track.misses_m) > 5 * np.linalg.norm(plane.track.misses_m)
    assert "add --platform plane" in alone.notices and not plane.notices


def test_the_wind_is_found_in_a_turn():
    trial = navigate(replace(PLANE, wind=Wind(5, -3, change_mps=0)), OUTAGE_S, platform="plane")
    assert_found(estimates(trial)["wind towards east"], 5, 1.5)
    assert_found(estimates(trial)["wind towards north"], -3, 1.5)


def test_airspeed_in_knots_is_named_and_gnss_is_not_blamed():
    def spoil(_, message):
        return (
            replace(message, speed_mps=1.944 * message.speed_mps)
            if isinstance(message, Airspeed)
            else message
        )

    trial = navigate(replace(PLANE, gnss=Gnss()), 90, spoil, platform="plane")
    assert "in m/s" in trial.notices and "GNSS" not in trial.notices


def test_an_altimeter_does_not_seem_to_bound_the_drift_of_straight_flight():
    site = replace(PLANE, legs=PLANE.legs[:3], imu=Imu(rate_hz=10), airspeed=None, altimeter=Altimeter(0.5))
    trial = navigate(site, 600)
    trial.track.assert_honest()
    assert trial.track.claims_m[-1] > 10e3


def test_a_real_car_that_starts_in_motion_with_its_gyros_beyond_their_grade(shared_data):
    drive = real_drive.Drive(shared_data / "sensors")
    track = drive.navigate(drive.times_s > 170, (70, 370), "car")
    denied = track.times_s > 170
    assert real_drive.rms(track.errors_m[denied]) < 35 and not track.gnss_set_aside.any()
    assert np.all(track.errors_m[denied] < 3 * track.sigmas_m[denied]) and track.sigmas_m[-1] < 70


def test_live_the_delay_is_found_though_gnss_comes_late():
    scene = scene_of(CAR, 120, ())
    early = [each for each in scene.sensors() if each.time_ns < scene.start_ns + 35 * 10**9]
    arrivals = sorted(early, key=lambda each: each.time_ns + 3 * 10**8 * isinstance(each, GnssFix))
    pipeline = pipeline_for(scene, platform="car")
    trial = trial_of(scene, pipeline, pipeline.run_live(arrivals))
    trial.track.between(20).assert_honest(1)
    assert_found(estimates(trial)["IMU delay"], 150, 40)
