"""The errors of a single difference that last from seconds to a whole pass.

    e(t) = wavelength * obliquity(t) * sum over scales j and knots k of c[j, k] * B(t / spacing[j] - k)

in metres. B is the quadratic B-spline, and the coefficients c are independent, with one sigma in cycles for
each scale: its level. Each satellite has one such error for what its carriers share (ionospheric waves, the
antennas' phase patterns), and each carrier one of its own (multipath).
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from navfilter.differential.window import Window
from orbcore.arrays import Floats, Ints
from orbcore.timescale import NS_PER_S

KINDS = "satellite", "carrier"
KNOT_SPACINGS_S = 8.0, 24.0, 72.0, 216.0, 648.0  # From an echo's fastest fading to the length of a pass.
_MAX_COEFFICIENTS = 1200  # The solver's cost grows with their cube, so a crowded sky loses the finest scales.
_SPLINE_RMS = 0.55**0.5  # Of a quadratic spline whose coefficients have a sigma of one.


class Knot(NamedTuple):
    """One coefficient. It has the same name in every batch."""

    kind: int
    scale: int
    source: Hashable
    number: int


@dataclass(frozen=True)
class SlowErrors:
    knots: list[Knot]
    columns: Ints  # For each row of the window, the places among the knots of those that reach it,
    slopes_m: Floats  # and the metres that a coefficient of one cycle adds.

    @classmethod
    def of(cls, window: Window, obliquity: Floats) -> "SlowErrors":
        time_s = np.array([each.time_ns / NS_PER_S for each in window.epochs])[window.epoch]
        size_m = window.wavelength_m * obliquity / _SPLINE_RMS
        sources = (
            [lock.satellite for lock in window.locks],
            [(lock.satellite, lock.frequency_hz) for lock in window.locks],
        )
        places: dict[Knot, int] = {}
        columns, slopes_m = [], []
        for scale, spacing_s in reversed(list(enumerate(KNOT_SPACINGS_S))):
            first, part = np.divmod(time_s / spacing_s, 1)
            reached = [
                [
                    Knot(kind, scale, source, int(number) + ahead)
                    for source, number in zip(sources[kind], first.tolist(), strict=True)
                ]
                for kind in range(len(KINDS))
                for ahead in range(3)
            ]
            if places and len(places) + len(set().union(*reached)) > _MAX_COEFFICIENTS:
                break
            columns += [[places.setdefault(knot, len(places)) for knot in knots] for knots in reached]
            spline = (1 - part) ** 2 / 2, 0.75 - (part - 0.5) ** 2, part**2 / 2
            slopes_m += [size_m * each for each in spline] * len(KINDS)
        return cls(list(places), np.transpose(columns), np.transpose(slopes_m))

    @property
    def level(self) -> Ints:
        """For each knot, the place of its level in the flattened table (kinds, scales)."""
        return np.array([knot.kind * len(KNOT_SPACINGS_S) + knot.scale for knot in self.knots])
