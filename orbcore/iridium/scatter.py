"""The noise in a log's times and frequencies, which the log does not state, from its own ring alerts.

One satellite's Doppler f is smooth, and its delay d, the arrival time less whole frames, follows from it:

    d(t) + (1 / carrier) integral of f dt = a + b t

in seconds, where b is any offset of the tuner from the sample clock. So the second divided difference of the
left side, and the third of f, hold only noise. Each is scaled to have the variance of one measurement.
"""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from orbcore.iridium.continuity import Arrival, unexplained_delay_s
from orbcore.timescale import NS_PER_S

_MAX_SPACING_S = 15.0  # Over more, the curvature of the Doppler would count as noise.
_KEPT_RESIDUALS, _MIN_RESIDUALS = 400, 4
_NORMAL_QUANTILE, _NORMAL_QUANTILE_SIGMAS = 0.8, 1.2816
_OUTLIER_SIGMAS = 8.0  # Beyond this lie lost samples and damaged digits, which the navfilter rejects.


class _Noise:
    """The RMS of recent residuals, enlarged by its own uncertainty."""

    def __init__(self, floor: float, unknown: float) -> None:
        self._floor, self._sigma = floor, unknown
        self._residuals: deque[float] = deque(maxlen=_KEPT_RESIDUALS)
        self._fresh = 0

    def add(self, times_s: Sequence[float], values: Sequence[float]) -> None:
        weights = [1 / math.prod(time - other for other in times_s if other != time) for time in times_s]
        difference = sum(weight * value for weight, value in zip(weights, values, strict=True))
        self._residuals.append(abs(difference) / math.hypot(*weights))
        self._fresh += 1

    def sigma(self) -> float:
        if len(self._residuals) >= _MIN_RESIDUALS and self._fresh > len(self._residuals) // 50:
            sizes = np.array(self._residuals)
            rough = np.quantile(sizes, _NORMAL_QUANTILE) / _NORMAL_QUANTILE_SIGMAS
            sizes = sizes[sizes <= _OUTLIER_SIGMAS * rough]
            self._sigma = max(self._floor, math.sqrt(np.mean(sizes**2)) * (1 + len(sizes) ** -0.5))
            self._fresh = 0
        return self._sigma


class Scatter:
    """Until there is evidence, the sigmas are the worst that either program is known for."""

    def __init__(self) -> None:
        self.time_s = _Noise(floor=0.5e-6, unknown=150e-6)
        self.doppler_hz = _Noise(floor=3.0, unknown=50.0)
        self._latest: defaultdict[int, deque[Arrival]] = defaultdict(lambda: deque(maxlen=4))

    def add(self, satellite_id: int, time_ns: int, doppler_hz: float) -> None:
        """A satellite's times must rise."""
        latest = self._latest[satellite_id]
        if latest and time_ns - latest[-1].time_ns > _MAX_SPACING_S * NS_PER_S:
            latest.clear()
        latest.append(Arrival(time_ns, doppler_hz))
        times_s = [(each.time_ns - time_ns) / NS_PER_S for each in latest]
        if len(latest) >= 3:
            steps_s = (unexplained_delay_s(*pair) for pair in pairwise(latest))
            self.time_s.add(times_s[-3:], [0.0, *accumulate(steps_s)][-3:])
        if len(latest) == 4:
            self.doppler_hz.add(times_s, [each.doppler_hz for each in latest])
