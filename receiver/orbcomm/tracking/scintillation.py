"""The amplitude scintillation index: S4² = (<I²> - <I>²) / <I>², with I the received signal's intensity.

A low satellite's scintillation turns within a tenth of a second, so the intensity is that of each batch of
symbols (7 ms). Thermal noise is taken out by a one-way analysis of variance: the scatter of |z|² within
batches says how much of the scatter between them is noise. The level's slow trend, from range and antenna
pattern, is a parabola fitted over the same span, and takes the place of <I>. The index's definition is
in Kaplan and Hegarty, Understanding GPS/GNSS.
"""

import math
from typing import Any

from receiver.kernels import folder_kernel
from receiver.orbcomm.tracking.state import S4_WINDOWS
from receiver.orbcomm.tracking.windows import moment_levels

_MIN_WINDOWS = S4_WINDOWS // 2
_MAX_SIGMA = 0.015  # Of S4², from noise. Beyond it, under 34 dB-Hz, a calm sky would often read over 0.15.


@folder_kernel
def add_intensity(s: Any, sums: Any) -> None:
    """Take a window's SUMS, in lock or not: the fades are what is being measured."""
    noise_variance = (sums.power2 - sums.batch_power2) / max(sums.symbols - sums.batches, 1.0)
    window = s.intensities[s.intensity_count % S4_WINDOWS]
    window.mean = (sums.in_phase2 + sums.quadrature2) / sums.symbols
    window.mean_square = (sums.batch_power2 - sums.batches * noise_variance) / sums.symbols
    window.noise_variance = 2 * sums.batches * (noise_variance / sums.symbols) ** 2
    window.noise_power = moment_levels(sums, s.qpsk)[1]
    s.intensity_count += 1


@folder_kernel
def s4_index(s: Any) -> float:
    """Over the latest S4_WINDOWS. NaN while there are too few, or the signal is too weak to tell."""
    count = min(s.intensity_count, S4_WINDOWS)
    if count < _MIN_WINDOWS:
        return math.nan
    mean = mean_square = noise_variance = slope = slope_norm = curve = curve_norm = 0.0
    for age in range(count):
        window = s.intensities[(s.intensity_count - 1 - age) % S4_WINDOWS]
        linear = age - (count - 1) / 2  # The discrete orthogonal polynomials.
        quadratic = linear**2 - (count**2 - 1) / 12
        mean += window.mean
        mean_square += window.mean_square
        noise_variance += window.noise_variance
        slope, slope_norm = slope + linear * window.mean, slope_norm + linear**2
        curve, curve_norm = curve + quadratic * window.mean, curve_norm + quadratic**2
    mean, trend_variance = mean / count, (slope**2 / slope_norm + curve**2 / curve_norm) / count
    signal2 = max(mean - s.noise_power, 0.0) ** 2 + trend_variance
    if math.sqrt(noise_variance) / count >= _MAX_SIGMA * signal2:
        return math.nan
    return math.sqrt(max(mean_square / count - mean**2 - trend_variance, 0.0) / signal2)
