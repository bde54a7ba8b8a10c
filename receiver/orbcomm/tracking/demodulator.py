"""The compiled heart of the loops: from a channel's samples to symbols, errors and corrections.

Symbol k is multiplied by (-j)^k, which turns SDPSK into BPSK and leaves QPSK as it is. With z the symbol
and d its soft decision (tanh of each axis times amplitude over noise variance), the maximum-likelihood
errors are Im(z d*) for phase and Re(z' d*) for timing.

The oscillators run free over a batch of symbols, so that the work on it vectorises, and are then corrected.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from orbcore.arrays import Floats, Samples, vector_kernel
from orbcore.orbcomm.signal import ROLL_OFF, SYMBOL_RATE_HZ
from receiver.frontend.channelizer import CHUNK_SAMPLES, HOP_SAMPLES, MARGIN_SAMPLES, ROW_SAMPLES
from receiver.orbcomm.tracking.state import SUM_COUNT, WINDOW_S

# Minus the second derivative of the raised-cosine pulse at its peak, per symbol squared.
PULSE_CURVATURE = 4 * math.pi**2 * (1 / 12 + ROLL_OFF**2 * (1 / 4 - 2 / math.pi**2))

_MAX_LOUDNESS = 3.0  # A batch's power over the usual.
_TAPS = 8
_FRACTIONS = 1024
_f32 = np.float32


@cache
def interpolator() -> Floats:
    """Least-squares taps for the value and its derivative: (fraction of a sample, 2, tap)."""
    radians = 2 * np.pi * np.linspace(-0.22, 0.22, 45)[:, None]
    inverse = np.linalg.pinv(np.exp(1j * radians * (np.arange(_TAPS) - (_TAPS // 2 - 1))))
    wanted = np.exp(1j * radians * (np.arange(_FRACTIONS) + 0.5) / _FRACTIONS)
    taps = np.array([inverse @ wanted, inverse @ (1j * radians * wanted)]).real
    return np.ascontiguousarray(taps.transpose(2, 0, 1), np.float32)


@vector_kernel
def demodulate(
    s: Any,
    rows: Samples,
    first: int,
    length: float,
    shift: int,
    taps: Floats,
    symbols: Samples,
    windows: Floats,
) -> tuple[int, int]:
    """Fill `symbols`, in units of the amplitude, and `windows` with SUMS. Gives the count of each."""
    carrier, timing, sums, work = s.carrier, s.timing, s.sums, s.work
    symbol_count = window_count = 0
    while True:
        position, period = timing[0, 0], timing[0, 1]
        window_end = s.epoch_position + WINDOW_S / 2 * s.rate_hz
        if position >= window_end:
            for i in range(SUM_COUNT):
                windows[window_count, i], sums[i] = sums[i], 0.0
            window_count += 1
            sums[-1] = carrier[0, 0]
            s.epoch_position += WINDOW_S * s.rate_hz
            continue
        if position >= length:
            break
        count = max(min(s.batch, math.ceil((min(length, window_end) - position) / period)), 1)
        symbol_s = period / s.rate_hz
        middle_s = (count - 1) / 2 * symbol_s
        step = (carrier[0, 1] + carrier[0, 2] * middle_s) * symbol_s
        mixer = (shift * first % ROW_SAMPLES + shift * position) / ROW_SAMPLES
        turn = _phasor(mixer - carrier[0, 0] - s.index % 4 / 4) / s.amplitude
        spin = _phasor(shift * period / ROW_SAMPLES - step - 1 / 4)
        _interpolate(rows, taps, position, period, turn, spin, count, work)
        for i in range(count):
            symbols[symbol_count + i] = complex(work[0, i + 1], work[1, i + 1])
        symbol_count += count
        _close_loops(s, count, carrier[0, 0] + step * (count - 1) / 2)
    timing[0, 0] -= CHUNK_SAMPLES
    s.epoch_position -= CHUNK_SAMPLES
    return symbol_count, window_count


@vector_kernel
def _phasor(cycles: float) -> complex:
    angle = _f32(2 * math.pi * (cycles - np.rint(cycles)))
    return complex(math.cos(angle), math.sin(angle))


@vector_kernel
def _interpolate(
    rows: Samples,
    taps: Floats,
    position: float,
    period: float,
    turn: Any,
    spin: Any,
    count: int,
    work: Floats,
) -> None:
    turn, spin = np.complex64(turn), np.complex64(spin)
    for k in range(count):
        fine = np.uint64((position + k * period) * _FRACTIONS)  # Unsigned indices need no wrapping.
        whole, fraction = fine // np.uint64(_FRACTIONS), fine % np.uint64(_FRACTIONS)
        block = min(whole // np.uint64(HOP_SAMPLES), np.uint64(len(rows) - 1))
        start = whole - block * np.uint64(HOP_SAMPLES) + np.uint64(MARGIN_SAMPLES - _TAPS // 2 + 1)
        real = imag = real_slope = imag_slope = _f32(0)
        for i in range(_TAPS):
            sample = rows[block, start + np.uint64(i)]
            real += sample.real * taps[fraction, 0, i]
            imag += sample.imag * taps[fraction, 0, i]
            real_slope += sample.real * taps[fraction, 1, i]
            imag_slope += sample.imag * taps[fraction, 1, i]
        z, z_slope = complex(real, imag) * turn, complex(real_slope, imag_slope) * turn
        work[0, k + 1], work[1, k + 1] = z.real, z.imag
        work[2, k + 1], work[3, k + 1] = z_slope.real, z_slope.imag
        turn *= spin


@vector_kernel
def _tanh(x: Any) -> Any:
    """Within 1e-4, and with no branch or call."""
    x = min(max(x, _f32(-4.97)), _f32(4.97))
    x2 = x * x
    above = _f32(135135) + x2 * (_f32(17325) + x2 * (_f32(378) + x2))
    return x * above / (_f32(135135) + x2 * (_f32(62370) + x2 * (_f32(3150) + _f32(28) * x2)))


@vector_kernel
def _discriminate(work: Floats, count: int, scale: float, qpsk: bool) -> tuple[Any, ...]:
    """Sums of the phase error, its square and its slope, of z' d* and of |d|^2."""
    size_i, size_q = _f32(math.sqrt(0.5) if qpsk else 1), _f32(math.sqrt(0.5) if qpsk else 0)
    gain_i, gain_q = _f32(scale * size_i), _f32(scale * size_q)
    error = error2 = slope = timing = cross = decision2 = _f32(0)
    for k in range(count):
        i, q, i_slope, q_slope = work[0, k + 1], work[1, k + 1], work[2, k + 1], work[3, k + 1]
        soft_i, soft_q = _tanh(gain_i * i), _tanh(gain_q * q)
        real, imag = size_i * soft_i, size_q * soft_q
        doubt_i, doubt_q = gain_i * (size_i - real * soft_i), gain_q * (size_q - imag * soft_q)
        error += q * real - i * imag
        error2 += (q * real - i * imag) * (q * real - i * imag)
        slope += i * real + q * imag - q * q * doubt_i - i * i * doubt_q
        timing += i_slope * real + q_slope * imag
        cross += q_slope * real - i_slope * imag
        decision2 += real * real + imag * imag
    return error, error2, slope, timing, cross, decision2


@vector_kernel
def _moments(work: Floats, count: int) -> tuple[Any, ...]:
    """The last six sums of SUMS before its origin."""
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
    return i2, q2, iq, lagged, power2, power_lagged, power2 - _f32(8) * mixed


@vector_kernel
def _close_loops(s: Any, count: int, phase: float) -> None:
    """Add a batch to the sums, correct both loops, and move on. `phase` is the oscillator's mean."""
    carrier, timing, sums = s.carrier, s.timing, s.sums
    position, period, frequency_hz = timing[0, 0], timing[0, 1], carrier[0, 1]
    symbol_s, middle = period / s.rate_hz, (count - 1) / 2
    error, error2, slope, early, cross, decision2 = _discriminate(s.work, count, s.scale, s.qpsk != 0)
    i2, q2, iq, lagged, power2, power_lagged, fourth = _moments(s.work, count)
    if power2 + power_lagged < 1e30:  # No overflow.
        # A weak signal's own slope is mostly noise, so it leans on the usual one.
        usual, loudness = s.slope * count, (i2 + q2 + 1e-9) / (s.power * count)
        if s.qpsk:  # Its own falls with the lag that a second-order loop always has, so ask the power too.
            slope = (slope + usual * math.sqrt(max(1 + (loudness - 1) * s.power, 0.0))) / 2
        weight = usual + s.agility * (slope - usual)
        t = (position + middle * period - s.epoch_position) / s.rate_hz
        rate_hzps = s.mean_rate_hzps if s.qpsk else carrier[0, 2]
        phase -= sums[-1] + rate_hzps * (count * symbol_s) ** 2 / 24
        a, w = s.amplitude, s.amplitude * weight
        terms = (
            float(count), w, w * t, w * t * t, w * (s.index + middle - t / symbol_s), w * phase,
            w * phase * t, w * rate_hzps, a * error, a * error * t, a * a * error2, a * early * period,
            a * cross * period, 1.0 * decision2, a * a * i2, a * a * q2, a * a * lagged, a**4 * power2,
            a**4 * power_lagged, a**4 * fourth, 1.0, 0.0 if s.qpsk else a * a * iq * iq / (i2 + 1e-30),
            a**4 * (1.0 * i2 + q2) ** 2 / count,
        )  # fmt: skip
        for i in range(SUM_COUNT - 1):
            sums[i] += terms[i]
        # The loops coast through a fade, and through a burst of noise.
        presence = 1.5 * weight / usual - (0.5 if s.misses else 0.2)
        gain = min(max(presence, 0.0), 1.0, _MAX_LOUDNESS / loudness) * s.scale
        # A signal that is back from a fade makes the errors steeper than the levels say.
        steep = gain * (max(slope / usual, 1.0) if loudness > _MAX_LOUDNESS / 2 else 1.0)
        _correct(carrier, middle * symbol_s, gain * 2 * math.pi * error, steep * 4 * math.pi**2 * usual)
        _correct(timing, middle, gain * early, steep * PULSE_CURVATURE * s.decision2 * count / period**2)
    nominal = s.rate_hz / SYMBOL_RATE_HZ
    timing[0, 0] = min(max(timing[0, 0], position - period / 3), position + period / 3)  # Stay in the row.
    timing[0, 1] = min(max(timing[0, 1], 0.999 * nominal), 1.001 * nominal)
    _advance(timing, s.timing_noise, float(count))
    span_s = (timing[0, 0] - position) / s.rate_hz
    _advance(carrier, s.carrier_noise, span_s)
    change_hz = carrier[0, 1] - frequency_hz
    timing[0, 1] -= nominal * change_hz / s.radio_hz  # Doppler squeezes the symbols as it does the carrier.
    s.mean_rate_hzps += 4 * (change_hz - s.mean_rate_hzps * span_s)
    s.index += count


@vector_kernel
def _correct(loop: Floats, at: float, score: float, information: float) -> None:
    """Take the first derivative of the log-likelihood by the value a span ahead, and minus its second."""
    half2 = at * at / 2
    shared = (
        loop[1, 0] + at * loop[1, 1] + half2 * loop[1, 2],
        loop[2, 0] + at * loop[2, 1] + half2 * loop[2, 2],
        loop[3, 0] + at * loop[3, 1] + half2 * loop[3, 2],
    )
    shrink = 1 / (1 + information * (shared[0] + at * shared[1] + half2 * shared[2]))
    for i in range(3):
        loop[0, i] += shared[i] * score * shrink
        for j in range(3):
            loop[1 + i, j] -= shared[i] * shared[j] * information * shrink


@vector_kernel
def _advance(loop: Floats, noise: Floats, span: float) -> None:
    half2 = span * span / 2
    for row in range(4):
        loop[row, 0] += span * loop[row, 1] + half2 * loop[row, 2]
        loop[row, 1] += span * loop[row, 2]
    for i in range(3):
        loop[1, i] += span * loop[2, i] + half2 * loop[3, i]
        loop[2, i] += span * loop[3, i]
    for i in range(3):
        loop[1 + i, i] += noise[i] * span
    loop[2, 0], loop[3, 0], loop[3, 1] = loop[1, 1], loop[1, 2], loop[2, 2]  # Rounding must not build up.
