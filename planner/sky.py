"""Where a constellation's satellites stand in a site's sky, in closed form.

The Earth is a sphere, orbits are circles, and a satellite is equally likely to be anywhere along its orbit
and at any longitude. So only the site's latitude matters.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from orbcore.arrays import Floats
from orbcore.constants import EARTH_GM_M3PS2
from orbcore.errors import InputError
from orbcore.orbits.elements import Elements

MEAN_EARTH_RADIUS_M = 6_371_000.0

# Midpoints of the half orbit from its southernmost point to its northernmost.
ALONG_ORBIT_RAD = np.pi * ((np.arange(4000) + 0.5) / 4000 - 0.5)


@dataclass(frozen=True)
class Shell:
    satellites: int
    height_m: float
    inclination_deg: float

    @property
    def radius_m(self) -> float:
        return MEAN_EARTH_RADIUS_M + self.height_m

    @property
    def relative_radius(self) -> float:
        return self.radius_m / MEAN_EARTH_RADIUS_M

    def central_angle_rad(self, elevation_deg: ArrayLike) -> Floats:
        """At the Earth's centre, between the site and a satellite that it sees at this elevation."""
        elevation = np.radians(elevation_deg)
        return np.arccos(np.cos(elevation) / self.relative_radius) - elevation

    def half_width_rad(self, lat_deg: float, mask_deg: float) -> Floats:
        """For each of ALONG_ORBIT_RAD, how far in longitude from the site a satellite is above the mask."""
        site = np.radians(lat_deg)
        sine = np.sin(np.radians(self.inclination_deg)) * np.sin(ALONG_ORBIT_RAD)
        needed = np.cos(self.central_angle_rad(mask_deg)) - np.sin(site) * sine
        return np.arccos(np.clip(needed / (np.cos(site) * np.sqrt(1 - sine**2)), -1, 1))

    def chance_visible(self, lat_deg: float, mask_deg: float) -> float:
        """Integrated along the orbit, where there is no singularity at the shell's edge."""
        return float(np.mean(self.half_width_rad(lat_deg, mask_deg)) / np.pi)

    def density_per_rad2(self, lat_deg: float, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Floats:
        """One satellite's joint density in azimuth and elevation, with no mask.

        Seen from the Earth's centre it is 1 / (2 pi^2 sqrt(sin^2 i - sin^2 latitude)) per steradian, and a
        patch of sky covers sin(angle) |d angle / d elevation| steradians per square radian.
        """
        site, azimuth, elevation = np.radians(lat_deg), np.radians(azimuth_deg), np.radians(elevation_deg)
        angle = self.central_angle_rad(elevation_deg)
        sine = np.sin(site) * np.cos(angle) + np.cos(site) * np.sin(angle) * np.cos(azimuth)
        room = np.sin(np.radians(self.inclination_deg)) ** 2 - sine**2
        slope = 1 - np.sin(elevation) / np.sqrt(self.relative_radius**2 - np.cos(elevation) ** 2)
        return np.sin(angle) * slope / (2 * np.pi**2 * np.sqrt(np.where(room > 0, room, np.inf)))


CONSTELLATIONS = {
    "orbcomm": (Shell(8, 715e3, 47.0),),  # As listed in 2026.
    "iridium": (Shell(66, 780e3, 86.4),),
    "globalstar": (Shell(48, 1414e3, 52.0),),
    "starlink-2018": (  # As then filed with the FCC, and as the papers have it.
        Shell(1600, 1150e3, 53.0),
        Shell(1600, 1110e3, 53.8),
        Shell(400, 1130e3, 74.0),
        Shell(375, 1275e3, 81.0),
        Shell(450, 1325e3, 70.0),
    ),
}


def shells_of(satellites: Iterable[Elements]) -> list[Shell]:
    """Grouped to 25 km of height and a degree of inclination."""

    def orbit(each: Elements) -> tuple[float, float]:
        rate_radps = 2 * np.pi * each.mean_motion_revs_per_day / 86_400
        height_m = (EARTH_GM_M3PS2 / rate_radps**2) ** (1 / 3) - MEAN_EARTH_RADIUS_M
        return 25e3 * round(height_m / 25e3), min(max(round(each.inclination_deg), 1), 179)

    return [Shell(count, *shape) for shape, count in Counter(map(orbit, satellites)).most_common()]


def expected_visible(shells: Sequence[Shell], lat_deg: float, mask_deg: float) -> float:
    return sum(shell.satellites * shell.chance_visible(lat_deg, mask_deg) for shell in shells)


@dataclass(frozen=True)
class Sky:
    """A constellation above a mask, at a latitude from which some of it can be seen."""

    shells: Sequence[Shell]
    lat_deg: float
    mask_deg: float

    def __post_init__(self) -> None:
        if self.expected_visible == 0:
            raise InputError(
                f"no satellite ever rises above {self.mask_deg:g} degrees at latitude {self.lat_deg:g}; "
                "lower the mask, or add a more inclined shell"
            )

    @property
    def expected_visible(self) -> float:
        return expected_visible(self.shells, self.lat_deg, self.mask_deg)

    def density_per_deg2(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Floats:
        """The joint density of a visible satellite. Each shell counts by how many of it are visible."""
        satellites_per_rad2 = sum(
            shell.satellites * shell.density_per_rad2(self.lat_deg, azimuth_deg, elevation_deg)
            for shell in self.shells
        )
        above = np.asarray(elevation_deg) >= self.mask_deg
        return above * satellites_per_rad2 * np.radians(1) ** 2 / self.expected_visible

    def cell_density_per_deg2(self, azimuth_edges_deg: Floats, elevation_edges_deg: Floats) -> Floats:
        """The mean over each cell, (azimuths, elevations). It is finite even at a shell's edge."""
        within = (np.arange(8) + 0.5) / 8
        azimuth_deg, elevation_deg = (
            edges[:-1, None] + np.diff(edges)[:, None] * within
            for edges in (azimuth_edges_deg, elevation_edges_deg)
        )
        return self.density_per_deg2(azimuth_deg[:, :, None, None], elevation_deg).mean(axis=(1, 3))
