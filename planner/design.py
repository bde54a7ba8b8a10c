"""A differential mission under a constellation: all that `orbnav plan` reports."""

from dataclasses import dataclass

import numpy as np

from orbcore.arrays import Floats
from planner.baseline import (
    SATELLITES_FOR_A_BATCH,
    Performance,
    Requirement,
    batch_performance,
    point_performance,
    residuals_per_m2,
)
from planner.dilution import SATELLITES_FOR_A_FIX, dilutions
from planner.sky import Sky
from planner.snapshots import draw_snapshots

WINDOWS_S = (2, 5, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 300)
_MIN_SKIES = 20  # For a quantile to mean anything.


@dataclass(frozen=True)
class Design:
    """Distributions are samples, which are empty if the satellites for them are hardly ever up."""

    sky: Sky
    requirement: Requirement
    fix_share: float  # Of the time with enough satellites for a solution from one epoch.
    pdop: Floats
    hdop: Floats
    residual_per_baseline: Floats  # Each satellite's, at one sigma of orbit error.
    point: Performance
    batch_share: float  # Of the time with enough satellites to start a batch.
    batches: dict[int, Performance]  # By the window's length in seconds.

    def shortest_window_s(self, baseline_m: float) -> int | None:
        wanted_m = self.requirement.accuracy_m
        return min(
            (s for s, each in self.batches.items() if each.error_m(baseline_m) <= wanted_m), default=None
        )

    def longest_batch_baseline(self) -> tuple[float, int] | None:
        """In metres, with the window that allows it."""
        reaches = ((each.longest_baseline_m, window_s) for window_s, each in self.batches.items())
        return max(((reach_m, window_s) for reach_m, window_s in reaches if reach_m), default=None)


def design_mission(sky: Sky, requirement: Requirement, skies: int = 500, seed: int = 1) -> Design:
    random = np.random.default_rng(seed)
    bearings_rad = random.uniform(0, 2 * np.pi, skies)
    full, fix_share = draw_snapshots(sky, skies, random, SATELLITES_FOR_A_FIX)
    if len(full) < _MIN_SKIES:
        full = []
    paired, batch_share = draw_snapshots(sky, skies, random, SATELLITES_FOR_A_BATCH)
    batches = {
        window_s: batch_performance(paired, bearings_rad, requirement, window_s, sky.mask_deg)
        for window_s in WINDOWS_S
    }
    residuals = [
        residuals_per_m2(snapshot.view(), bearing_rad)[0]
        for snapshot, bearing_rad in zip(draw_snapshots(sky, skies, random, 1)[0], bearings_rad, strict=False)
    ]
    return Design(
        sky,
        requirement,
        fix_share,
        *dilutions(full),
        requirement.orbit_sigma_m * np.abs(np.concatenate([[], *residuals])),
        point_performance(full, bearings_rad, requirement),
        batch_share,
        {window_s: each for window_s, each in batches.items() if len(each.noise_m) >= _MIN_SKIES},
    )
