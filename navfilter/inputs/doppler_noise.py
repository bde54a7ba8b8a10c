"""A first guess at the noise of a table of Doppler, from its scatter about a smooth curve."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from orbcore.arrays import Floats
from orbcore.timescale import NS_PER_S

_WINDOW_ROWS, _WILD_ROWS = 15, 3
_TRIMMED_SQUARES = 2.8  # What unit white noise leaves of its sum of squares, on average, in such a window.
_MAX_CUBIC_S = 90.0  # Over longer than this, a cubic strays from a pass by hertz.
_MAX_PASS_S = 1200.0
_PASS_PARAMETERS = 5
_ORBIT_RADPS = 1e-3  # Of a satellite some 750 km up, as the turning Earth sees it.
_MIN_SIGMA_HZ = 0.01

Point = tuple[int, float]  # Time and Doppler.


def scatter_hz(carriers: Iterable[Sequence[Point]]) -> float | None:
    """None if no carrier has enough rows. Any misfit of a curve adds to the scatter, so the lesser holds."""
    windows, passes, sparse = [], [], True
    for points in map(sorted, carriers):
        times_s = np.array([time_ns - points[0][0] for time_ns, _ in points]) / NS_PER_S
        doppler_hz = np.array([hz for _, hz in points])
        for start in range(0, len(points) - _WINDOW_ROWS + 1, _WINDOW_ROWS):
            window = slice(start, start + _WINDOW_ROWS)
            windows.append(_variance_about_cubic(times_s[window], doppler_hz[window]))
            sparse = sparse and np.ptp(times_s[window]) > _MAX_CUBIC_S
        passes += [(times_s[each], doppler_hz[each]) for each in _passes(times_s)]
    # Noise is worst where the Doppler changes fastest, which is where a fix comes from.
    variances = [float(np.quantile(windows, 0.8))] if windows else []
    if sparse and passes:
        variances.append(float(np.median([_variance_about_pass(*each) for each in passes])))
    return max(min(variances) ** 0.5, _MIN_SIGMA_HZ) if variances else None


def _variance_about_cubic(times_s: Floats, doppler_hz: Floats) -> float:
    """Ignoring the wildest rows."""
    design = np.vander((times_s - times_s[0]) / (np.ptp(times_s) or 1), 4)
    for _ in range(_WILD_ROWS + 1):
        residuals_hz = doppler_hz - design @ np.linalg.lstsq(design, doppler_hz, rcond=None)[0]
        milder = np.arange(len(design)) != np.abs(residuals_hz).argmax()
        design, doppler_hz = design[milder], doppler_hz[milder]
    return float(residuals_hz @ residuals_hz / _TRIMMED_SQUARES)


def _passes(times_s: Floats) -> Iterator[slice]:
    """Those with rows to spare over the curve's parameters."""
    start = 0
    while start < len(times_s):
        end = int(np.searchsorted(times_s, times_s[start] + _MAX_PASS_S))
        if end - start > _PASS_PARAMETERS + 1:
            yield slice(start, end)
        start = end


def _variance_about_pass(times_s: Floats, doppler_hz: Floats) -> float:
    """About the Doppler of a circular orbit, on a drifting oscillator: f = f0 + f1 t + A sin(u) / r.

    u = w (t - t0) is the angle from closest approach, and r^2 = (w tau)^2 + 2 - 2 cos(u) is the law of
    cosines for the range, in a unit that A takes up. For each t0 and tau the rest is linear.
    """
    from scipy.optimize import least_squares

    times_s = times_s - times_s.mean()

    def residuals_hz(shape_s: Sequence[float]) -> Floats:
        closest_s, tau_s = shape_s
        angle_rad = _ORBIT_RADPS * (times_s - closest_s)
        curve = np.sin(angle_rad) / np.sqrt((_ORBIT_RADPS * tau_s) ** 2 + 2 - 2 * np.cos(angle_rad) + 1e-12)
        design = np.column_stack([np.ones_like(times_s), times_s / _MAX_PASS_S, curve])
        return np.asarray(doppler_hz - design @ np.linalg.lstsq(design, doppler_hz, rcond=None)[0])

    grid_s = [(closest_s, tau_s) for closest_s in range(-480, 481, 60) for tau_s in (100, 200, 350)]
    start_s = min(grid_s, key=lambda each: np.linalg.norm(residuals_hz(each)))
    return float(2 * least_squares(residuals_hz, start_s).cost / (len(times_s) - _PASS_PARAMETERS))
