"""When the noise levels are revised, and how fast what was learnt grows old."""

import math

from navfilter.kalman.estimator import Estimator
from orbcore.timescale import NS_PER_S

_REVISION_NS = 2 * NS_PER_S
_MEMORY_S = 900.0  # The ionosphere and the weather around a crystal last about a pass.
_AGEING_NS = 600 * NS_PER_S  # Until then, a level that falls still holds for all that was assumed of it.


class Learning:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._revised_ns = self._aged_ns = 0

    def after_update(self, time_ns: int) -> None:
        if not self._aged_ns or time_ns < self._aged_ns - _AGEING_NS:
            self._revised_ns = self._aged_ns = time_ns
        if time_ns - self._aged_ns >= _AGEING_NS:
            self._estimator.age_levels(math.exp((self._aged_ns - time_ns) / NS_PER_S / _MEMORY_S))
            self._aged_ns = time_ns
        if time_ns - self._revised_ns >= _REVISION_NS:
            self._revised_ns = time_ns
            self._estimator.revise_levels()
