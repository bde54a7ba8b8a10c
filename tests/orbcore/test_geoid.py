import pytest

from orbcore.geoid import geoid_height_m


@pytest.mark.parametrize(
    ("lat_deg", "lon_deg", "height_m"),
    [  # The check points that come with EGM96.
        (38.628155, 269.779155, -31.628),
        (-14.621217, 305.021114, -2.969),
        (46.874319, 102.448729, -43.575),
        (-23.617446, 133.874712, 15.871),
        (38.625473, 359.9995, 50.066),
        (-0.466744, 0.0023, 17.329),
    ],
)
def test_known_heights(lat_deg, lon_deg, height_m):
    assert geoid_height_m(lat_deg, lon_deg) == pytest.approx(height_m, abs=0.6)


def test_the_date_line_and_the_poles_have_no_seam():
    assert geoid_height_m(-17, 179.9999) == pytest.approx(geoid_height_m(-17, -180), abs=0.01)
    assert geoid_height_m(10, -180 - 1e-14) == pytest.approx(geoid_height_m(10, 180))
    for lat_deg in (-90, 90):
        assert geoid_height_m(lat_deg, 12) == pytest.approx(geoid_height_m(lat_deg, -130))
