import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbcore.frames import (
    azimuth_elevation_deg,
    ecef_from_geodetic,
    ecef_from_teme,
    enu_from_ecef,
    geodetic_from_ecef,
    turn_frame,
)
from orbcore.timescale import parse_time_ns

places = st.tuples(st.floats(-89, 89), st.floats(-179, 179), st.floats(-500, 2e6))


def test_the_axes_of_the_ellipsoid():
    expected = [[6_378_137, 0, 0], [0, 6_378_237, 0], [0, 0, -6_356_752.3142]]
    assert np.abs(ecef_from_geodetic([0, 0, -90], [0, 90, 0], [0, 100, 0]) - expected).max() < 1e-3


@given(places)
def test_geodetic_coordinates_come_back(place):
    assert geodetic_from_ecef(ecef_from_geodetic(*place)) == pytest.approx(place, abs=1e-6)


@given(places)
def test_local_axes_point_where_the_coordinates_grow(place):
    site = ecef_from_geodetic(*place)
    steps = np.array(
        [ecef_from_geodetic(*np.add(place, step)) - site for step in ([0, 1e-4, 0], [1e-4, 0, 0], [0, 0, 1])]
    )
    assert np.abs(enu_from_ecef(site) - steps / np.linalg.norm(steps, axis=1, keepdims=True)).max() < 1e-5


def test_azimuth_runs_clockwise_from_north():
    site = ecef_from_geodetic(-35, 179.9, 0)
    targets = site + 1e3 * np.array([[1, 0, 1], [-1, 1, 0], [0, -1, -1]]) @ enu_from_ecef(site)
    assert np.allclose(azimuth_elevation_deg(site, targets), [[90, 315, 180], [45, 0, -45]])


def test_a_fixed_direction_drifts_west_as_the_frame_turns():
    assert turn_frame(np.array([1.0, 0, 2]), np.pi / 2) == pytest.approx([0, -1, 2])


def test_teme_against_the_worked_example_of_vallado_and_others():
    """From "Revisiting Spacetrack Report #3" (2006), at its UT1, in the frame without polar motion."""
    teme_km = np.array([5094.18016210, 6127.64465950, 6380.34453270, -4.746131487, 0.785818041, 5.531931288])
    state = ecef_from_teme(1e3 * teme_km, parse_time_ns("2004-04-06T07:51:28.386009"), -0.4399619)
    assert state[:3] == pytest.approx([-1033475.0313, 7901305.5856, 6380344.5328], abs=0.1)
    assert state[3:] == pytest.approx([-3225.632747, -2872.442511, 5531.931288], abs=1e-3)
