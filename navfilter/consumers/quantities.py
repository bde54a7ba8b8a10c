"""What GNSS formats ask of a fix, from a solution."""

import math

from navfilter.sensors.nmea import METRES_PER_DOP
from orbcore.geoid import geoid_height_m
from orbcore.messages.navigation import Solution


def sea_level_height_m(solution: Solution) -> float:
    return solution.height_m - geoid_height_m(solution.lat_deg, solution.lon_deg)


def speed_mps(solution: Solution) -> float:
    return math.hypot(*solution.velocity_enu_mps[:2])


def course_deg(solution: Solution) -> float:
    """To a hundredth of a degree, so that no later rounding makes it 360."""
    return round(math.degrees(math.atan2(*solution.velocity_enu_mps[:2])), 2) % 360


def dilutions(solution: Solution) -> tuple[float, float]:
    """The HDOP and VDOP of a GPS fix that is as uncertain. Many programs judge a fix by nothing else."""
    return solution.horizontal_sigma_m / METRES_PER_DOP, solution.sigma_enu_m[2] / METRES_PER_DOP


def is_valid(solution: Solution) -> bool:
    """Whether it may be passed on as a fix."""
    numbers = (*solution.sigma_enu_m, *solution.velocity_enu_mps, *solution.velocity_sigma_enu_mps)
    on_earth = abs(solution.lat_deg) <= 90 and abs(solution.lon_deg) <= 180 and abs(solution.height_m) < 1e6
    return solution.trusted and on_earth and all(abs(number) < 1e9 for number in numbers)


def why_no_fix(solution: Solution | None, max_sigma_m: float) -> str | None:
    """In a few words, or None if it is a fix. The limit holds for the height as well."""
    if solution is None:
        return "no solution"
    if not is_valid(solution):
        return "not trusted"
    if max(solution.horizontal_sigma_m, solution.sigma_enu_m[2]) > max_sigma_m:
        return f"sigma over {max_sigma_m:.0f} m"
    return None
