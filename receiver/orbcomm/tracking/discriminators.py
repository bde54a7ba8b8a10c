"""The maximum-likelihood phase and timing discriminators, and the moments of a batch of symbols.

With z = I + jQ a symbol in units of the amplitude, z' its slope in time, and the soft decision

    BPSK: d = tanh(2 (Es/N0) I)        QPSK: d = (tanh(√2 (Es/N0) I) + j tanh(√2 (Es/N0) Q)) / √2,

the log-likelihood's derivative is 2 (Es/N0) Im(z d*) by radians of phase, and 2 (Es/N0) Re(z' d*) by time.
Khalife and Kassas, Receiver design for Doppler positioning with LEO satellites, section 3.2, give the QPSK
phase discriminator, but without the scale inside tanh. For timing: Mengali and D'Andrea, Synchronization
Techniques for Digital Receivers.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from orbcore.arrays import Floats, vector_kernel
from orbcore.orbcomm.signal import ROLL_OFF

# Minus the second derivative of the raised-cosine pulse at its peak, per symbol squared.
PULSE_CURVATURE = 4 * math.pi**2 * (1 / 12 + ROLL_OFF**2 * (1 / 4 - 2 / math.pi**2))

_f32 = np.float32


class Errors(NamedTuple):
    """Sums over a batch."""

    phase: Any  # Im(z d*)
    phase2: Any  # Its square.
    slope: Any  # Minus its derivative by the oscillator's phase.
    timing: Any  # Re(z' d*)
    timing_cross: Any  # Im(z' d*)
    decision2: Any  # |d|²


class Moments(NamedTuple):
    """Sums over a batch, named as in SUMS."""

    in_phase2: Any
    quadrature2: Any
    product: Any  # I Q
    in_phase_lagged: Any
    power2: Any
    power_lagged: Any
    fourth: Any


@vector_kernel
def discriminate(work: Floats, count: int, scale: float, qpsk: bool) -> Errors:
    """`work` is that of STATE, and `scale` is 2 Es/N0."""
    size_i, size_q = _f32(math.sqrt(0.5) if qpsk else 1), _f32(math.sqrt(0.5) if qpsk else 0)
    gain_i, gain_q = _f32(scale * size_i), _f32(scale * size_q)
    error = error2 = slope = timing = cross = decision2 = _f32(0)
    for k in range(count):
        i, q, i_slope, q_slope = work[0, k + 1], work[1, k + 1], work[2, k + 1], work[3, k + 1]
        soft_i, soft_q = _tanh(gain_i * i), _tanh(gain_q * q)
        real, imag = size_i * soft_i, size_q * soft_q
        real_by_i, imag_by_q = gain_i * (size_i - real * soft_i), gain_q * (size_q - imag * soft_q)
        error += q * real - i * imag
        error2 += (q * real - i * imag) * (q * real - i * imag)
        slope += i * real + q * imag - q * q * real_by_i - i * i * imag_by_q
        timing += i_slope * real + q_slope * imag
        cross += q_slope * real - i_slope * imag
        decision2 += real * real + imag * imag
    return Errors(error, error2, slope, timing, cross, decision2)


@vector_kernel
def take_moments(work: Floats, count: int) -> Moments:
    """Also keeps the last symbol in `work`, for the next batch's lagged products."""
    i2 = q2 = iq = lagged = power2 = power_lagged = mixed = _f32(0)
    for k in range(count):
        i, q, i_before, q_before = work[0, k + 1], work[1, k + 1], work[0, k], work[1, k]
        power = i * i + q * q
        i2 += i * i
        q2 += q * q
        iq += i * q
        lagged += i * i_before
        power2 += power * power
        power_lagged += power * (i_before * i_before + q_before * q_before)
        mixed += i * i * q * q
    work[0, 0], work[1, 0] = work[0, count], work[1, count]
    return Moments(i2, q2, iq, lagged, power2, power_lagged, power2 - _f32(8) * mixed)


@vector_kernel
def _tanh(x: Any) -> Any:
    """Lambert's continued fraction, up to where it reaches 1: within 1e-4, and with no branch or call."""
    x = min(max(x, _f32(-4.97)), _f32(4.97))
    x2 = x * x
    above = _f32(135135) + x2 * (_f32(17325) + x2 * (_f32(378) + x2))
    return x * above / (_f32(135135) + x2 * (_f32(62370) + x2 * (_f32(3150) + _f32(28) * x2)))
