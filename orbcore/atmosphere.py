"""Signal delay in the troposphere and the ionosphere."""

import numpy as np
from numpy.typing import ArrayLike

from orbcore.arrays import Floats

IONOSPHERE_HEIGHT_M = 350e3


def troposphere_delay_m(sine_elevation: ArrayLike, height_m: ArrayLike) -> Floats:
    """A standard atmosphere's zenith delay, mapped to the slant by Black and Eisner's function."""
    zenith_m = 2.42 * np.exp(-np.maximum(height_m, -500.0) / 7600)
    return zenith_m * 1.001 / np.sqrt(0.002001 + np.square(sine_elevation))


def ionosphere_m_per_tecu(frequency_hz: ArrayLike) -> Floats:
    """By this much each TEC unit along the path delays the symbols and advances the phase."""
    return 40.3e16 / np.square(np.asarray(frequency_hz, float))


def pierce_ionosphere(
    site_ecef_m: Floats, direction_ecef: Floats, shell_radius_m: ArrayLike
) -> tuple[Floats, Floats]:
    """Where unit directions (..., 3) cross a thin shell, and the ratio of slant to vertical content there."""
    along_m = np.sum(site_ecef_m * direction_ecef, axis=-1)
    half_chord_m = np.sqrt(along_m**2 + np.square(shell_radius_m) - np.sum(site_ecef_m**2, axis=-1))
    point_ecef_m = site_ecef_m + (half_chord_m - along_m)[..., None] * direction_ecef
    return point_ecef_m, np.asarray(shell_radius_m) / half_chord_m
