"""Which combinations of the phase offsets are integers, and holding those that have been fixed.

An arc's single difference is offset by a whole number of steps, plus a phase that the two receivers add to
its channel. That phase is unknown and differs between channels, and so does the wavelength. Only the
difference of two arcs on one channel is therefore an integer. The clock takes up any offset that all
carriers share, so the two must also lie in one lock segment, through which some carrier is always in lock.
"""

from dataclasses import dataclass

import numpy as np

from navfilter.differential.pairing import Lock
from navfilter.differential.window import Window
from orbcore.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Hold:
    """The integers that stood fixed at the last epoch of a batch, up to a constant for each channel."""

    time_ns: int
    integers: dict[Lock, int]


@dataclass(frozen=True)
class Ambiguities:
    """A row is offset by its family's bias, plus its arc's integer times the step.

    A family is the arcs of one channel in one lock segment. Arcs are numbered most trusted first. The first
    of each family is its pivot, whose integer is zero, and the first family of each segment has no bias.
    """

    arc: Ints  # Of each row.
    family: Ints
    step_m: Floats
    is_pivot: Bools  # Of each arc.
    is_datum: Bools  # Of each family.
    held: dict[int, int]  # By arc.

    @classmethod
    def of(cls, window: Window, links: Ints, hold: Hold | None = None) -> "Ambiguities":
        start = np.arange(len(links))  # The row with which each row's arc began.
        for span in window.rows:
            start[span] = np.where(links[span] < 0, start[span], start[links[span]])
        inherited = {}
        if hold and hold.time_ns == window.epochs[0].time_ns:
            first_locks = window.locks[window.rows[0]]
            inherited = {
                row: hold.integers[lock] for row, lock in enumerate(first_locks) if lock in hold.integers
            }
        lengths = np.bincount(start)
        starts = sorted(
            np.flatnonzero(lengths).tolist(), key=lambda row: (row not in inherited, -lengths[row])
        )
        segment = np.cumsum([np.all(links[span] < 0) for span in window.rows])[window.epoch]

        pivots: dict[tuple[int, int], int] = {}  # The first row of each family's pivot.
        pivot_of = [pivots.setdefault((segment[row], window.locks[row].frequency_hz), row) for row in starts]
        arc, family = _places(start, starts), _places(np.array(pivot_of), list(pivots.values()))
        steps_m = np.full(len(pivots), np.inf)
        np.minimum.at(steps_m, family[arc], window.step_m)
        _, datums = np.unique([each for each, _ in pivots], return_index=True)
        held = {
            number: inherited[row] - inherited[pivot]
            for number, (row, pivot) in enumerate(zip(starts, pivot_of, strict=True))
            if row in inherited and row != pivot
        }
        is_datum = np.isin(np.arange(len(pivots)), datums)
        return cls(arc, family[arc], steps_m[family[arc]], np.equal(starts, pivot_of), is_datum, held)

    def hold(self, window: Window, fixed: dict[int, int]) -> Hold:
        last = window.rows[-1]
        return Hold(
            window.epochs[-1].time_ns,
            {
                lock: fixed.get(arc, 0)
                for lock, arc in zip(window.locks[last], self.arc[last].tolist(), strict=True)
                if arc in fixed or self.is_pivot[arc]
            },
        )

    def fixed_differences(self, window: Window, fixed: dict[int, int]) -> list[int]:
        """At each epoch, how many double differences between satellites have a known integer."""
        known = (self.is_pivot | np.isin(np.arange(len(self.is_pivot)), list(fixed)))[self.arc]
        counts = []
        for span in window.rows:
            families, satellites = self.family[span][known[span]], window.satellite[span][known[span]]
            # A second channel of the same satellites adds no direction.
            groups = {frozenset(satellites[families == each].tolist()) for each in set(families.tolist())}
            counts.append(len(frozenset().union(*groups)) - len(groups) if groups else 0)
        return counts


def _places(values: Ints, order: list[int]) -> Ints:
    lookup = np.zeros(max(order) + 1, dtype=int)
    lookup[order] = np.arange(len(order))
    return lookup[values]
