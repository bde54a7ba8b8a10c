"""One antenna and its surroundings: its pattern, its echoes and its skyline. No two are alike."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from orbcore.arrays import Floats
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.frames import enu_from_ecef
from simulator.outdoors.fields import Phasors, RandomField, log_spaced, unit_vectors
from simulator.scenario import Outdoors
from simulator.world.seeds import Seed
from simulator.world.trajectory import Trajectory

_MAST_M = (1.0, 3.0)  # Above the ground or the roof that reflects.
_SCATTERERS = 6
_SCATTERER_RANGES_M = (2.0, 80.0)
_CARRIED_M = 4.0  # Nearer scatterers are parts of the vehicle. It leaves the others behind.
_ZENITH_ECHO = 0.3  # Of a low signal's echoes. A high one's miss the antenna's beam.

_PATTERN_TERMS = 6
_PATTERN_RAD = 2.5  # Per radian of direction: a small antenna's pattern has two or three lobes around.
_PATTERN_BANDWIDTH = 0.03  # The fraction of its frequency over which the pattern changes by a radian.

_SKYLINE_TERMS = 12
_SKYLINE_RAD = (1.5, 12.0)  # Per radian of azimuth.
_BLOCK_M = 150.0  # How far a vehicle goes before its skyline is another.
_SKYLINE_SPREAD = 0.7  # Of its logarithm.
_PENUMBRA_DEG = 1.5  # Diffraction softens the shadow's edge.


class Incidence(NamedTuple):
    """How rays meet the antenna."""

    direction_frd: Floats  # Towards the satellite, in the vehicle's axes.
    direction_enu: Floats
    moved_enu_m: Floats  # The vehicle, since the start.
    heading_turns: Floats


class Echoes(NamedTuple):
    factor: Phasors  # The sum of the direct signal and its echoes, over the direct signal.
    delay_s: Floats  # What they add to the symbols' delay.


class Antenna:
    def __init__(self, outdoors: Outdoors, trajectory: Trajectory, flies: bool, seed: Seed) -> None:
        self._outdoors, self._trajectory, self._flies = outdoors, trajectory, flies

        random = seed.random("echoes")
        self._mast_m = random.uniform(*_MAST_M)
        self._ranges_m = log_spaced(random, *_SCATTERER_RANGES_M, _SCATTERERS)
        self._bearings = np.pad(unit_vectors(random, _SCATTERERS, 2), ((0, 0), (0, 1)))
        self._carried = self._ranges_m < _CARRIED_M
        # Half of the echoes' power is the ground's, which inverts a grazing wave.
        phasors = np.exp(2j * np.pi * random.random(_SCATTERERS)) * (self._carried | (not flies))
        self._reflections = outdoors.multipath * np.append(-1, phasors / np.sqrt(_SCATTERERS)) / np.sqrt(2)

        random = seed.random("pattern")
        scales = np.array([_PATTERN_RAD] * 3 + [1 / _PATTERN_BANDWIDTH])
        self._pattern = RandomField.drawn(random, scales * unit_vectors(random, _PATTERN_TERMS, 4))

        random = seed.random("skyline")
        around = log_spaced(random, *_SKYLINE_RAD, _SKYLINE_TERMS)[:, None]
        along = unit_vectors(random, _SKYLINE_TERMS, 2) * np.pi / _BLOCK_M
        self._skyline = RandomField.drawn(
            random, np.hstack([around * unit_vectors(random, _SKYLINE_TERMS, 2), along])
        )

    def incidence(self, time_s: Floats, direction_ecef: Floats) -> Incidence:
        position_ecef_m = self._trajectory.position_ecef_m(time_s)
        start_ecef_m = self._trajectory.position_ecef_m(0.0)
        return Incidence(
            np.einsum("ni,nij->nj", direction_ecef, self._trajectory.ecef_from_vehicle(time_s)),
            np.einsum("nij,nj->ni", enu_from_ecef(position_ecef_m), direction_ecef),
            (position_ecef_m - start_ecef_m) @ enu_from_ecef(start_ecef_m).T,
            self._trajectory.heading_turns(time_s),
        )

    def gain_db(self, ray: Incidence) -> Floats:
        """The pattern, which tilts with the vehicle, and the shadow of the skyline."""
        outdoors = self._outdoors
        gain_db = -outdoors.antenna_drop_db * (1 + ray.direction_frd[:, 2]) ** 2
        if outdoors.skyline_deg and not self._flies:
            east, north, up = ray.direction_enu.T
            azimuth = np.arctan2(east, north)
            shape = self._skyline.at(
                np.column_stack([np.sin(azimuth), np.cos(azimuth), ray.moved_enu_m[:, :2]])
            )
            skyline_deg = outdoors.skyline_deg * np.exp(_SKYLINE_SPREAD * shape - _SKYLINE_SPREAD**2 / 2)
            hidden_deg = skyline_deg - np.degrees(np.arcsin(np.clip(up, -1, 1)))
            gain_db -= outdoors.shadow_db * expit(hidden_deg / _PENUMBRA_DEG)
        return gain_db

    def phase_cycles(self, ray: Incidence, frequency_hz: float) -> Floats:
        """The phase pattern, and wind-up.

        A right-hand circular wave from above turns clockwise on the map. An antenna that turns right follows
        it and counts one cycle fewer a turn, which looks like range.
        """
        points = np.column_stack([ray.direction_frd, np.full(len(ray.direction_frd), np.log(frequency_hz))])
        pattern_cycles = self._outdoors.antenna_phase_cycles * self._pattern.at(points)
        return pattern_cycles + ray.heading_turns * self._outdoors.wind_up

    def echoes(self, ray: Incidence, frequency_hz: float) -> Echoes:
        """E = 1 + sum rho_m exp(-j 2 pi d_m / lambda), for echoes much shorter than a symbol.

        The excess path d is 2 h sin(elevation) by the ground, and r (1 - b . u) by a scatterer at range r and
        bearing b. The symbols are delayed by the group delay, Re(sum rho_m d_m exp(...) / E) / c.
        """
        sine_elevation = -ray.direction_frd[:, 2]
        cosines = np.where(
            self._carried, ray.direction_frd @ self._bearings.T, ray.direction_enu @ self._bearings.T
        )
        excess_m = np.column_stack([2 * self._mast_m * sine_elevation, self._ranges_m * (1 - cosines)])
        # A moving antenna closes on the satellite and on a scatterer at different rates.
        passed_m = (
            np.sum(ray.moved_enu_m * ray.direction_enu, axis=1)[:, None] - ray.moved_enu_m @ self._bearings.T
        )
        path_m = excess_m + np.pad(passed_m * ~self._carried, ((0, 0), (1, 0)))
        weight = 1 - (1 - _ZENITH_ECHO) * sine_elevation[:, None] ** 2
        echoes = weight * self._reflections * np.exp(-2j * np.pi * path_m * frequency_hz / SPEED_OF_LIGHT_MPS)
        factor = 1 + echoes.sum(axis=1)
        return Echoes(factor, np.real(np.sum(echoes * excess_m, axis=1) / factor) / SPEED_OF_LIGHT_MPS)
