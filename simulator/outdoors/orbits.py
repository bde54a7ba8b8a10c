"""How a real orbit departs from SGP4's, and how published elements age."""

import math
from dataclasses import replace

import numpy as np
from sgp4.api import WGS72, Satrec

from orbcore.arrays import Floats
from orbcore.frames import EARTH_RATE_ECEF_RADPS
from orbcore.orbits.dynamics import rac_from_ecef
from orbcore.orbits.elements import Elements
from orbcore.timescale import NS_PER_S
from simulator.outdoors.fields import log_spaced
from simulator.scenario import Manoeuvre
from simulator.world.seeds import Seed

# Orbcomm's elements against later ones, May to August 2026. The rows are radial, along track and across.
_AGES_DAYS = (0.5, 3.0, 6.0, 11.0)
_MEDIAN_ERRORS_M = ((21, 97, 189, 335), (92, 530, 1524, 6393), (78, 383, 754, 1371))
_MEDIAN_SIGMAS = 0.6745  # The median size of a normal variable.

_FORCE_TERMS = 8
_FORCE_CYCLES_PER_ORBIT = (1.7, 10.0)  # The gravity field's tesseral terms of low degree.


def element_sigmas_rac_m(age_days: float) -> Floats:
    """A power law between the measured ages. The first holds before them, and the last law after."""
    log_ages, log_errors = np.log(_AGES_DAYS), np.log(_MEDIAN_ERRORS_M).T
    log_age = math.log(max(age_days, _AGES_DAYS[0]))
    row = min(int(np.searchsorted(log_ages, log_age, "right")), len(log_ages) - 1)
    slope = (log_errors[row] - log_errors[row - 1]) / (log_ages[row] - log_ages[row - 1])
    return np.exp(log_errors[row] + slope * (log_age - log_ages[row])) / _MEDIAN_SIGMAS


def dated(elements: Elements, epoch_ns: int, match_ns: int) -> Elements:
    """Elements of another epoch for the same orbit, by SGP4's secular rates. They meet at `match_ns`."""
    model = Satrec()
    inclination, motion = (
        math.radians(elements.inclination_deg),
        elements.mean_motion_revs_per_day * math.pi / 720,
    )
    model.sgp4init(
        WGS72, "i", 0, 0.0, 0.0, 0.0, 0.0, elements.eccentricity, 0.0, inclination, 0.0, motion, 0.0
    )
    minutes = (epoch_ns - elements.epoch_ns) / NS_PER_S / 60
    moved = replace(
        elements,
        epoch_ns=epoch_ns,
        ascending_node_deg=(elements.ascending_node_deg + math.degrees(model.nodedot * minutes)) % 360,
        perigee_deg=(elements.perigee_deg + math.degrees(model.argpdot * minutes)) % 360,
        mean_anomaly_deg=(elements.mean_anomaly_deg + math.degrees(model.mdot * minutes)) % 360,
    )
    (true,), (state,) = elements.states_ecef(match_ns), moved.states_ecef(match_ns)
    radial_m, along_m, _ = rac_from_ecef(state) @ true[:3]  # Drag has had longer to act on one of them.
    lead_deg = math.degrees(math.atan2(along_m, radial_m))
    return replace(moved, mean_anomaly_deg=(moved.mean_anomaly_deg + lead_deg) % 360)


class Perturbation:
    """The response to small forces and burns, by the Clohessy-Wiltshire equations.

    x'' - 2 n y' - 3 n^2 x = f_x,  y'' + 2 n x' = f_y,  z'' + n^2 z = f_z,
    with x radial, y along track and z across, in metres, and n the mean motion.
    """

    def __init__(self, elements: Elements, force_mps2: float, burns: list[Manoeuvre], seed: Seed) -> None:
        self._burns = burns
        self._motion_radps = n = elements.mean_motion_revs_per_day * 2 * np.pi / 86_400
        random = seed.random("forces")
        self._rates_radps = n * log_spaced(random, *_FORCE_CYCLES_PER_ORBIT, _FORCE_TERMS)
        forces_mps2 = random.normal(0, force_mps2 / np.sqrt(3 * _FORCE_TERMS), (_FORCE_TERMS, 3, 2)) @ (1, 1j)
        self._responses_m = np.array(
            [
                np.linalg.solve(
                    [[-(w**2) - 3 * n**2, -2j * n * w, 0], [2j * n * w, -(w**2), 0], [0, 0, n**2 - w**2]],
                    force,
                )
                for w, force in zip(self._rates_radps, forces_mps2, strict=True)
            ]
        )

    def position_ecef_m(self, time_s: Floats, unperturbed_states: Floats) -> Floats:
        position_m, velocity_mps = unperturbed_states[:, :3], unperturbed_states[:, 3:]
        radius_m = np.linalg.norm(position_m, axis=1, keepdims=True)
        across = np.cross(position_m, velocity_mps + np.cross(EARTH_RATE_ECEF_RADPS, position_m))
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        radial = position_m / radius_m
        x_m, y_m, z_m = self._offset_rac_m(time_s).T[:, :, None]
        lead_rad = y_m / radius_m  # Along the orbit's curve, since a burn may grow to many kilometres.
        in_plane = radial * np.cos(lead_rad) + np.cross(across, radial) * np.sin(lead_rad)
        return (radius_m + x_m) * in_plane + z_m * across

    def _offset_rac_m(self, time_s: Floats) -> Floats:
        offset_m = np.real(np.exp(1j * np.outer(time_s, self._rates_radps)) @ self._responses_m)
        for burn in self._burns:
            turn_rad = self._motion_radps * np.maximum(time_s - burn.at_s, 0.0)
            sine, versine = np.sin(turn_rad), 1 - np.cos(turn_rad)
            radial, along, across = np.array(burn.delta_v_rac_mps) / self._motion_radps
            offset_m[:, 0] += radial * sine + 2 * along * versine
            offset_m[:, 1] += along * (4 * sine - 3 * turn_rad) - 2 * radial * versine
            offset_m[:, 2] += across * sine
        return offset_m
