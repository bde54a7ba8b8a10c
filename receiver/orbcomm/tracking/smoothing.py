"""Carrier smoothing of the pseudorange that does not need carrier and symbol clock to be in ratio."""

from functools import cache

import numpy as np

from orbcore.arrays import Floats, vector_kernel
from orbcore.messages.receiver import PSEUDORANGE_CORRELATION_S
from receiver.orbcomm.tracking.state import WINDOW_S

_MEAN_EPOCHS = round(PSEUDORANGE_CORRELATION_S / WINDOW_S)
_TREND_EPOCHS = 100


class RangeSmoother:
    """Carrier smoothing (Misra and Enge, Global Positioning System), with the divergence taken out.

    With D = range - carrier, in metres, the smoothed range is carrier + <D> + p(now) - <p>. The means are
    over the last second. p is a parabola fitted to ten seconds of D, so that it adds little noise.
    """

    def __init__(self) -> None:
        self._history = np.zeros((2, _TREND_EPOCHS))  # Range minus carrier, and its variance.
        self._count = 0

    def skip(self, epochs: int) -> None:
        """Stand in for epochs that were missed, with the latest value at a variance that allows for it."""
        offset_m, variance_m2 = self._history[:, -1].tolist()
        for _ in range(epochs):
            self.update(offset_m, (variance_m2 * (epochs + 2)) ** 0.5, 0.0)

    def update(self, range_m: float, sigma_m: float, carrier_m: float) -> tuple[float, float]:
        """The smoothed range and its sigma, given those of the next epoch."""
        self._count = min(self._count + 1, _TREND_EPOCHS)
        offset_m, variance_m2 = _slide(self._history, _weights(self._count), range_m - carrier_m, sigma_m**2)
        return carrier_m + offset_m, variance_m2**0.5


@vector_kernel
def _slide(history: Floats, weights: Floats, value: float, variance: float) -> tuple[float, float]:
    total, total_variance = value * weights[0, -1], variance * weights[1, -1]
    for i in range(_TREND_EPOCHS - 1):
        history[0, i], history[1, i] = history[0, i + 1], history[1, i + 1]
        total += history[0, i] * weights[0, i]
        total_variance += history[1, i] * weights[1, i]
    history[0, -1], history[1, -1] = value, variance
    return total, total_variance


@cache
def _weights(count: int) -> Floats:
    """Those of the values, and their squares for the variances."""
    degree = min(count - 1, 1 if count < 3 * _MEAN_EPOCHS else 2)
    powers = np.vander(np.linspace(-1, 0, count), degree + 1)
    mean = np.zeros(count)
    mean[-_MEAN_EPOCHS:] = 1 / min(count, _MEAN_EPOCHS)
    weights = np.pad(mean + (powers[-1] - mean @ powers) @ np.linalg.pinv(powers), (_TREND_EPOCHS - count, 0))
    return np.array([weights, weights**2])
