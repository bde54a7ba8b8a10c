import numpy as np
import pytest

from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.inertial import normal_gravity_ecef


@pytest.mark.parametrize("lat_deg", [-90, -33, 0, 45, 78])
def test_gravity_on_the_ellipsoid_is_somiglianas_and_along_the_normal(lat_deg):
    sine2 = np.sin(np.radians(lat_deg)) ** 2
    size = 9.7803253359 * (1 + 0.00193185265241 * sine2) / np.sqrt(1 - 0.00669437999013 * sine2)
    position = ecef_from_geodetic(lat_deg, 123, 0)
    assert enu_from_ecef(position) @ normal_gravity_ecef(position) == pytest.approx([0, 0, -size], abs=1e-8)


def test_gravity_falls_by_the_free_air_gradient():
    low, high = (
        np.linalg.norm(normal_gravity_ecef(ecef_from_geodetic(45, 0, height))) for height in (0, 1000)
    )
    assert low - high == pytest.approx(3.085e-3, rel=1e-3)
