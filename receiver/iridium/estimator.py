"""Maximum-likelihood timing, frequency and phase of a burst whose symbols are partly known.

The matched filter's output at symbol n, counted from the reference instant, is

    y[n] = A a[n] exp(j (phase + turn n)) + w[n],    E|w|^2 = N

Newton's method climbs L = (2 A / N) sum of Re(conj(a[n]) y[n] exp(-j (phase + turn n))), where an unknown
a[n] is its expectation given y[n]. The sigmas come from the observed information: that of known symbols,
less the variance of the score over the unknown ones (Louis' identity). See Mengali and D'Andrea,
Synchronization Techniques for Digital Receivers, for the data-aided and non-data-aided forms.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from orbcore.arrays import Samples, kernel

_MIN_EFFICIENCY = 0.15  # Of an unknown symbol against a known one: that at an Es/N0 of about 1 dB.
_MIN_NOISE = 1e-4  # Over A^2. The pulse's cut tails leave about this.
_MAX_STEP_SYMBOLS = 0.25
_EDGE_SLOPE = 0.6  # The RMS slope that uncounted symbols beyond the last add to the timing score, over A.
_WANDER_SYMBOLS = 32
_CHIRP_RAD = 0.04  # The RMS phase that the fastest change of Doppler leaves about a line.
_EIGHTH_TURN = cmath.exp(0.25j * math.pi)  # Turned by it, a symbol's two parts are independent bits.


class Fit(NamedTuple):
    delay_symbols: float  # Of the reference instant.
    phase_rad: float
    turn_rad: float  # In each symbol.
    amplitude: float
    noise: float
    delay_sigma_symbols: float = math.inf
    turn_sigma_rad: float = math.inf
    centroid_symbols: float = 0.0  # The instant at which a changing frequency equals the fitted one.

    @property
    def es_n0(self) -> float:
        return self.amplitude**2 / self.noise


class Step(NamedTuple):
    fit: Fit
    received: Samples  # y[n] without the carrier, as it stood before the step.
    expected: Samples  # a[n].


@kernel
def newton_step(fit: Fit, outputs: Samples, first: int, known: Samples) -> Step:
    """`outputs` is y with its two derivatives, from symbol `first`, which is where `known` starts too."""
    count, scale = outputs.shape[1], 2 * fit.amplitude / fit.noise
    received, expected = np.empty(count, np.complex64), np.empty(count, np.complex64)
    phase_score = turn_score = delay_score = correlation = power = 0.0
    delay_curvature = delay_missing = phase_missing = 0.0
    rotor = _EIGHTH_TURN * cmath.exp(-1j * (fit.phase_rad + fit.turn_rad * first))
    turn = cmath.exp(-1j * fit.turn_rad)
    for i in range(count):
        y, slope, curve = outputs[0, i] * rotor, outputs[1, i] * rotor, outputs[2, i] * rotor
        rotor *= turn
        if i < len(known):
            symbol = known[i] * _EIGHTH_TURN
        else:
            symbol = complex(math.tanh(scale * y.real / 2**0.5), math.tanh(scale * y.imag / 2**0.5)) / 2**0.5
            real_variance, imag_variance = 0.5 - symbol.real**2, 0.5 - symbol.imag**2
            phase_missing += real_variance * y.imag**2 + imag_variance * y.real**2
            delay_missing += real_variance * slope.real**2 + imag_variance * slope.imag**2
        received[i], expected[i] = y / _EIGHTH_TURN, symbol / _EIGHTH_TURN
        product = symbol.conjugate() * y
        correlation += product.real
        power += y.real**2 + y.imag**2
        phase_score += product.imag
        turn_score += product.imag * (first + i)
        delay_score += (symbol.conjugate() * slope).real
        delay_curvature -= (symbol.conjugate() * curve).real

    amplitude = max(correlation / count, 1e-3 * fit.amplitude)
    noise = max(power / count - amplitude**2, _MIN_NOISE * amplitude**2)
    efficiency = max(1 - scale * phase_missing / (amplitude * max(count - len(known), 1)), _MIN_EFFICIENCY)
    weight = moment = inertia = 0.0
    for i in range(count):
        each = amplitude * (1.0 if i < len(known) else efficiency)
        weight, moment, inertia = (
            weight + each,
            moment + each * (first + i),
            inertia + each * (first + i) ** 2,
        )
    centroid = moment / weight
    inertia -= weight * centroid**2
    turn_step = (turn_score - centroid * phase_score) / inertia
    delay_curvature = max(
        delay_curvature - scale * delay_missing, _MIN_EFFICIENCY * delay_curvature, amplitude
    )
    delay_step = min(max(delay_score / delay_curvature, -_MAX_STEP_SYMBOLS), _MAX_STEP_SYMBOLS)
    variance = noise / (2 * amplitude)
    stepped = Fit(
        fit.delay_symbols + delay_step,
        fit.phase_rad + phase_score / weight - centroid * turn_step,
        fit.turn_rad + turn_step,
        amplitude,
        noise,
        math.sqrt(variance / delay_curvature + (_EDGE_SLOPE * amplitude / delay_curvature) ** 2),
        math.sqrt(variance / inertia),
        centroid,
    )
    return Step(stepped, received, expected)


def with_phase_wander(step: Step) -> Fit:
    """The fit, with its frequency's sigma widened by whatever phase is left that noise does not explain.

    A random walk of phase that leaves r radians RMS about a line through N symbols has moved that line's
    slope by sqrt(18) r / N. A step, as from lost samples, has moved it by up to 6 r / N.
    """
    fit, products = step.fit, step.received * step.expected.conj()
    blocks = products[len(products) % _WANDER_SYMBOLS :].reshape(-1, _WANDER_SYMBOLS).sum(axis=1)
    thermal = 1 / (2 * fit.es_n0 * _WANDER_SYMBOLS)
    excess = max(float(np.mean(np.angle(blocks) ** 2)) - 2 * thermal - _CHIRP_RAD**2, 0.0)
    return fit._replace(turn_sigma_rad=math.hypot(fit.turn_sigma_rad, math.sqrt(18 * excess) / len(products)))
