"""The compiled heart of the loops: from a channel's samples to symbols, errors and corrections.

Symbol k is z = y(t_k) exp(-2jπφ(t_k)) (-j)^k / A, with y the matched filter's output, t_k and φ the timing
and carrier oscillators, and A the amplitude. The factor (-j)^k turns SDPSK into BPSK and leaves QPSK as it
is. The oscillators run free over a batch of symbols, so that the work on it vectorises, and are then
corrected. The architecture is that of Khalife and Kassas, Receiver design for Doppler positioning with LEO
satellites, section 3.2, with a matched filter and a timing loop in place of their integrate-and-dump.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from orbcore.arrays import Floats, Samples, vector_kernel
from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from receiver.frontend.channelizer import CHUNK_SAMPLES, HOP_SAMPLES, MARGIN_SAMPLES, ROW_SAMPLES
from receiver.kernels import folder_vector_kernel
from receiver.orbcomm.tracking.discriminators import (
    PULSE_CURVATURE,
    Errors,
    Moments,
    discriminate,
    take_moments,
)
from receiver.orbcomm.tracking.loops import predict, update
from receiver.orbcomm.tracking.state import SUMS, WINDOW_S

_TAPS, _FRACTIONS = 8, 1024
_PASSBAND = 0.22  # In cycles a sample: a carrier's half width, at the lowest channel rate, with room.
_OVERFLOW = 1e30  # Near the end of float32.
# The loops' gain is 1.5 times the discriminator's slope over its usual one, less an offset, within 0 to 1.
# So they coast through a fade, and once out of lock they wait for a third of the signal to be back.
_FADE_GAIN, _FADE_OFFSET, _UNLOCKED_FADE_OFFSET = 1.5, 0.2, 0.5
_MAX_POWER_RATIO = 3.0  # Of a batch over the usual. Beyond it the gain falls, as for a burst of noise.
_MAX_CLOCK_ERROR = 0.001  # Of the symbol period: over ten times Doppler and any crystal.
_RATE_SMOOTHING_RADPS = 4  # Of the Doppler rate that is read from the changes of frequency.
_f32 = np.float32


@cache
def interpolator() -> Floats:
    """Least-squares taps for the value and its derivative: (fraction of a sample, 2, tap)."""
    radians = 2 * np.pi * np.linspace(-_PASSBAND, _PASSBAND, 45)[:, None]
    inverse = np.linalg.pinv(np.exp(1j * radians * (np.arange(_TAPS) - (_TAPS // 2 - 1))))
    wanted = np.exp(1j * radians * (np.arange(_FRACTIONS) + 0.5) / _FRACTIONS)
    taps = np.array([inverse @ wanted, inverse @ (1j * radians * wanted)]).real
    return np.ascontiguousarray(taps.transpose(2, 0, 1), np.float32)


@folder_vector_kernel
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
    """Fill `symbols`, in units of the amplitude, and the rows of `windows` with SUMS. Gives each count.

    `rows` were cut `shift` bins above the track's first, from the chunk that starts at sample `first`.
    """
    carrier, timing, work = s.carrier, s.timing, s.work
    records = windows.reshape(-1).view(SUMS)
    symbol_count = window_count = 0
    while True:
        position, period = timing[0, 0], timing[0, 1]
        window_end = s.epoch_position + WINDOW_S / 2 * s.rate_hz
        if position >= window_end:
            records[window_count] = s.sums
            s.sums = np.zeros(1, SUMS)[0]
            window_count += 1
            s.sums.phase_origin = carrier[0, 0]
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


@folder_vector_kernel
def _close_loops(s: Any, count: int, phase: float) -> None:
    """Add a batch to the sums, correct both loops, and move on. `phase` is the oscillator's mean."""
    carrier, timing = s.carrier, s.timing
    position, period, frequency_hz = timing[0, 0], timing[0, 1], carrier[0, 1]
    symbol_s, middle = period / s.rate_hz, (count - 1) / 2
    errors, moments = discriminate(s.work, count, s.scale, s.qpsk != 0), take_moments(s.work, count)
    if moments.power2 + moments.power_lagged < _OVERFLOW:
        slope, usual = errors.slope, s.slope * count
        power_ratio = (moments.in_phase2 + moments.quadrature2 + 1e-9) / (s.power * count)
        if s.qpsk:  # Its own falls with the lag that a second-order loop always has, so ask the power too.
            slope = (slope + usual * math.sqrt(max(1 + (power_ratio - 1) * s.power, 0.0))) / 2
        weight = usual + s.slope_trust * (slope - usual)  # A weak signal's own slope is mostly noise.
        _accumulate(s, count, phase, weight, errors, moments)
        fade = _FADE_GAIN * weight / usual - (_UNLOCKED_FADE_OFFSET if s.rejections else _FADE_OFFSET)
        gain = min(max(fade, 0.0), 1.0, _MAX_POWER_RATIO / power_ratio) * s.scale
        # A signal that is back from a fade makes the errors steeper than the levels say.
        steep = gain * (max(slope / usual, 1.0) if power_ratio > _MAX_POWER_RATIO / 2 else 1.0)
        update(carrier, middle * symbol_s, gain * 2 * math.pi * errors.phase, steep * 4 * math.pi**2 * usual)
        update(
            timing, middle, gain * errors.timing, steep * PULSE_CURVATURE * s.decision2 * count / period**2
        )
    nominal = s.rate_hz / SYMBOL_RATE_HZ
    timing[0, 0] = min(max(timing[0, 0], position - period / 3), position + period / 3)  # Stay in the row.
    timing[0, 1] = min(max(timing[0, 1], (1 - _MAX_CLOCK_ERROR) * nominal), (1 + _MAX_CLOCK_ERROR) * nominal)
    predict(timing, s.timing_noise, float(count))
    span_s = (timing[0, 0] - position) / s.rate_hz
    predict(carrier, s.carrier_noise, span_s)
    change_hz = carrier[0, 1] - frequency_hz
    timing[0, 1] -= nominal * change_hz / s.radio_hz  # Doppler squeezes the symbols as it does the carrier.
    s.mean_rate_hzps += _RATE_SMOOTHING_RADPS * (change_hz - s.mean_rate_hzps * span_s)
    s.index += count


@folder_vector_kernel
def _accumulate(s: Any, count: int, phase: float, weight: float, errors: Errors, moments: Moments) -> None:
    """The sums are in the channel's own units, since the amplitude is estimated anew for each window."""
    sums, period, middle = s.sums, s.timing[0, 1], (count - 1) / 2
    symbol_s, a, w = period / s.rate_hz, s.amplitude, s.amplitude * weight
    t = (s.timing[0, 0] + middle * period - s.epoch_position) / s.rate_hz
    rate_hzps = s.mean_rate_hzps if s.qpsk else s.carrier[0, 2]
    phase -= sums.phase_origin + rate_hzps * (count * symbol_s) ** 2 / 24  # Back to the batch's middle.
    sums.symbols += count
    sums.batches += 1
    sums.slope += w
    sums.t += w * t
    sums.t2 += w * t * t
    sums.symbol_index += w * (s.index + middle - t / symbol_s)
    sums.phase += w * phase
    sums.phase_t += w * phase * t
    sums.rate += w * rate_hzps
    sums.error += a * errors.phase
    sums.error_t += a * errors.phase * t
    sums.error2 += a * a * errors.phase2
    sums.timing_error += a * errors.timing * period
    sums.timing_cross += a * errors.timing_cross * period
    sums.decision2 += errors.decision2
    sums.in_phase2 += a * a * moments.in_phase2
    sums.quadrature2 += a * a * moments.quadrature2
    if not s.qpsk:
        sums.misaligned2 += a * a * moments.product * moments.product / (moments.in_phase2 + 1e-30)
    sums.in_phase_lagged += a * a * moments.in_phase_lagged
    sums.power2 += a**4 * moments.power2
    sums.batch_power2 += a**4 * (1.0 * moments.in_phase2 + moments.quadrature2) ** 2 / count
    sums.power_lagged += a**4 * moments.power_lagged
    sums.fourth += a**4 * moments.fourth
