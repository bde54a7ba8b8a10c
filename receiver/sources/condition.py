"""The state of a recording's samples: those that are no numbers, and those that the converter clipped."""

import math
from collections.abc import Iterator
from itertools import cycle

import numpy as np

from orbcore.arrays import Floats, Samples
from receiver.radios.levels import CLIPPING_SHARE

_EXAMINED_VALUES, _EXAMINE_EVERY_BLOCKS = 8192, 16  # Plenty to find a share, at next to no cost.
_MIN_CLIPPED_VALUES = 20
# A quiet signal piles up on its few levels too, so a rail must lie where some converter has one.
_MIN_INTEGER_RAIL, _MIN_FLOAT_RAIL = 100.0, 0.7


class SampleCondition:
    """Clipping shows as a pile on the largest value, which needs no knowledge of the converter's scale."""

    def __init__(self, dtype: np.dtype) -> None:
        self._floats = dtype.kind == "f"
        self._not_numbers = self._examined = self._at_rail = 0
        self._rail = -math.inf
        self._turns = cycle(range(_EXAMINE_EVERY_BLOCKS))

    def mended(self, samples: Samples) -> Samples:
        """With zeros for NaN and infinity, which Digital RF exports have where nothing was recorded."""
        values = samples.view(np.float32)
        if self._floats and not (math.isfinite(values.min()) and math.isfinite(values.max())):
            missing = ~np.isfinite(samples)
            self._not_numbers += int(np.count_nonzero(missing))
            samples[missing] = 0
        if next(self._turns) == 0:
            self._examine(values[:_EXAMINED_VALUES])
        return samples

    def _examine(self, examined: Floats) -> None:
        if (largest := float(examined.max())) > self._rail:
            self._rail, self._at_rail = largest, 0
        self._examined += len(examined)
        self._at_rail += int(np.count_nonzero(examined == self._rail))

    def notes(self) -> Iterator[str]:
        if self._not_numbers:
            yield f"has {self._not_numbers:,} samples that are not numbers, which are taken as silence"
        share = min(2 * self._at_rail / max(self._examined, 1), 1.0)  # As many lie on the other rail.
        at_a_rail = self._rail >= (_MIN_FLOAT_RAIL if self._floats else _MIN_INTEGER_RAIL)
        if at_a_rail and self._at_rail >= _MIN_CLIPPED_VALUES and share > CLIPPING_SHARE:
            yield f"is clipped in {share:.1%} of its values, which costs weak signals; record with less gain"
