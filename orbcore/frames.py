"""Geodetic, Earth-fixed (ECEF), local (ENU) and SGP4 (TEME) frames. Vectors lie along the last axis."""

import erfa
import numpy as np
from numpy.typing import ArrayLike

from orbcore.arrays import Floats
from orbcore.constants import EARTH_RATE_RADPS
from orbcore.timescale import julian_date

EARTH_RATE_ECEF_RADPS = np.array([0.0, 0.0, EARTH_RATE_RADPS])


def ecef_from_geodetic(lat_deg: ArrayLike, lon_deg: ArrayLike, height_m: ArrayLike) -> Floats:
    """Heights are above the WGS 84 ellipsoid."""
    return erfa.gd2gc(erfa.WGS84, np.radians(lon_deg), np.radians(lat_deg), height_m)


def geodetic_from_ecef(position_ecef_m: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Latitude and longitude in degrees, and height in metres."""
    lon_rad, lat_rad, height_m = _gc2gd(position_ecef_m)
    return np.degrees(lat_rad), np.degrees(lon_rad), height_m


def enu_from_ecef(position_ecef_m: ArrayLike) -> Floats:
    """The rotation (..., 3, 3) whose rows are east, north and up at a position."""
    lon, lat, _ = _gc2gd(position_ecef_m)
    sin_lon, cos_lon, sin_lat, cos_lat = np.sin(lon), np.cos(lon), np.sin(lat), np.cos(lat)
    rows = [
        [-sin_lon, cos_lon, 0.0 * lon],
        [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
        [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1)) if np.ndim(lon) else np.array(rows)


def _gc2gd(position_ecef_m: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """ERFA's wrapper checks a status that only an unknown ellipsoid can raise, at ten times the cost."""
    return erfa.ufunc.gc2gd(erfa.WGS84, position_ecef_m)[:3]


def azimuth_elevation_deg(site_ecef_m: Floats, target_ecef_m: Floats) -> tuple[Floats, Floats]:
    """Azimuth runs clockwise from north, from 0 to 360."""
    line_enu_m = np.einsum("...ij,...j->...i", enu_from_ecef(site_ecef_m), target_ecef_m - site_ecef_m)
    east, north, up = np.moveaxis(line_enu_m, -1, 0)
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(up, np.hypot(east, north)))


def turn_frame(vectors: Floats, angle_rad: ArrayLike) -> Floats:
    """Express vectors in a frame that has turned eastwards about z, as the Earth does."""
    x, y, cos, sin = vectors[..., 0], vectors[..., 1], np.cos(angle_rad), np.sin(angle_rad)
    turned_x = cos * x + sin * y
    turned = np.empty((*np.shape(turned_x), 3))
    turned[..., 0], turned[..., 1], turned[..., 2] = turned_x, cos * y - sin * x, vectors[..., 2]
    return turned


def ecef_from_teme(states_teme: Floats, time_ns: int, offsets_s: ArrayLike = 0.0) -> Floats:
    """Convert states (..., 6) of position and velocity at time_ns + offsets_s.

    UT1 is taken as UTC and polar motion as zero: at most 470 m in low orbit, less than elements are off.
    """
    sidereal_rad = erfa.gmst82(*julian_date(time_ns, offsets_s))
    states = turn_frame(
        states_teme.reshape(*states_teme.shape[:-1], 2, 3), np.asarray(sidereal_rad)[..., None]
    )
    states[..., 1, 0] += EARTH_RATE_RADPS * states[..., 0, 1]  # v - ω × r
    states[..., 1, 1] -= EARTH_RATE_RADPS * states[..., 0, 0]
    return states.reshape(*states.shape[:-2], 6)
