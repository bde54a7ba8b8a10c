import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from navfilter.settings import Settings
from navfilter.states.inertial import Inertial
from navfilter.states.strapdown import ATTITUDE, DELAY, GYRO_BIAS, SIZE
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.messages.sensors import ImuSample
from simulator.scenario import Effects, Imu, Site
from tests.navfilter.trials import LEGS, scene_of

MOTION = np.append(ecef_from_geodetic(40, -105, 1600), (10.0, -20.0, 5.0))


def inertial():
    quaternion = Rotation.from_rotvec([0.3, -1.0, 2.0]).as_quat()
    vehicle = Inertial(Settings(lever_arm_m=(1.0, -0.5, -1.0)), MOTION, quaternion, np.zeros(3), 0)
    vehicle.mean[DELAY] = 0.1
    for n in range(1, 101):
        vehicle.take_imu(
            ImuSample(time_ns=n * 10**7, gyro_radps=(0.1, -0.2, 0.3), accel_mps2=(1.0, 2.0, -9.0))
        )
    return vehicle


def test_the_inertial_error_transition():
    nominal = inertial()
    transition, _ = nominal.step(1.0)
    for index, step in enumerate(np.eye(SIZE) * 1e-4):
        nudged = inertial()
        nudged.correct(step)
        nudged.step(1.0)
        error = nudged.mean - nominal.mean
        error[ATTITUDE:GYRO_BIAS] = (
            Rotation.from_quat(nudged.quaternion) * Rotation.from_quat(nominal.quaternion).inv()
        ).as_rotvec()
        assert transition[:, index] == pytest.approx(error / 1e-4, abs=0.06)


def test_the_jacobian_of_roll_pitch_and_heading():
    axes = enu_from_ecef(MOTION[:3])
    angles, jacobian = inertial().attitude(axes)
    for index in (*range(GYRO_BIAS), DELAY):
        nudged = inertial()
        nudged.correct(1e-6 * np.eye(SIZE)[index])
        assert jacobian[:, index] == pytest.approx((nudged.attitude(axes)[0] - angles) / 1e-6, abs=1e-4)


def test_a_perfect_imu_keeps_to_the_truth_however_its_steps_are_split():
    scene = scene_of(
        Site(-33, 151, 50, 30, vehicle="air", legs=LEGS, imu=Imu()), 100, (), effects=Effects.only()
    )
    truth = scene.rover.trajectory
    motion = np.append(truth.position_ecef_m(0.0), truth.velocity_ecef_mps(0.0))
    vehicle = Inertial(
        Settings(),
        motion,
        Rotation.from_matrix(truth.ecef_from_vehicle(0.0)).as_quat(),
        np.zeros(3),
        scene.start_ns,
    )
    for sample in scene.sensors():
        vehicle.take_imu(sample)
    for step_ns in [73_100_000, 3_000_000, 123_900_000] * 495:
        vehicle.step(step_ns / 1e9)
        vehicle.time_ns += step_ns
    assert np.linalg.norm(vehicle.position_m - truth.position_ecef_m(99.0)) < 0.3


def test_the_jacobian_of_the_antenna():
    def antenna(step):
        vehicle = inertial()
        vehicle.step(1.0)
        vehicle.correct(step)
        return vehicle.antenna(0.02)

    state, jacobian = antenna(np.zeros(SIZE))
    for index, step in enumerate(np.eye(SIZE) * 1e-4):
        nudged, _ = antenna(step)
        assert jacobian[:, index] == pytest.approx((nudged - state) / 1e-4, rel=0.03, abs=0.25)


@pytest.mark.parametrize(("tone", "white"), [(0.0, 0.2), (3.0, 0.2)])
def test_white_noise_is_measured_and_an_engines_tone_is_not_taken_for_it(tone, white):
    vehicle, random, found = inertial(), np.random.default_rng(1), []
    for n in range(101, 2001):
        force = tuple(random.normal(tone * np.sin(2 * np.pi * 25.2 * n / 100), white, 3))
        vehicle.take_imu(ImuSample(time_ns=n * 10**7, gyro_radps=(0.0, 0.0, 0.0), accel_mps2=force))
    for _ in range(20):
        vehicle.step(1.0)
        vehicle.time_ns += 10**9
        found.append(vehicle.imu.noise_psds[3:])
    assert np.mean(found[8:]) == pytest.approx(white**2 / 100, rel=0.3)
