"""A satellite's true orbit and clock, and the imperfect accounts that are given of the orbit."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from orbcore.arrays import Floats, as_vector
from orbcore.clocks import SATELLITE_OSCILLATOR
from orbcore.constants import EARTH_GM_M3PS2
from orbcore.orbcomm.packets import POSITION_STEP_M, VELOCITY_STEP_MPS, EphemerisPacket
from orbcore.orbits.elements import Elements
from orbcore.timescale import NS_PER_S, to_ns
from simulator.outdoors.orbits import Perturbation, dated, element_sigmas_rac_m
from simulator.outdoors.thermal import satellite_thermal
from simulator.scenario import Scenario
from simulator.world.clocks import IDEAL, TrueClock, customised
from simulator.world.constellations import Transmitter
from simulator.world.seeds import Seed

_STENCIL_S = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
_STENCIL_SLOPE = np.array([1, -8, 0, 8, -1]) / 12


class Satellite:
    """Its true position is SGP4's, perturbed outdoors. Times are true seconds from the start."""

    def __init__(
        self, transmitter: Transmitter, scenario: Scenario, start_ns: int, duration_s: float
    ) -> None:
        self.elements, self.frequencies_hz, self.broadcasts, self.ring_alerts = transmitter
        self.name = self.elements.satellite
        self._scenario_seed = Seed((scenario.seed,))
        self.seed = self._scenario_seed.child("satellite", self.name)
        self._effects, self._errors = scenario.effects, scenario.satellite_errors
        self._start_ns, self._duration_s, self._outdoors = start_ns, duration_s, scenario.outdoors

    def position_ecef_m(self, time_s: ArrayLike) -> Floats:
        states = self.elements.states_ecef(self._start_ns, time_s)
        if self._perturbation is None:
            return states[:, :3]
        return self._perturbation.position_ecef_m(np.atleast_1d(time_s), states)

    @cached_property
    def _perturbation(self) -> Perturbation | None:
        force_mps2 = self._outdoors.orbit_force_mps2
        burns = [burn for burn in self._outdoors.manoeuvres if burn.satellite == self.name]
        return Perturbation(self.elements, force_mps2, burns, self.seed) if force_mps2 or burns else None

    def states_ecef(self, time_s: ArrayLike) -> Floats:
        """Position and its derivative, (n, 6). SGP4's own velocity misses that by centimetres a second."""
        around_m = self.position_ecef_m((np.reshape(time_s, (-1, 1)) + _STENCIL_S).ravel()).reshape(-1, 5, 3)
        return np.hstack([around_m[:, 2], _STENCIL_SLOPE @ around_m])

    @cached_property
    def clock(self) -> TrueClock:
        if not self._effects.satellite_clocks:
            return TrueClock(0.0, 0.0, IDEAL, self._duration_s, self.seed)
        if self.ring_alerts:  # The network holds every satellite to one grid of frames.
            settings = self.ring_alerts.settings
            offset_s = self._scenario_seed.random("frame grid").normal(0, settings.grid_sigma_s)
            offset_s += self.seed.random("clock").normal(0, settings.bias_sigma_s)
            return TrueClock(offset_s, 0.0, IDEAL, self._duration_s, self.seed)
        sigmas = self._errors.clock_sigma_s, self._errors.clock_sigma_ppm
        offset_s, ppm = self.seed.random("clock").normal(0, sigmas)
        oscillator = customised(SATELLITE_OSCILLATOR, self._errors)
        thermal = satellite_thermal(self._outdoors, self.seed)
        return TrueClock(offset_s, ppm, oscillator, self._duration_s, self.seed.child("wander"), thermal)

    def carrier_offset_hz(self, frequency_hz: int) -> float:
        errors = self.ring_alerts.settings if self.ring_alerts else self._errors
        sigma_hz = errors.carrier_sigma_hz * self._effects.carrier_offsets
        return self.seed.random("carrier", frequency_hz).normal(0, sigma_hz)

    def ephemerides(self, seconds: list[int]) -> list[EphemerisPacket]:
        """What it broadcasts for each Unix second."""
        time_s = np.array([second * NS_PER_S - self._start_ns for second in seconds]) / NS_PER_S
        if self._effects.broadcast_errors:
            states = self.states_ecef(time_s + self._errors.broadcast_epoch_offset_s)
            direction = self.seed.random("velocity bias").standard_normal(3)
            states[:, 3:] += self._errors.broadcast_velocity_bias_mps * direction / np.linalg.norm(direction)
            if sigma_m := self._errors.broadcast_sigma_m:
                for second, state in zip(seconds, states, strict=True):  # Every station hears the same.
                    state[:3] += self.seed.random("broadcast", second).normal(0, sigma_m, 3)
            if self._errors.broadcast_quantised:
                steps = np.repeat([POSITION_STEP_M, VELOCITY_STEP_MPS], 3)
                states = np.rint(states / steps) * steps
        else:
            states = self.states_ecef(time_s)
        return [
            EphemerisPacket(self.name, second * NS_PER_S, as_vector(state[:3]), as_vector(state[3:]))
            for second, state in zip(seconds, states, strict=True)
        ]

    def published_elements(self) -> Elements:
        """With errors of the sizes that the scenario gives, or of those measured at the elements' age."""
        age_days = self._outdoors.element_age_days
        if not self._effects.element_errors:
            return self.elements
        if age_days is None:
            return self._neighbour(np.array(self._errors.element_sigma_rac_m))
        epoch_ns = self._start_ns - to_ns(age_days * 86_400)
        return dated(self._neighbour(element_sigmas_rac_m(age_days)), epoch_ns, self._start_ns)

    def _neighbour(self, sigmas_rac_m: Floats) -> Elements:
        """An orbit with a steady lead or lag, and radial and cross-track errors that turn with it."""
        true = self.elements
        radius_m = np.cbrt(EARTH_GM_M3PS2 / (true.mean_motion_revs_per_day * 2 * np.pi / 86_400) ** 2)
        sigmas_rad = sigmas_rac_m[[0, 0, 1, 2, 2]] / radius_m
        radial_x, radial_y, along, tilt, swing = self.seed.random("elements").normal(0, sigmas_rad)
        inclination = np.radians(true.inclination_deg)
        node = swing / max(np.sin(inclination), 0.1)
        eccentricity = true.eccentricity + complex(radial_x, radial_y)  # Its angle moves the perigee.
        turn = np.angle(eccentricity)
        return replace(
            true,
            eccentricity=float(abs(eccentricity)),
            inclination_deg=float(np.clip(np.degrees(inclination + tilt), 0, 180)),
            ascending_node_deg=float(true.ascending_node_deg + np.degrees(node)) % 360,
            perigee_deg=float(true.perigee_deg + np.degrees(turn - node * np.cos(inclination))) % 360,
            mean_anomaly_deg=float(true.mean_anomaly_deg + np.degrees(along - turn)) % 360,
        )
