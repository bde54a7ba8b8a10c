"""Turns legs and waypoints into a trajectory."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from orbcore.arrays import Floats
from orbcore.constants import EARTH_ECCENTRICITY_SQUARED, EARTH_RADIUS_M, STANDARD_GRAVITY_MPS2
from orbcore.errors import InputError
from orbcore.frames import ecef_from_geodetic
from simulator.scenario import Leg, Site, Waypoint
from simulator.world.trajectory import Trajectory, natural_attitude_rad
from simulator.world.wind import TrueWind

_STEP_S = 0.1
_MARGIN_S = 5.0  # Keeps the splines' ends out of the scenario.
_TAKE_OFF_MPS = (5.0, 15.0)  # Between these speeds an aircraft passes from its wheels to its wings.


class _Handling(NamedTuple):
    easing_s: float  # Every change of rate is spread over this long.
    acceleration_mps2: float  # The rest are limits on the way to a waypoint.
    turn_radps: float
    sideways_mps2: float


_HANDLING = {"ground": _Handling(2.0, 1.5, 0.4, 3.0), "air": _Handling(4.0, 2.0, 0.25, 5.0)}


def planned_trajectory(site: Site, duration_s: float, wind: TrueWind | None = None) -> Trajectory:
    start_rad = np.radians(np.array([site.lat_deg, site.lon_deg], float))
    if not site.legs and not site.waypoints:
        lat_deg, lon_deg = np.degrees(start_rad)
        position_ecef_m = np.tile(ecef_from_geodetic(lat_deg, lon_deg, site.height_m), (2, 1))
        attitude_rad = np.tile([0.0, 0.0, math.radians(site.heading_deg)], (2, 1))
        return Trajectory(np.array([0.0, duration_s]), position_ecef_m, attitude_rad)

    handling = _HANDLING[site.vehicle]
    time_s = np.arange(-_MARGIN_S, duration_s + _MARGIN_S, _STEP_S)
    controls = _follow_legs(site, time_s)
    if site.waypoints:
        done = int(np.searchsorted(time_s[:-1], sum(leg.duration_s for leg in site.legs)))
        reached_rad = _dead_reckon(start_rad, controls[: done + 1])[-1]
        steering = _steer(site.waypoints, handling, *reached_rad, *controls[done])
        controls[done:] = list(islice(steering, len(controls) - done))
    controls = _ease(controls, handling.easing_s)
    speed_mps, heading_rad, height_m = controls.T
    lat_deg, lon_deg = np.degrees(_dead_reckon(start_rad, controls)).T
    if np.abs(lat_deg).max() > 89.9:
        raise InputError("the route comes within 11 km of a pole, where headings fail; give it as a track")
    if not -1000 <= height_m.min() <= height_m.max() <= 100e3:
        raise InputError("the route goes underground or into space; check each climb_m")
    climb_mps = np.gradient(height_m, time_s)
    attitude_rad = natural_attitude_rad(time_s, speed_mps, climb_mps, heading_rad, site.vehicle == "air")
    if wind:
        attitude_rad = _into_wind_rad(time_s, speed_mps, climb_mps, heading_rad, wind)
    if site.sway_deg_per_g:
        attitude_rad += math.radians(site.sway_deg_per_g) * _sway_g(time_s, speed_mps, heading_rad)
    attitude_rad[:, 2] += np.radians(over_legs(site.legs, [leg.sideslip_deg for leg in site.legs], time_s))
    return Trajectory(time_s, ecef_from_geodetic(lat_deg, lon_deg, height_m), attitude_rad)


def over_legs(legs: tuple[Leg, ...], peaks: list[float], time_s: Floats) -> Floats:
    """Rises smoothly from zero to each leg's peak at its middle, and falls to zero at its end."""
    ends_s = np.cumsum([0.0, *(leg.duration_s for leg in legs)])
    place = np.interp(time_s, ends_s, np.arange(len(ends_s)))
    return np.append(peaks, 0.0)[place.astype(int)] * np.sin(np.pi * place) ** 2


def _sway_g(time_s: Floats, speed_mps: Floats, course_rad: Floats) -> Floats:
    """A car leans out of a bend and points into it, and lifts its nose as it gathers speed."""
    sideways_mps2, forward_mps2 = speed_mps * np.gradient(course_rad, time_s), np.gradient(speed_mps, time_s)
    return np.column_stack([-sideways_mps2, forward_mps2 / 2, sideways_mps2]) / STANDARD_GRAVITY_MPS2


def _into_wind_rad(
    time_s: Floats, speed_mps: Floats, climb_mps: Floats, course_rad: Floats, wind: TrueWind
) -> Floats:
    """The nose lies along the velocity through the air, and it banks so that nothing pulls sideways."""
    east_mps, north_mps, _ = wind.steady_enu_mps(time_s).T
    flying = np.sin(np.pi / 2 * np.interp(speed_mps, _TAKE_OFF_MPS, (0, 1))) ** 2
    # Complex numbers: along the course and to its right.
    air_mps = speed_mps - flying * (north_mps + 1j * east_mps) * np.exp(-1j * course_rad)
    crab_rad = np.unwrap(np.angle(air_mps)) * flying
    acceleration_mps2 = np.gradient(speed_mps, time_s) + 1j * speed_mps * np.gradient(course_rad, time_s)
    attitude_rad = natural_attitude_rad(
        time_s, np.abs(air_mps), climb_mps, course_rad + crab_rad, banks=False
    )
    attitude_rad[:, 0] = np.arctan(
        np.imag(acceleration_mps2 * np.exp(-1j * crab_rad)) / STANDARD_GRAVITY_MPS2
    )
    return attitude_rad


def _follow_legs(site: Site, time_s: Floats) -> Floats:
    """The controls: columns of speed, heading and height. After the last leg they hold."""
    ends = [(0.0, 0.0, math.radians(site.heading_deg), site.height_m)]
    for leg in site.legs:
        end_s, speed_mps, heading_rad, height_m = ends[-1]
        speed_mps = speed_mps if leg.speed_mps is None else leg.speed_mps
        heading_rad += math.radians(leg.turn_deg)
        ends.append((end_s + leg.duration_s, speed_mps, heading_rad, height_m + leg.climb_m))
    ends_s, *columns = np.array(ends).T
    return np.column_stack([np.interp(time_s, ends_s, column) for column in columns])


def _steer(
    waypoints: tuple[Waypoint, ...],
    handling: _Handling,
    lat_rad: float,
    lon_rad: float,
    speed_mps: float,
    heading_rad: float,
    height_m: float,
) -> Iterator[tuple[float, float, float]]:
    """Endless controls that pass over each waypoint, or abeam of one too close to turn to, then stop."""
    for index, waypoint in enumerate(waypoints, 1):
        while True:
            north_radius_m, east_radius_m = _metres_per_radian(lat_rad, height_m)
            north_m = (math.radians(waypoint.lat_deg) - lat_rad) * north_radius_m
            east_m = math.remainder(math.radians(waypoint.lon_deg) - lon_rad, math.tau) * east_radius_m
            distance_m, step_m = math.hypot(east_m, north_m), speed_mps * _STEP_S
            bearing_rad = math.remainder(math.atan2(east_m, north_m) - heading_rad, math.tau)
            turn_radps = min(handling.turn_radps, handling.sideways_mps2 / max(speed_mps, 1.0))
            if distance_m <= step_m or (
                abs(bearing_rad) > math.pi / 2 and distance_m < speed_mps / turn_radps
            ):
                break
            yield speed_mps, heading_rad, height_m
            lat_rad += step_m * math.cos(heading_rad) / north_radius_m
            lon_rad += step_m * math.sin(heading_rad) / east_radius_m
            heading_rad += _limit(bearing_rad, turn_radps * _STEP_S)
            if waypoint.height_m is not None:
                height_m += (waypoint.height_m - height_m) * step_m / distance_m
            stoppable_mps = math.sqrt(handling.acceleration_mps2 * distance_m)
            wanted_mps = min(waypoint.speed_mps, stoppable_mps if index == len(waypoints) else math.inf)
            speed_mps += _limit(wanted_mps - speed_mps, handling.acceleration_mps2 * _STEP_S)
    while True:
        yield speed_mps, heading_rad, height_m
        speed_mps -= _limit(speed_mps, handling.acceleration_mps2 * _STEP_S)


def _limit(value: float, size: float) -> float:
    return max(-size, min(size, value))


def _ease(controls: Floats, easing_s: float) -> Floats:
    """Smooth with a window that looks only backwards, so that a vehicle at rest is exactly at rest."""
    window = np.hanning(round(easing_s / _STEP_S) + 1) ** 2
    changes = [
        np.convolve(column, window / window.sum())[: len(column)] for column in (controls - controls[0]).T
    ]
    return controls[0] + np.column_stack(changes)


def _dead_reckon(start_rad: Floats, controls: Floats) -> Floats:
    """Columns of latitude and longitude."""
    speed_mps, heading_rad, height_m = controls.T
    north_east_mps = speed_mps * np.array([np.cos(heading_rad), np.sin(heading_rad)])
    path_rad = np.tile(start_rad, (len(controls), 1))
    for _ in range(3):  # The radii depend on the latitude being found.
        rates_radps = north_east_mps / _metres_per_radian(path_rad[:, 0], height_m)
        path_rad = start_rad + cumulative_trapezoid(rates_radps, dx=_STEP_S, initial=0).T
    return path_rad


def _metres_per_radian(lat_rad: ArrayLike, height_m: ArrayLike) -> Floats:
    """Of latitude and of longitude."""
    squash = 1 - EARTH_ECCENTRICITY_SQUARED * np.sin(lat_rad) ** 2
    normal_m = EARTH_RADIUS_M / np.sqrt(squash)
    meridian_m = normal_m * (1 - EARTH_ECCENTRICITY_SQUARED) / squash
    return np.array([meridian_m + height_m, (normal_m + height_m) * np.cos(lat_rad)])
