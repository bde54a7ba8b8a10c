import numpy as np
import pytest
from msgspec.structs import replace
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from orbcore.frames import EARTH_RATE_ECEF_RADPS, ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from orbcore.inertial import IMU_GRADES, normal_gravity_ecef
from simulator.scenario import (
    Altimeter,
    Effects,
    Gnss,
    GnssFault,
    Imu,
    Leg,
    Scenario,
    Site,
    SpeedSensor,
    Waypoint,
    Wind,
)
from simulator.scene import Scene
from simulator.sensors import imu_biases

LEGS = (Leg(3), Leg(10, speed_mps=30), Leg(20, turn_deg=180, climb_m=60))
SITE = Site(50.0, 179.999, 100.0, heading_deg=80)
AIRCRAFT = replace(SITE, vehicle="air", legs=LEGS)
EXACT = Effects(sensor_errors=False)


def imu_values(scene):
    return np.array([each.gyro_radps + each.accel_mps2 for each in scene.sensor_streams()["imu"]])


def test_legs_start_at_rest_and_reach_their_speed_heading_and_height():
    trajectory = Scene(Scenario(AIRCRAFT, 40)).rover.trajectory
    assert np.abs(trajectory.velocity_ecef_mps([0, 2.5])).max() < 1e-6
    heading = np.radians(260)
    assert trajectory.velocity_enu_mps(40) == pytest.approx(
        30 * np.array([np.sin(heading), np.cos(heading), 0]), abs=1e-3
    )
    assert geodetic_from_ecef(trajectory.position_ecef_m(40))[2] == pytest.approx(160)
    roll_deg, pitch_deg, _ = trajectory.attitude_deg(25)
    assert (roll_deg, pitch_deg) == pytest.approx((25.67, 5.71), abs=0.02)


@pytest.mark.parametrize("vehicle", ["ground", "air"])
def test_waypoints_are_passed_in_order_across_the_date_line(vehicle):
    places = [(50.0, -179.99, 100.0), (50.008, -179.99, 150.0), (50.003, 179.995, 120.0)]
    waypoints = tuple(Waypoint(lat, lon, 15, height) for lat, lon, height in places)
    site = replace(SITE, vehicle=vehicle, legs=(Leg(5),), waypoints=waypoints)
    path_m = Scene(Scenario(site, 300)).rover.trajectory.position_ecef_m(np.arange(0, 300, 0.1))
    distances_m = np.array([np.linalg.norm(path_m - ecef_from_geodetic(*place), axis=1) for place in places])
    assert distances_m.min(axis=1).max() < 5
    assert (np.diff(distances_m.argmin(axis=1)) > 0).all()
    assert distances_m[-1, -1] < 5


def test_integrating_the_imu_among_the_stars_recovers_the_flight():
    imu = Imu(mounting_deg=(170, -7, 95), lever_arm_m=(1.0, -0.5, -2.0))
    scene = Scene(Scenario(replace(AIRCRAFT, imu=imu), 30, effects=EXACT))
    trajectory, sensed = scene.rover.trajectory, CubicSpline(np.arange(3001) / 100, imu_values(scene))
    mounting = Rotation.from_euler("ZYX", imu.mounting_deg[::-1], degrees=True).as_matrix()

    def slope(time_s, state):
        position, attitude, values = state[:3], state[6:].reshape(3, 3), sensed(time_s)
        centripetal = np.cross(EARTH_RATE_ECEF_RADPS, np.cross(EARTH_RATE_ECEF_RADPS, position))
        acceleration = attitude @ values[3:] + normal_gravity_ecef(position.copy()) + centripetal
        return np.concatenate([state[3:6], acceleration, np.cross(attitude, values[:3]).ravel()])

    attitude = trajectory.ecef_from_vehicle(0.0)
    position = trajectory.position_ecef_m(0.0) - attitude @ imu.lever_arm_m
    start = np.concatenate(
        [position, np.cross(EARTH_RATE_ECEF_RADPS, position), (attitude @ mounting).ravel()]
    )
    end = solve_ivp(slope, (0, 30), start, max_step=0.05).y[:, -1]
    antenna = end[:3] + end[6:].reshape(3, 3) @ mounting.T @ imu.lever_arm_m
    turned = Rotation.from_rotvec(-30 * EARTH_RATE_ECEF_RADPS).apply(antenna)
    assert np.linalg.norm(turned - trajectory.position_ecef_m(30.0)) < 0.02


def test_a_level_imu_at_rest_feels_gravity_the_earths_turn_and_its_own_errors():
    scenario = Scenario(replace(SITE, heading_deg=0, imu=Imu(gyro_noise_radps_rthz=1e-6)), 20)
    exact = imu_values(Scene(replace(scenario, effects=EXACT)))
    lat = np.radians(50)
    assert exact[0, :3] == pytest.approx(7.292115e-5 * np.array([np.cos(lat), 0, -np.sin(lat)]), abs=1e-10)
    assert exact[0, 3:] == pytest.approx([0, 0, -9.8104], abs=1e-4)
    scene = Scene(scenario)
    errors = imu_values(scene) - exact
    assert errors.std(axis=0) == pytest.approx(
        np.repeat([1e-6, IMU_GRADES["mems"].accel_noise_mps2_rthz], 3) * 10, rel=0.07
    )
    assert (
        np.abs(errors.mean(axis=0) - imu_biases(scene.rover, scenario.rover.imu)) < errors.std(axis=0) / 10
    ).all()


def test_gnss_fixes_and_pseudoranges_share_outages_and_faults():
    fault = GnssFault(20, 25, jump_enu_m=(100, 0, 0), drift_enu_mps=(0, 2, 0))
    gnss = Gnss(pseudoranges=True, outages_s=((5, 10),), faults=(fault,))
    scene = Scene(Scenario(replace(AIRCRAFT, gnss=gnss, altimeter=Altimeter()), 30, effects=EXACT))
    streams = scene.sensor_streams()
    offsets_m = {}
    for fix, ranges in zip(streams["gnss"], streams["gnss-ranges"], strict=True):
        time_s, shown_m = (
            scene.seconds(fix.time_ns),
            ecef_from_geodetic(fix.lat_deg, fix.lon_deg, fix.height_m),
        )
        offsets_m[time_s] = enu_from_ecef(shown_m) @ (
            shown_m - scene.rover.trajectory.position_ecef_m(time_s)
        )
        senders_m = np.array([each.position_m for each in ranges.ranges])
        sagnac_m = np.cross(senders_m, shown_m) @ EARTH_RATE_ECEF_RADPS / 299_792_458
        clock_m = (
            [each.pseudorange_m for each in ranges.ranges]
            - np.linalg.norm(senders_m - shown_m, axis=1)
            - sagnac_m
        )
        assert len(clock_m) >= 6
        assert np.ptp(clock_m) < 0.005
        assert clock_m[0] == pytest.approx(29_979 + 60 * time_s, abs=100)
    assert list(offsets_m) == [*range(5), *range(10, 31)]
    assert np.allclose(
        [offsets_m[19], offsets_m[23], offsets_m[25]], [[0, 0, 0], [100, 6, 0], [0, 0, 0]], atol=0.01
    )
    times_ns = [message.time_ns for message in scene.sensors()]
    assert times_ns == sorted(times_ns)
    assert len(times_ns) == 26 + 26 + 31


def test_a_bare_track_is_followed_with_the_nose_along_it(tmp_path):
    flown = Scene(Scenario(AIRCRAFT, 40)).rover.trajectory
    time_s = np.arange(0, 40.1, 0.25)
    rows = np.column_stack([1.7e9 + time_s, *geodetic_from_ecef(flown.position_ecef_m(time_s))])
    np.savetxt(tmp_path / "track.csv", rows, "%.10f", ",", header="time,lat_deg,lon_deg,height_m")
    scene = Scene(Scenario(Site(track=str(tmp_path / "track.csv"), vehicle="air")))
    assert (scene.start_ns, scene.duration_s) == (1_700_000_000 * 10**9, 40)
    between_s = time_s[:-1] + 0.1
    assert (
        np.abs(scene.rover.trajectory.position_ecef_m(between_s) - flown.position_ecef_m(between_s)).max()
        < 0.01
    )
    assert np.abs(scene.rover.trajectory.attitude_deg(between_s) - flown.attitude_deg(between_s)).max() < 0.5


def velocity_frd_mps(trajectory, time_s):
    return np.einsum("ni,nij->nj", trajectory.velocity_ecef_mps(time_s), trajectory.ecef_from_vehicle(time_s))


def test_a_car_skids_stops_and_reverses_and_its_wheels_say_so():
    skid = Leg(4, turn_deg=40, sideslip_deg=30, wheel_slip=-0.5)
    legs = Leg(3), Leg(5, 10), Leg(4), skid, Leg(5, 0), Leg(5), Leg(3, -2)
    scene = Scene(Scenario(replace(SITE, legs=legs, odometer=SpeedSensor(1, 1e-3, scale=1.03)), 35))
    time_s = np.array([11, 14, 25, 33])
    expected_mps = np.array([[10, 0, 0], [8.66, -5, 0], [0, 0, 0], [-2, 0, 0]])
    assert velocity_frd_mps(scene.rover.trajectory, time_s) == pytest.approx(expected_mps, abs=0.01)
    read_mps = np.array([each.speed_mps for each in scene.sensors()])[time_s]
    assert read_mps == pytest.approx([10.3, 4.46, 0, -2.06], abs=0.01)
    assert read_mps[2] == 0


def test_a_car_leans_out_of_a_bend():
    legs = Leg(5, 10), Leg(20, turn_deg=np.degrees(9.807))  # Half a g.
    trajectory = Scene(Scenario(replace(SITE, legs=legs, sway_deg_per_g=4), 20)).rover.trajectory
    assert trajectory.attitude_deg(15)[0] == pytest.approx(-2, abs=0.01)


def test_a_plane_crabs_in_a_changing_wind_without_slipping():
    legs = (*LEGS, Leg(100), Leg(60, turn_deg=-360))
    site = replace(
        AIRCRAFT, legs=legs, wind=Wind(0, 8, gust_mps=0), airspeed=SpeedSensor(1), imu=Imu(rate_hz=1)
    )
    scene, time_s = Scene(Scenario(site, 300, effects=EXACT)), np.arange(40, 301)
    wind_mps, trajectory = scene.rover.wind.velocity_enu_mps(time_s), scene.rover.trajectory
    assert 1 < np.ptp(wind_mps, axis=0).max() < 8
    east_mps, north_mps, _ = (trajectory.velocity_enu_mps(time_s) - wind_mps).T
    heading_deg = trajectory.attitude_deg(time_s)[:, 2]
    assert np.abs((np.degrees(np.arctan2(east_mps, north_mps)) - heading_deg + 180) % 360 - 180).max() < 0.01
    assert abs(heading_deg[10] - 260) > 5
    read_mps = [each.speed_mps for each in scene.sensor_streams()["airspeed"]][40:]
    assert read_mps == pytest.approx(np.hypot(east_mps, north_mps), abs=0.01)
    assert np.abs(imu_values(scene)[40:, 4]).max() < 0.02


def test_each_of_an_imus_flaws_has_its_size():
    def values(**flaws):
        return imu_values(Scene(Scenario(replace(AIRCRAFT, imu=Imu(rate_hz=20, **flaws)), 60)))

    plain = values()
    assert (
        np.abs(values(delay_s=0.1)[2:, :3] - plain[:-2, :3]).max()
        < 0.003
        < np.abs(plain[2:, 0] - plain[:-2, 0]).max()
    )
    scaled = (values(scale_sigma=0.01) - plain)[:, 5] / plain[:, 5]
    assert np.ptp(scaled) < 1e-4 < abs(scaled[0]) < 0.04
    assert 1e-3 < np.abs(values(misalignment_rad=0.003) - plain)[0, 3:5].max() < 0.12
    shaken = (values(accel_vibration_mps2=0.3) - plain)[:, 3:]
    assert (shaken[:60].std(), shaken[300:].std()) == pytest.approx((0.03, 0.3), rel=0.15)
    wander = (values(gyro_wander_radps=1e-3) - plain)[:, :3]
    assert 1e-4 < np.ptp(wander, axis=0).max() < 5e-3 and np.abs(np.diff(wander, axis=0)).max() < 1e-5
    assert np.abs(values(grade="consumer") - plain)[300:, 3:].std() > 0.1
