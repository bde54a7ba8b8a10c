"""Every Jacobian against finite differences, and the models against independent sums."""

import copy

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from navfilter.events import StationEpoch
from navfilter.models.line_of_sight import line_of_sight
from navfilter.states.inertial import Inertial
from navfilter.states.process import SmoothProcess
from orbcore.constants import EARTH_GM_M3PS2, EARTH_J2, EARTH_RADIUS_M, EARTH_RATE_RADPS, SPEED_OF_LIGHT_MPS
from orbcore.frames import ecef_from_geodetic, turn_frame
from orbcore.orbits import dynamics
from simulator.scenario import Clock, Gnss, Imu, Site
from tests.navfilter.trials import LEGS, run, scene_of

SATELLITE = np.array([-2210746, -4515119, 4989279, 6789.5, -1698.3, 1470.0])
ANTENNA = np.append(ecef_from_geodetic(40, -105, 1600), [20.0, -10.0, 3.0])


def test_the_orbit_matches_an_integration_in_the_inertial_frame():
    def potential(position):
        radius = np.linalg.norm(position)
        return (
            EARTH_GM_M3PS2
            / radius
            * (1 - EARTH_J2 * (EARTH_RADIUS_M / radius) ** 2 * (1.5 * (position[2] / radius) ** 2 - 0.5))
        )

    def slope(_, state):
        return [
            *state[3:],
            *((potential(state[:3] + step) - potential(state[:3] - step)) / 200 for step in 100 * np.eye(3)),
        ]

    start = np.append(SATELLITE[:3], dynamics.inertial_velocity_mps(SATELLITE))
    end = solve_ivp(slope, (0, 600), start, rtol=1e-11, atol=1e-6, method="DOP853").y[:3, -1]
    assert dynamics.propagate(SATELLITE, 600.0, EARTH_J2)[:3] == pytest.approx(
        turn_frame(end, 600 * EARTH_RATE_RADPS), abs=0.01
    )


def test_range_allows_for_light_time_and_the_earths_rotation_and_rates_are_its_derivatives():
    def at(time_s):
        moved = ANTENNA + np.append(time_s * ANTENNA[3:], np.zeros(3))
        return line_of_sight(dynamics.propagate(SATELLITE, time_s, EARTH_J2), moved)

    range_m, rate_mps, accel_mps2, _ = at(0.0)
    flight_s = range_m / SPEED_OF_LIGHT_MPS
    sent_from_m = turn_frame(
        dynamics.propagate(SATELLITE, -flight_s, EARTH_J2)[:3], EARTH_RATE_RADPS * flight_s
    )
    assert range_m == pytest.approx(np.linalg.norm(sent_from_m - ANTENNA[:3]), abs=1e-4)
    assert rate_mps == pytest.approx((at(0.01)[0] - at(-0.01)[0]) / 0.02, abs=1e-4)
    assert accel_mps2 == pytest.approx((at(0.01)[1] - at(-0.01)[1]) / 0.02, rel=1e-3)


def test_the_jacobians_of_doppler_phase_and_pseudorange():
    arm_m = (2.0, 1.0, -1.0)
    scene = scene_of(
        Site(40, -105, legs=LEGS, imu=Imu(rate_hz=50, lever_arm_m=arm_m), gnss=Gnss(), clock=Clock(ppm=40)),
        30,
    )
    *_, last = scene.observables()
    sensors = (each for each in scene.sensors() if each.time_ns <= last.time_ns)
    stan = run(scene, sensors=sensors, lever_arm_m=arm_m, elements=True).pipeline.navigator.filter
    epoch = StationEpoch(
        station="rover", session=0, session_start_ns=0, time_ns=last.time_ns, observables=last.observables[:1]
    )

    def measure(stan):
        (heard,) = stan.tracker.listen(stan.rover, epoch, stan.locale)
        models = stan.rover.doppler, stan.rover.phase, stan.rover.pseudorange
        return [model(heard.observable, heard.link, heard.path) for model in models]

    stan.estimator.tape = None
    analytic = stan.estimator.matrix([each.terms for each in measure(stan)])
    assert isinstance(stan.vehicle, Inertial) and np.count_nonzero(analytic.any(axis=0)) > 30
    for block_index, block in enumerate(stan.estimator.blocks):
        for index, step in enumerate(np.eye(block.size) * 1e-3):
            residuals = []
            for sign in (-1, 1):
                nudged = copy.deepcopy(stan)
                nudged.estimator.blocks[block_index].correct(sign * step)
                residuals.append(np.array([each.residual for each in measure(nudged)]))
            # They leave out how the atmosphere depends on the geometry, and the vehicle's acceleration.
            assert analytic[:, block.start + index] == pytest.approx(
                (residuals[0] - residuals[1]) / 2e-3, rel=0.015, abs=0.012
            )


@pytest.mark.parametrize("step_s", [0.1, 50.0, 1e4])
def test_a_smooth_process_keeps_its_steady_covariance(step_s):
    process = SmoothProcess((2.0, 3.0), 100.0, 0)
    transition, noise = process.step(step_s)
    steady = process.steady_covariance
    assert np.diagonal(steady) == pytest.approx([4, 9, 4e-4, 9e-4])
    assert transition @ steady @ transition.T + noise == pytest.approx(steady, abs=1e-12)
    assert np.linalg.eigvalsh(noise).min() > 0
