"""The ionosphere's structure, as fields on its thin shell. Stations share what their rays share."""

from typing import NamedTuple

import numpy as np

from orbcore.arrays import Floats
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.frames import enu_from_ecef
from simulator.outdoors.fields import Phasors, RandomField, log_spaced, unit_vectors
from simulator.scenario import Outdoors
from simulator.world.seeds import Seed

_WAVES = 5
_WAVE_SPEEDS_MPS = (100.0, 250.0)  # Those of medium-scale travelling disturbances.

_IRREGULARITIES = 64
_IRREGULARITY_SIZES_M = (250.0, 10e3)  # From well under the Fresnel scale to the outer scale.
_DIFFRACTING_M = 3000.0  # Larger irregularities only shift the phase.
_PLASMA_DRIFT_MPS = 80.0
# Where Outdoors.s4 holds: a ray 30 degrees up, to a satellite at 715 km through a shell at 350 km.
_REFERENCE_HZ, _REFERENCE_DISTANCE_M, _REFERENCE_OBLIQUITY = 137.5e6, 310e3, 1.75


class Crossing(NamedTuple):
    """Where and how rays pass through the shell."""

    time_s: Floats
    point_ecef_m: Floats
    obliquity: Floats
    fresnel_distance_m: Floats  # d1 d2 / (d1 + d2), from the shell to the ray's two ends.


class Scintillation(NamedTuple):
    """The signal is multiplied by `diffraction`, and its phase is then delayed by `refraction_cycles`."""

    diffraction: Phasors  # Of unit mean power.
    refraction_cycles: Floats
    s4: Floats  # The standard deviation of the power over its mean, as expected there.


class IonosphericStructure:
    def __init__(self, outdoors: Outdoors, origin_ecef_m: Floats, seed: Seed) -> None:
        self._outdoors, self._origin_ecef_m = outdoors, origin_ecef_m
        self._east_north = enu_from_ecef(origin_ecef_m)[:2]

        random = seed.random("waves")
        wavenumbers = 2 * np.pi / log_spaced(random, 0.5, 2.0, _WAVES) / outdoors.waves_length_m
        motion = np.column_stack(
            [unit_vectors(random, _WAVES, 2), -random.uniform(*_WAVE_SPEEDS_MPS, _WAVES)]
        )
        self._waves = RandomField.drawn(random, wavenumbers[:, None] * motion)

        random = seed.random("irregularities")
        sizes_m = log_spaced(random, *_IRREGULARITY_SIZES_M, _IRREGULARITIES)
        directions = unit_vectors(random, _IRREGULARITIES, 2)
        motion = np.column_stack([directions, -_PLASMA_DRIFT_MPS * directions[:, 0]])
        self._wavenumbers, self._diffracting = 2 * np.pi / sizes_m, sizes_m < _DIFFRACTING_M
        self._screen = RandomField.drawn(random, self._wavenumbers[:, None] * motion)
        # A spectrum that falls as k^-3 along a line gives each octave an amplitude that follows its size.
        sines = np.sin(self._fresnel_rad(_REFERENCE_HZ, np.array([_REFERENCE_DISTANCE_M])))
        self._screen_rad = sizes_m * outdoors.s4 / (2 * np.sqrt(np.mean((sizes_m * sines) ** 2)))

    def waves_tecu(self, crossing: Crossing) -> Floats:
        """What travelling disturbances add to the vertical content: plane waves, sum A cos(k . x - w t)."""
        sigma_tecu = self._outdoors.waves_tecu / np.sqrt(8)  # Of a sinusoid that tall.
        return sigma_tecu * self._waves.at(self._east_north_time(crossing))

    def scintillation(self, crossing: Crossing, frequency_hz: float) -> Scintillation:
        """A thin phase screen, phi = sum a_n cos(k_n . x), seen from a distance z in single scattering.

        Each mode reaches the antenna as a_n cos(k_n . x) (sin u_n + j cos u_n), with u_n = k_n^2 z lambda /
        4 pi (Fresnel filtering). The sum adds to the direct wave, so fades are Rician and the deep ones turn
        the phase quickly. The screen's phase goes as 1 / f, and its variance as the slant path through it.
        """
        strength = _REFERENCE_HZ / frequency_hz * np.sqrt(crossing.obliquity / _REFERENCE_OBLIQUITY)
        fresnel_rad = self._fresnel_rad(frequency_hz, crossing.fresnel_distance_m)
        in_phase = strength[:, None] * self._screen_rad * np.sin(fresnel_rad)
        quadrature = strength[:, None] * self._screen_rad * np.cos(fresnel_rad)
        modes = self._screen.modes(self._east_north_time(crossing))
        refraction_rad = np.sum(modes * quadrature * ~self._diffracting, axis=1)
        quadrature *= self._diffracting
        scattered = np.sum(modes * in_phase, axis=1) + 1j * np.sum(modes * quadrature, axis=1)
        ii, qq, iq = (np.mean(each, axis=1) for each in (in_phase**2, quadrature**2, in_phase * quadrature))
        power = 1 + ii + qq
        s4 = np.sqrt(4 * ii + 2 * (ii**2 + qq**2 + 2 * iq**2)) / power
        return Scintillation((1 + scattered) / np.sqrt(power), -refraction_rad / (2 * np.pi), s4)

    def _fresnel_rad(self, frequency_hz: float, distance_m: Floats) -> Floats:
        return np.outer(distance_m, self._wavenumbers**2) * SPEED_OF_LIGHT_MPS / frequency_hz / (4 * np.pi)

    def _east_north_time(self, crossing: Crossing) -> Floats:
        east_north_m = (crossing.point_ecef_m - self._origin_ecef_m) @ self._east_north.T
        return np.column_stack([east_north_m, crossing.time_s])
