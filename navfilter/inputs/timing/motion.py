"""How late one sensor's times are, from the turns or the speeds that it shares with GNSS."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from navfilter.inputs.inspection import Survey
from orbcore.arrays import Floats
from orbcore.frames import enu_from_ecef

_CHORD_S = 2
_MIN_SPEED_MPS = 3.0  # Slower than this, the course is mostly noise.
_MIN_SECONDS = 30
_MIN_TURN_SPREAD_RADPS, _MIN_SPEED_SPREAD_MPS = 0.02, 1.0  # Steadier motion fits at any lag.
_MAX_UNEXPLAINED = 0.2  # Of the variance of what GNSS saw.
_MIN_IMPROVEMENT = 5.0  # In that variance, over the times as they stand.


class _Series(NamedTuple):
    seconds: Floats
    values: Floats


def lag_s(sensor: Survey, gnss: Survey, lags_s: Iterable[int]) -> int:
    """The lag k that minimises var(y_sensor(t + k) - y_gnss(t)) / var(y_gnss), or 0 unless it is clear.

    y is the rate of turn about the vertical in rad/s for an IMU, and otherwise the speed in m/s.
    """
    if min(len(sensor.sums), len(gnss.sums)) < _MIN_SECONDS:
        return 0
    seconds, readings = sensor.means()
    speed, course_rate = _motion(gnss)
    if readings.shape[1] == 1:
        own, seen, min_spread = _Series(seconds, np.abs(readings[:, 0])), speed, _MIN_SPEED_SPREAD_MPS
    else:
        up = readings[:, 3:] / np.maximum(np.linalg.norm(readings[:, 3:], axis=1, keepdims=True), 1e-9)
        own = _Series(seconds, np.sum(readings[:, :3] * up, axis=1))
        seen, min_spread = course_rate, _MIN_TURN_SPREAD_RADPS

    def unexplained(lag: int) -> float:
        values = np.interp(seen.seconds + lag, own.seconds, own.values, np.nan, np.nan)
        shared = np.isfinite(values)
        if shared.sum() < _MIN_SECONDS or seen.values[shared].std() < min_spread:
            return np.inf
        return float(np.mean((values - seen.values)[shared] ** 2) / seen.values[shared].var())

    best = min(lags_s, key=unexplained)
    return best if unexplained(best) < min(_MAX_UNEXPLAINED, unexplained(0) / _MIN_IMPROVEMENT) else 0


def _motion(gnss: Survey) -> tuple[_Series, _Series]:
    """The ground speed and the rate of the course, from the chords before and after each second."""
    seconds, fixes = gnss.means()
    level_m = fixes[:, :3] @ enu_from_ecef(fixes[0, :3])[:2].T @ [1, 1j]
    chords_m = level_m[_CHORD_S:] - level_m[:-_CHORD_S]
    before_m, after_m, middles = chords_m[:-_CHORD_S], chords_m[_CHORD_S:], seconds[_CHORD_S:-_CHORD_S]
    unbroken = seconds[2 * _CHORD_S :] - seconds[: -2 * _CHORD_S] == 2 * _CHORD_S
    moving = unbroken & (np.minimum(abs(before_m), abs(after_m)) > _MIN_SPEED_MPS * _CHORD_S)
    return (
        _Series(middles[unbroken], (abs(before_m) + abs(after_m))[unbroken] / (2 * _CHORD_S)),
        _Series(middles[moving], np.angle(after_m * before_m.conj())[moving] / _CHORD_S),
    )
