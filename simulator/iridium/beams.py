"""A satellite's 48 spot beams, which move with it. The layout is a plausible one, not a measured one."""

from typing import NamedTuple

import numpy as np

from orbcore.arrays import Bools, Floats, Ints
from orbcore.constants import EARTH_RADIUS_M
from orbcore.frames import ecef_from_geodetic, geodetic_from_ecef

# Four rings around the point below it. The outer ones meet the ground at a slant, and are wider.
_RING_BEAMS = (3, 9, 15, 21)
_RANGES_M = np.repeat([300e3, 800e3, 1350e3, 1900e3], _RING_BEAMS)
_HALF_POWER_RADII_M = np.repeat([230e3, 260e3, 310e3, 380e3], _RING_BEAMS)
_BEARINGS_RAD = np.concatenate([2 * np.pi * (np.arange(count) + 0.25) / count for count in _RING_BEAMS])
_HALF_PLANE_SPACING_M = 1760e3  # At the equator.


class Footprints(NamedTuple):
    center_ecef_m: Floats
    half_power_radius_m: Floats
    lit: Bools  # Towards the poles, beams that would shine on the next plane's ground are switched off.

    def gain_db(self, antenna_ecef_m: Floats) -> Floats:
        """A Gaussian main lobe, by distance over the ground."""
        radii = np.linalg.norm(antenna_ecef_m - self.center_ecef_m, axis=-1) / self.half_power_radius_m
        return np.where(self.lit, -3 * radii**2, -np.inf)


def footprints(states_ecef: Floats, beams: Ints) -> Footprints:
    """Of one beam, counted from 0, for each of the satellite's states (n, 6)."""
    up = states_ecef[:, :3] / np.linalg.norm(states_ecef[:, :3], axis=1, keepdims=True)
    right = np.cross(states_ecef[:, 3:], up)
    right /= np.linalg.norm(right, axis=1, keepdims=True)
    arc_rad, bearing_rad = _RANGES_M[beams, None] / EARTH_RADIUS_M, _BEARINGS_RAD[beams, None]
    outwards = np.cos(bearing_rad) * np.cross(up, right) + np.sin(bearing_rad) * right
    lat_deg, lon_deg, _ = geodetic_from_ecef(
        EARTH_RADIUS_M * (np.cos(arc_rad) * up + np.sin(arc_rad) * outwards)
    )
    aside_m, radius_m = _RANGES_M[beams] * np.abs(np.sin(bearing_rad[:, 0])), _HALF_POWER_RADII_M[beams]
    lit = aside_m < _HALF_PLANE_SPACING_M * np.cos(np.radians(lat_deg)) + radius_m
    return Footprints(ecef_from_geodetic(lat_deg, lon_deg, np.zeros_like(lat_deg)), radius_m, lit)
