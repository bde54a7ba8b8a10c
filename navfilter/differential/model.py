"""What the single differences should be, apart from the receivers' clocks, given the unknowns.

    phase = range + troposphere - ionosphere + slow errors + bias of the channel + step * integer

all in metres, in ECEF, and as the rover's less the base's. Khalife, Neinavaie and Kassas, section II-D; they
leave the atmosphere to the differencing and have no slow errors.

What differencing leaves of the orbits, the time and the atmosphere grows with the baseline. Each is therefore
an unknown with a prior, counted in its own sigmas, and what the data cannot settle stays in the covariance.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from navfilter.core.sky import MEAN_VERTICAL_TEC_TECU
from navfilter.differential.ambiguities import Ambiguities
from navfilter.differential.noise.slow_errors import SlowErrors
from navfilter.differential.window import Window
from navfilter.models.line_of_sight import GRADIENT_SPAN_M, line_of_sight, slant
from navfilter.models.path import LocalFrame
from navfilter.settings import Settings
from orbcore.arrays import Bools, Floats, Ints
from orbcore.atmosphere import ionosphere_m_per_tecu, pierce_ionosphere
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.frames import enu_from_ecef, geodetic_from_ecef
from orbcore.orbits import dynamics

# The unknowns are the place of a still rover, those that all satellites share, those of each satellite, the
# slow errors' coefficients in cycles, each family's bias in metres, and each arc's integer.
POSITION, TIME_OFFSET = slice(0, 3), 3
_FIRST_SATELLITE, _ORBIT_ERRORS, _PER_SATELLITE = 10, 6, 15

_FRAME_DELAY_SIGMA_S = 1e-6  # One receiver may time frames later than the other, against its own phase.
_TROPOSPHERE_SIGMA = 0.1  # As a share of the standard atmosphere's delay.
_TEC_SIGMAS_TECU = np.array([15.0, 3.0, 3.0])  # Vertical content, and its east and north gradients.
_OWN_TEC_SIGMA_TECU = 3.0  # What a thin shell gets wrong along each satellite's track.
# Travelling disturbances give each line of sight a gradient of its own, which changes as it sweeps on.
RIPPLE_SIGMA_TECU = 1.0  # Over 1,000 km. That of a typical night at middle latitudes.
_RIPPLE_PERIODS_S = np.array([1200.0, 450.0, 200.0, 100.0])


@dataclass(frozen=True)
class Linearised:
    misses_m: Floats  # Measured minus predicted, for each row.
    by_position: Floats  # (rows, 3)
    columns: Ints  # The few unknowns on which each row depends,
    slopes: Floats  # and its derivatives by them.

    def design(self, rows: slice) -> tuple[Ints, Floats]:
        """The unknowns on which these rows depend, and the derivatives by them."""
        columns = self.columns[rows]
        used, places = np.unique(columns.ravel(), return_inverse=True)
        design = np.zeros((len(columns), len(used)))
        np.put_along_axis(design, places.reshape(columns.shape), self.slopes[rows], axis=1)
        return used, design


class Model:
    def __init__(
        self,
        window: Window,
        ambiguities: Ambiguities,
        base: LocalFrame,
        settings: Settings,
        ripple_sigma_tecu: float,
        slow_errors: SlowErrors | None = None,
    ) -> None:
        self._ripple_sigma_tecu = ripple_sigma_tecu
        self.window, self.ambiguities, self._base, self._settings = window, ambiguities, base, settings
        self.moving = settings.motion != "static"
        nothing = np.zeros((len(window.locks), 0), dtype=int)
        self.slow_errors = slow_errors or SlowErrors([], nothing, nothing.astype(float))
        first_knot = _FIRST_SATELLITE + _PER_SATELLITE * len(window.satellites)
        first_bias = first_knot + len(self.slow_errors.knots)
        self.with_prior, self.knots = slice(TIME_OFFSET, first_bias), slice(first_knot, first_bias)
        self.first_integer = first_bias + len(ambiguities.is_datum)
        self.free: Bools = np.ones(self.first_integer + len(ambiguities.is_pivot), dtype=bool)
        self.free[POSITION] = not self.moving
        self.free[first_bias:] = ~np.append(ambiguities.is_datum, ambiguities.is_pivot)
        own = _FIRST_SATELLITE + _PER_SATELLITE * window.satellite[:, None] + np.arange(_PER_SATELLITE)
        self._orbit_columns = own[:, :_ORBIT_ERRORS]
        shared = np.tile(np.arange(_FIRST_SATELLITE), (len(own), 1))
        self.columns = np.column_stack(
            [
                shared,
                own,
                first_knot + self.slow_errors.columns,
                first_bias + ambiguities.family,
                self.first_integer + ambiguities.arc,
            ]
        )
        lines_m = window.states[:, :3] - base.origin_m
        directions = lines_m / np.linalg.norm(lines_m, axis=1, keepdims=True)
        self.obliquity = pierce_ionosphere(base.origin_m, directions, base.shell_radius_m)[1]

    def causes(self) -> list[Hashable]:
        """For each unknown with a prior, a name that is the same in every batch."""
        shared = [(None, column) for column in range(TIME_OFFSET, _FIRST_SATELLITE)]
        own = [(name, n) for name in self.window.satellites for n in range(_PER_SATELLITE)]
        return [*shared, *own, *self.slow_errors.knots]

    def linearise(self, unknowns: Floats, track_m: Floats) -> Linearised:
        """The track is the rover less the base in ECEF, at each epoch."""
        window, settings = self.window, self._settings
        states = window.states + np.einsum("nij,nj->ni", window.state_errors, unknowns[self._orbit_columns])
        ahead_s = window.gained_s[window.epoch] + window.time_sigma_s * unknowns[TIME_OFFSET]
        states = np.array(
            [dynamics.propagate(*each, settings.j2) for each in zip(states, -ahead_s, strict=True)]
        )
        rover, base = (
            self._lines_of_sight(states, track_m),
            self._lines_of_sight(states, np.zeros_like(track_m)),
        )
        apart = rover - base
        range_m, rate_mps, direction, troposphere_m, tec_weights = np.split(apart, [1, 2, 5, 6], axis=1)
        troposphere_m = troposphere_m * settings.troposphere
        m_per_tecu = ionosphere_m_per_tecu(SPEED_OF_LIGHT_MPS / window.wavelength_m) * settings.ionosphere
        advance_m = -m_per_tecu[:, None] * tec_weights
        base_rate_mps = base[:, 1]

        # The base was read when it heard the same frames: earlier than the rover, by the longer way to that.
        early_s = np.bincount(window.epoch, window.frame_share * range_m[:, 0]) / SPEED_OF_LIGHT_MPS
        nominal_m = range_m + troposphere_m + MEAN_VERTICAL_TEC_TECU * advance_m[:, :1]
        nominal_m = nominal_m[:, 0] + base_rate_mps * early_s[window.epoch]

        # A tuner's error is the same in hertz on every channel, so in metres it does not quite cancel.
        elapsed_s = np.array([each.elapsed_s for each in window.epochs])[window.epoch]
        tuner_sigma_hz = 2**0.5 * settings.tuner_sigma_mps / np.median(window.wavelength_m)
        spans = np.linalg.norm(track_m, axis=1)[window.epoch] / GRADIENT_SPAN_M
        ripple_m = self._ripple_sigma_tecu * spans * m_per_tecu * rover[:, 6]
        by_position = -rover[:, 2:5]
        in_nominal = np.zeros(self.columns.shape[1], dtype=bool)
        in_nominal[: TIME_OFFSET + 1] = in_nominal[_FIRST_SATELLITE : _FIRST_SATELLITE + _ORBIT_ERRORS] = True
        slopes = np.column_stack(
            [
                by_position,
                -rate_mps * window.time_sigma_s,
                base_rate_mps * _FRAME_DELAY_SIGMA_S,
                window.wavelength_m * (elapsed_s - elapsed_s[0]) * tuner_sigma_hz,
                troposphere_m * _TROPOSPHERE_SIGMA,
                advance_m * _TEC_SIGMAS_TECU,
                np.einsum("ni,nij->nj", direction, window.state_errors[:, :3]),
                advance_m[:, 0] * _OWN_TEC_SIGMA_TECU,
                ripple_m[:, None] * _waves(elapsed_s),
                self.slow_errors.slopes_m,
                np.ones(len(states)),
                self.ambiguities.step_m,
            ]
        )
        predicted_m = nominal_m + np.sum((slopes * unknowns[self.columns])[:, ~in_nominal], axis=1)
        return Linearised(window.phase_m - predicted_m, by_position, self.columns, slopes)

    def _lines_of_sight(self, states: Floats, track_m: Floats) -> Floats:
        """For each row: range, range rate, direction (3), troposphere, and the weights (3) of the TEC."""
        base, seen = self._base, np.empty((len(states), 9))
        positions_m = base.origin_m + track_m
        heights_m, ups = geodetic_from_ecef(positions_m)[2], enu_from_ecef(positions_m)[:, 2]
        for rows, position_m, height_m, up in zip(self.window.rows, positions_m, heights_m, ups, strict=True):
            # Each end has a horizon of its own, which at 5 degrees is worth 4 cm of troposphere a kilometre.
            antenna, axes = np.append(position_m, np.zeros(3)), np.vstack([base.enu[:2], up])
            for row in range(rows.start, rows.stop):
                seen[row, 0], seen[row, 1], _, jacobian = line_of_sight(states[row], antenna)
                seen[row, 2:5] = jacobian[0, :3]
                crossed = slant(antenna, height_m, jacobian, axes, base.origin_m, base.shell_radius_m)
                seen[row, 5:] = crossed[0]
        return seen


def _waves(time_s: Floats) -> Floats:
    """Columns whose sum, with independent weights of sigma 1, is a smooth random process of sigma 1."""
    angles = 2 * np.pi * time_s[:, None] / _RIPPLE_PERIODS_S
    return np.hstack([np.cos(angles), np.sin(angles)]) / np.sqrt(len(_RIPPLE_PERIODS_S))
