import tempfile

import numpy as np
import pytest
from msgspec.structs import replace

from navfilter.kalman.smoother_log import SmootherLog
from navfilter.outputs.smoothing import smooth
from orbcore.inertial import IMU_GRADES
from orbcore.messages.sensors import Altitude, GnssFix, ImuSample
from simulator.scenario import Altimeter, Clock, Gnss, GnssFault, Imu, Leg, Pass, Site
from tests.navfilter.trials import LEGS, Track, run, scene_of

OCXO = Clock("ocxo", ppm=0.1)
CAR = Site(
    40.0, -105.3, 1600, 200, legs=LEGS, clock=OCXO, imu=Imu(rate_hz=50), altimeter=Altimeter(), gnss=Gnss()
)


def car(**gnss):
    return replace(CAR, gnss=Gnss(**gnss))


def attitude_errors_deg(scene, track):
    truth_deg = scene.rover.trajectory.attitude_deg(track.times_s)
    return (np.array([each.attitude_deg for each in track.solutions]) - truth_deg + 180) % 360 - 180


@pytest.fixture(scope="module")
def outage():
    scene = scene_of(car(outages_s=((50, 150),)))
    with tempfile.TemporaryFile() as file:
        trial = run(scene, elements=True, tape=SmootherLog(file))
        return scene, trial, Track.of(scene, smooth(trial.pipeline.navigator.filter.estimator))


def test_it_goes_from_tracking_to_stan_and_back(outage):
    _, trial, _ = outage
    trial.track.assert_honest(3)
    assert trial.track.between(5, 49).modes() == trial.track.between(152).modes() == {"tracking"}
    assert trial.track.between(54, 149).modes() == {"stan"}
    assert trial.track.between(100, 101).solutions[0].satellites == ("FM109", "FM114")
    assert not trial.outcome.notices


def test_satellites_hold_an_imu_that_would_run_away(outage):
    scene, trial, _ = outage
    alone = run(scene, rover=[]).track
    alone.assert_honest()
    assert alone.between(54, 149).modes() == {"coasting"}
    assert np.all(np.diff(alone.between(54, 149).claims_m) > 0)
    assert alone.between(0, 149).claims_m[-1] > 5 * trial.track.between(0, 149).claims_m[-1]


def test_it_finds_its_attitude_and_velocity(outage):
    scene, trial, _ = outage
    track = trial.track.between(40)
    sigmas_deg = np.array([each.attitude_sigma_deg for each in track.solutions])
    assert np.all(np.abs(attitude_errors_deg(scene, track)) < 4 * sigmas_deg) and sigmas_deg.max() < 1.5
    velocities_mps = np.array([each.velocity_enu_mps for each in track.solutions])
    sigmas_mps = np.array([each.velocity_sigma_enu_mps for each in track.solutions])
    errors_mps = velocities_mps - scene.rover.trajectory.velocity_enu_mps(track.times_s)
    assert np.all(np.abs(errors_mps) < 4 * sigmas_mps) and sigmas_mps.max() < 1


def test_the_satellites_orbits_are_refined(outage):
    scene, trial, _ = outage
    last = trial.diagnostics[-5]
    assert {each.kind for each in last.residuals} >= {"phase", "pseudorange", "gnss", "altitude"}
    assert len(last.satellites) == 2
    for each in last.satellites:
        truth_m = scene.satellites[each.satellite].states_ecef(scene.seconds([last.time_ns]))[0, :3]
        assert np.linalg.norm(each.position_m - truth_m) < 20 < np.linalg.norm(each.correction_rac_m)


def test_the_smoothed_track_is_better_and_still_honest(outage):
    _, trial, smoothed = outage
    smoothed.assert_honest()
    assert np.array_equal(smoothed.times_s, trial.track.times_s)
    assert smoothed.between(50, 150).misses_m.max() < trial.track.between(50, 150).misses_m.max() / 2
    assert smoothed.between(50, 150).claims_m.max() < trial.track.between(50, 150).claims_m.max() / 2


@pytest.mark.parametrize("settings", [{"broadcast": False}, {"dynamics": "two-body"}, {"time_sigma_s": 1.0}])
def test_poorer_knowledge_of_orbits_or_time_costs_accuracy_but_not_honesty(outage, settings):
    scene, trial, _ = outage
    track = run(scene, elements=True, **settings).track.between(0, 149)
    track.assert_honest()
    assert track.claims_m[-1] > trial.track.between(0, 149).claims_m[-1]


@pytest.mark.parametrize("time_error_s", [-2.0, 2.0])
def test_it_aligns_while_the_receivers_time_is_still_being_found(time_error_s):
    scene = scene_of(replace(CAR, clock=Clock(time_error_s=time_error_s)), 45, rate_hz=5)
    trial = run(scene, elements=True, time_sigma_s=1.0)
    trial.track.assert_honest(3)
    assert trial.track.solutions[-1].attitude_deg and not trial.notices


def test_mounting_and_lever_arm():
    mounting_deg, arm_m = (180.0, -7.0, 95.0), (2.0, -1.0, -1.5)
    imu = Imu("tactical", 50, mounting_deg, arm_m)
    scene = scene_of(replace(CAR, imu=imu, gnss=Gnss(sigma_m=0.05)), 70, ())
    settings = {"imu": IMU_GRADES["tactical"], "imu_mounting_deg": mounting_deg}
    trial = run(scene, lever_arm_m=arm_m, **settings)
    trial.track.assert_honest(0.1)
    assert np.abs(attitude_errors_deg(scene, trial.track.between(40))).max() < 0.1
    assert "gnss_rejected" not in trial.outcome.counts
    assert run(scene, **settings).outcome.counts["gnss_rejected"] > 5


def test_gnss_pseudoranges_are_coupled_tightly_even_when_too_few_for_a_fix():
    scene = scene_of(car(fixes=False, pseudoranges=True), 100, ())

    def thinned(count):
        for each in scene.sensors():
            late = hasattr(each, "ranges") and scene.seconds(each.time_ns) > 50
            if not late or count:
                yield replace(each, ranges=each.ranges[:count]) if late else each

    three, none = (run(scene, sensors=thinned(count)).track for count in (3, 0))
    three.assert_honest(none.claims_m[-1] / 3)


def test_with_no_imu_the_velocity_is_a_random_walk():
    trial = run(scene_of(replace(CAR, imu=None), rate_hz=2), gnss_until_s=60)
    trial.track.assert_honest(100)
    assert trial.track.between(64).modes() == {"stan"}
    assert trial.outcome.solution.attitude_deg is None


def test_a_known_start_needs_no_gnss():
    scene = scene_of(replace(CAR, gnss=None), 100)
    trial = run(
        scene,
        start_geodetic=(40.0, -105.3, 1600),
        start_sigma_m=1.0,
        start_speed_sigma_mps=0.1,
        start_heading_deg=202,
    )
    trial.track.assert_honest(300)
    assert trial.outcome.solution.attitude_deg is not None


@pytest.mark.parametrize(
    ("fault", "word"),
    [
        (GnssFault(70, 130, jump_enu_m=(300, 0, 0)), "jumped"),
        (GnssFault(70, 130, drift_enu_mps=(0, 1.0, 0)), "drifted"),
    ],
)
def test_spoofed_gnss_is_flagged_and_set_aside_until_it_recovers(fault, word):
    trial = run(scene_of(car(faults=(fault,))))
    spoofed = trial.track.between(110, 129)
    spoofed.assert_honest()
    assert spoofed.modes() == {"stan"}
    assert all(word in each.flags[0] for each in spoofed.solutions)
    assert trial.track.between(150).modes() == {"tracking"}


def test_gnss_is_not_refused_for_ever_with_nothing_to_check_it_by():
    trial = run(scene_of(car(faults=(GnssFault(40, jump_enu_m=(20e3, 0, 0)),)), 130, ()))
    assert "taken up again unchecked" in trial.notices
    assert trial.track.errors_m[-1, 0] == pytest.approx(20e3, rel=0.02)


@pytest.mark.parametrize(("gap_s", "notice"), [(2, "had a gap"), (45, "aligned again")])
def test_a_gap_in_the_imu_is_flagged_and_survived(gap_s, notice):
    scene = scene_of(CAR, 150, ())
    kept = (
        m
        for m in scene.sensors()
        if not (isinstance(m, ImuSample) and 0 < scene.seconds(m.time_ns) - 30 < gap_s)
    )
    trial = run(scene, sensors=kept)
    trial.track.assert_honest(2)
    assert notice in trial.notices
    assert np.abs(attitude_errors_deg(scene, trial.track.between(140))).max() < 3


def test_an_imu_that_contradicts_gnss_is_named_and_not_used():
    scene = scene_of(CAR, 60, ())
    in_degrees = (
        replace(m, gyro_radps=tuple(np.degrees(m.gyro_radps))) if isinstance(m, ImuSample) else m
        for m in scene.sensors()
    )
    trial = run(scene, sensors=in_degrees)
    trial.track.assert_honest()
    assert "does not agree with GNSS" in trial.notices


def test_a_barometers_offset_is_learnt_from_gnss():
    scene = scene_of(replace(CAR, imu=None), 100, ())
    off = (
        replace(m, height_m=m.height_m + 80, barometric=True) if isinstance(m, Altitude) else m
        for m in scene.sensors()
    )
    assert abs(run(scene, sensors=off, gnss_until_s=50).track.errors_m[-1, 2]) < 4


def test_a_nan_from_a_live_sensor_is_set_aside():
    scene = scene_of(replace(CAR, imu=None), 30, ())
    spoilt = (
        replace(m, lat_deg=np.nan) if isinstance(m, GnssFix) and m.time_ns % 7 == 0 else m
        for m in scene.sensors()
    )
    trial = run(scene, sensors=spoilt)
    trial.track.assert_honest()
    assert "not on Earth" in trial.notices


def test_it_coasts_between_passes_and_recovers_on_the_next():
    passes = Pass("FM114", 0, 55, 60), Pass("FM109", 1000, 60, 140), Pass("FM112", 1040, 40, 30, "right")
    boat = Site(
        40.0,
        -70.0,
        0,
        legs=(Leg(10, 3), Leg(600, turn_deg=60)),
        clock=OCXO,
        gnss=Gnss(outages_s=((60, 9999),)),
    )
    trial = run(
        scene_of(boat, 1200, passes), height_m=0, horizontal_accel_psd_m2ps3=1e-3, solution_interval_s=5.0
    )
    trial.track.assert_honest()
    coast = trial.track.between(420, 580)
    assert coast.modes() == {"coasting"} and np.all(np.diff(coast.claims_m) > 0)
    assert trial.track.claims_m[-1] < coast.claims_m[-1] / 2
    assert set(trial.pipeline.navigator.filter.sky.satellites) == {"FM109", "FM112"}
