"""Random skies drawn from a constellation's distribution, with satellites that move on along their orbits."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from orbcore.arrays import Floats
from orbcore.constants import EARTH_GM_M3PS2, EARTH_RATE_RADPS
from orbcore.frames import turn_frame
from planner.sky import ALONG_ORBIT_RAD, MEAN_EARTH_RADIUS_M, Shell, Sky

_COUNTS_DRAWN = 200_000


@dataclass(frozen=True)
class View:
    """Satellites from the site, in east, north and up. Each array is (times, satellites, ...)."""

    sight_enu: Floats
    range_m: Floats
    along_track_enu: Floats


@dataclass(frozen=True)
class Snapshot:
    """The satellites above the mask at one instant, in the Earth-fixed frame with the site at longitude 0."""

    lat_deg: float
    position_m: Floats
    along_track: Floats

    def view(self, time_s: ArrayLike = 0.0) -> View:
        time_s = np.reshape(time_s, (-1, 1))
        radius_m = np.linalg.norm(self.position_m, axis=1)
        angle = (np.sqrt(EARTH_GM_M3PS2 / radius_m**3) * time_s)[..., None]
        outward = self.position_m / radius_m[:, None]
        position_m = (np.cos(angle) * outward + np.sin(angle) * self.along_track) * radius_m[:, None]
        along_track = np.cos(angle) * self.along_track - np.sin(angle) * outward
        sine, cosine = np.sin(np.radians(self.lat_deg)), np.cos(np.radians(self.lat_deg))
        to_enu = np.array([[0, 1, 0], [-sine, 0, cosine], [cosine, 0, sine]]).T
        position_m, along_track = turn_frame(np.array([position_m, along_track]), EARTH_RATE_RADPS * time_s)
        offset_m = position_m @ to_enu - [0, 0, MEAN_EARTH_RADIUS_M]
        range_m = np.linalg.norm(offset_m, axis=-1)
        return View(offset_m / range_m[..., None], range_m, along_track @ to_enu)


def draw_snapshots(
    sky: Sky, count: int, random: np.random.Generator, at_least: int
) -> tuple[list[Snapshot], float]:
    """Up to `count` skies with at least so many satellites, and the share of all skies that have as many.

    Satellites are drawn independently. A real constellation spaces them more evenly.
    """
    chances = [shell.chance_visible(sky.lat_deg, sky.mask_deg) for shell in sky.shells]
    sizes = [shell.satellites for shell in sky.shells]
    trials = count if sky.expected_visible > 10 * at_least else max(count, _COUNTS_DRAWN)
    counts = random.binomial(sizes, chances, (trials, len(sizes)))
    enough = counts.sum(axis=1) >= at_least
    counts = counts[enough][:count]
    by_shell = [
        np.split(_draw_satellites(shell, sky, visible.sum(), random), np.cumsum(visible)[:-1], axis=1)
        for shell, visible in zip(sky.shells, counts.T, strict=True)
        if visible.any()
    ]
    snapshots = [Snapshot(sky.lat_deg, *np.hstack(parts)) for parts in zip(*by_shell, strict=True)]
    return snapshots, float(enough.mean())


def _draw_satellites(shell: Shell, sky: Sky, count: int, random: np.random.Generator) -> Floats:
    """Positions and directions of travel, (2, count, 3)."""
    half_width = shell.half_width_rad(sky.lat_deg, sky.mask_deg)
    places = random.choice(len(half_width), count, p=half_width / half_width.sum())
    along = np.where(random.random(count) < 0.5, ALONG_ORBIT_RAD[places], np.pi - ALONG_ORBIT_RAD[places])
    inclination = np.radians(shell.inclination_deg)
    node, summit = np.array([1.0, 0, 0]), np.array([0, np.cos(inclination), np.sin(inclination)])
    outward = np.outer(np.cos(along), node) + np.outer(np.sin(along), summit)
    forward = np.outer(np.cos(along), summit) - np.outer(np.sin(along), node)
    longitude = half_width[places] * random.uniform(-1, 1, count)
    turn = np.arctan2(outward[:, 1], outward[:, 0]) - longitude
    return turn_frame(np.array([shell.radius_m * outward, forward]), turn)
