"""What an orbit's error leaves in the difference between rover and base, and how far apart they may be."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from orbcore.arrays import Floats
from planner.dilution import cofactor
from planner.sky import Shell, Sky
from planner.snapshots import Snapshot, View

SATELLITES_FOR_A_BATCH = 2
_EPOCHS_MODELLED = 10  # They stand for all of a window's epochs.
_SLOW_CORRELATION_S = 30.0  # About the time in which a low satellite's ray crosses a wave or an echo fades.


def residual_gain(shell: Shell, elevation_deg: ArrayLike) -> Floats:
    """The carrier-phase paper's g: residual = g x baseline x along-track error / the Earth's radius.

    It holds for a satellite that flies along the baseline. One that passes to the side can leave more.
    """
    elevation, alpha = np.radians(elevation_deg), shell.relative_radius
    reach = np.sqrt(alpha**2 - np.cos(elevation) ** 2)
    return np.sin(elevation) * reach / (alpha * (reach - np.sin(elevation)))


def mean_residual_gain(sky: Sky) -> float:
    edges_deg = np.linspace(sky.mask_deg, 90, 171)
    total = 0.0
    for shell in sky.shells:
        chances = -np.diff([shell.chance_visible(sky.lat_deg, edge) for edge in edges_deg])
        total += shell.satellites * chances @ residual_gain(shell, (edges_deg[1:] + edges_deg[:-1]) / 2)
    return total / sky.expected_visible


def residuals_per_m2(view: View, bearing_rad: float) -> Floats:
    """Each single difference's residual, for a metre of level baseline and a metre of error along track."""
    baseline = np.array([np.sin(bearing_rad), np.cos(bearing_rad), 0.0])
    across_sight = baseline - (view.sight_enu @ baseline)[..., None] * view.sight_enu
    return np.sum(across_sight * view.along_track_enu, axis=-1) / view.range_m


@dataclass(frozen=True)
class Requirement:
    accuracy_m: float = 1.0  # The root of the summed variances in three dimensions.
    confidence: float = 0.95  # The share of usable skies in which it must be met.
    orbit_sigma_m: float = 2500.0  # Along track.
    phase_sigma_m: float = 0.01  # Of each receiver, white from one second to the next.
    slow_sigma_m: float = 0.0  # Of each receiver: multipath, its antenna's pattern, ionospheric waves.


@dataclass(frozen=True)
class Performance:
    """A solution's errors in each sky that has the satellites for it."""

    requirement: Requirement
    usable_share: float  # Of the skies that were given.
    noise_m: Floats
    orbit_error_per_baseline: Floats

    def error_m(self, baseline_m: float) -> float:
        errors_m = np.hypot(self.noise_m, baseline_m * self.orbit_error_per_baseline)
        confidence = self.requirement.confidence
        return float(np.quantile(errors_m, confidence, method="higher")) if len(errors_m) else np.inf

    @property
    def longest_baseline_m(self) -> float | None:
        """None if noise alone misses the accuracy."""
        if self.error_m(0.0) >= self.requirement.accuracy_m:
            return None
        spare_m = np.sqrt(np.maximum(self.requirement.accuracy_m**2 - self.noise_m**2, 0))
        longest_m = spare_m / self.orbit_error_per_baseline
        return -float(np.quantile(-longest_m, self.requirement.confidence, method="higher"))


def point_performance(
    snapshots: Sequence[Snapshot], bearings_rad: Floats, requirement: Requirement
) -> Performance:
    """One epoch's solution, once the ambiguities are known."""
    errors = []
    for snapshot, bearing_rad in zip(snapshots, bearings_rad, strict=False):
        view = snapshot.view()
        design = view.sight_enu - view.sight_enu.mean(axis=1, keepdims=True)
        errors.append(_errors(design, residuals_per_m2(view, bearing_rad), 1.0, requirement))
    return Performance(requirement, 1.0, *np.reshape(errors, (-1, 2)).T)


def batch_performance(
    snapshots: Sequence[Snapshot],
    bearings_rad: Floats,
    requirement: Requirement,
    window_s: float,
    mask_deg: float,
) -> Performance:
    """A still rover's solution with unknown ambiguities, from the satellites that stay up for the window."""
    time_s = (np.arange(_EPOCHS_MODELLED) + 0.5) * window_s / _EPOCHS_MODELLED
    errors = []
    for snapshot, bearing_rad in zip(snapshots, bearings_rad, strict=False):
        view = snapshot.view(time_s)
        staying = np.all(view.sight_enu[..., 2] >= np.sin(np.radians(mask_deg)), axis=0)
        if staying.sum() >= SATELLITES_FOR_A_BATCH:
            design = view.sight_enu[:, staying]
            design = design - design.mean(axis=1, keepdims=True)  # The clocks take each epoch's mean,
            design = design - design.mean(axis=0)  # and the ambiguities each satellite's.
            residuals = residuals_per_m2(view, bearing_rad)[:, staying]
            errors.append(_errors(design, residuals, window_s / _EPOCHS_MODELLED, requirement))
    return Performance(requirement, len(errors) / max(len(snapshots), 1), *np.reshape(errors, (-1, 2)).T)


def _errors(design: Floats, residuals: Floats, averaged: float, requirement: Requirement) -> Floats:
    """From noise, in metres, and from each satellite's own orbit error, for each metre of baseline.

    Each epoch stands for `averaged` seconds. The slow error is second-order Gauss-Markov, and its own for
    each satellite.
    """
    covariance = cofactor(design.reshape(-1, 3))
    shifts = np.einsum("tsi,ts->si", design, residuals) @ covariance
    lags = np.abs(np.subtract.outer(*[np.arange(len(design))] * 2)) * averaged / _SLOW_CORRELATION_S
    gain = design @ covariance
    slow = np.einsum("tsi,tu,usi->", gain, (1 + lags) * np.exp(-lags), gain)
    white = np.trace(covariance) / averaged
    noise_m = np.sqrt(2 * (requirement.phase_sigma_m**2 * white + requirement.slow_sigma_m**2 * slow))
    return np.array([noise_m, requirement.orbit_sigma_m * np.linalg.norm(shifts)])
