"""Time series of any length in bounded memory, thinned in a way that keeps their spikes and their gaps."""

import math
from collections.abc import Hashable, Iterator
from operator import itemgetter
from typing import Generic, TypeVar

import numpy as np

from orbcore.arrays import Floats

_GAP_S = 5.0
_MAX_TRACES = 100
_MAX_BUCKETS = 600

_Key = TypeVar("_Key", bound=Hashable)
_Row = tuple[float, ...]  # The time, the values, and the number of the unbroken segment that it is in.
_first_value = itemgetter(1)


class Trace:
    """Rows in time order. Of each bucket of rows it keeps those with the lowest and highest first value."""

    def __init__(self, most_buckets: int = _MAX_BUCKETS) -> None:
        self._max_buckets = most_buckets
        self._rows_per_bucket = 1
        self._buckets: list[list[_Row]] = []
        self._room = 0  # In the last bucket.
        self._segment = 0
        self._step_s = 0.0
        self._latest: _Row = (-math.inf,)

    def __bool__(self) -> bool:
        return bool(self._buckets)

    def add(self, time_s: float, *values: float) -> None:
        step_s = time_s - self._latest[0]
        if step_s < 0 or (step_s > _GAP_S and step_s > 3 * self._step_s):  # Some sources are always sparse.
            self.cut()
        self._step_s = step_s if self._buckets else 0.0
        self._latest = row = (time_s, *values, self._segment)
        if self._room:
            extremes = self._buckets[-1]
            if row[1] < extremes[0][1]:
                extremes[0] = row
            elif row[1] > extremes[1][1]:
                extremes[1] = row
        else:
            if len(self._buckets) >= self._max_buckets:
                self._halve()
            self._buckets.append([row, row])
            self._room = self._rows_per_bucket
        self._room -= 1

    def cut(self) -> None:
        """Do not join the next row to the last."""
        self._segment += 1

    def limit(self, most_buckets: int) -> None:
        self._max_buckets = most_buckets
        while len(self._buckets) > most_buckets:
            self._halve()

    def forget(self, before_s: float) -> None:
        while self._buckets and max(row[0] for row in self._buckets[0]) < before_s:
            del self._buckets[0]
        self._room *= bool(self._buckets)

    def columns(self) -> Floats:
        """The times and each of the values, with NaN in the gaps."""
        kept = {row for extremes in self._buckets for row in extremes} | {self._latest}
        rows = np.array(sorted(kept, key=itemgetter(-1, 0)), float)
        return np.insert(rows[:, :-1], np.flatnonzero(np.diff(rows[:, -1])) + 1, np.nan, axis=0).T

    def _halve(self) -> None:
        rows = [row for extremes in self._buckets for row in extremes]
        pairs = (rows[at : at + 4] for at in range(0, len(rows), 4))
        self._buckets = [[min(pair, key=_first_value), max(pair, key=_first_value)] for pair in pairs]
        self._rows_per_bucket *= 2


class Traces(Generic[_Key]):
    """The traces of one plot, which share a budget of buckets."""

    def __init__(self, budget: int) -> None:
        self._budget = budget
        self._traces: dict[_Key, Trace] = {}
        self._overflowed = False

    def __iter__(self) -> Iterator[tuple[_Key, Floats]]:
        return ((key, trace.columns()) for key, trace in self._traces.items())

    def add(self, key: _Key, time_s: float, *values: float) -> None:
        if key not in self._traces:
            if len(self._traces) >= _MAX_TRACES:
                self._overflowed = True
                return
            self._traces[key] = Trace()
            for trace in self._traces.values():
                trace.limit(min(_MAX_BUCKETS, self._budget // len(self._traces)))
        self._traces[key].add(time_s, *values)

    def cut(self, key: _Key) -> None:
        if key in self._traces:  # It may have been forgotten.
            self._traces[key].cut()

    def forget(self, before_s: float) -> None:
        for trace in self._traces.values():
            trace.forget(before_s)
        self._traces = {key: trace for key, trace in self._traces.items() if trace}
        self._overflowed = False

    @property
    def caveat(self) -> str:
        return f" Only the first {_MAX_TRACES} series are drawn." if self._overflowed else ""
