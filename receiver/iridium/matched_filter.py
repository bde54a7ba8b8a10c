"""Between samples and symbols: the mixer, the matched filter at any instant, and their inverse."""

import cmath
import math

import numpy as np

from orbcore.arrays import Floats, Samples, vector_kernel
from orbcore.iridium.waveform import SYMBOL_RATE_HZ, pulse

REACH_SYMBOLS = 6  # Of the pulse on each side. What is cut off is 45 dB down.

_PHASES = 128  # Of a sample: 20 ns at the band's rate.
_RUN = 64  # Samples for each sine and cosine that the mixer computes.


class MatchedFilter:
    """y(t) = (1 / T) integral of x(u) p((u - t) / T) du, so a burst of amplitude A gives A a[n] at symbol n.

    Places are in samples. A baseband is (2, samples): I and Q apart, which vectorises.
    """

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.samples_per_symbol = rate_hz / SYMBOL_RATE_HZ
        reach = math.ceil(REACH_SYMBOLS * self.samples_per_symbol)
        fractions = (np.arange(_PHASES)[:, None] + 0.5) / _PHASES
        times, step = (np.arange(1 - reach, reach + 1) - fractions) / self.samples_per_symbol, 1e-3
        early, prompt, late = (pulse(times - shift) for shift in (-step, 0, step))
        tables = np.array([prompt, (late - early) / (2 * step), (late - 2 * prompt + early) / step**2])
        self._tables = (tables / self.samples_per_symbol).astype(np.float32)

    def outputs(self, baseband: Floats, first: float, spacing: float, count: int, orders: int = 1) -> Samples:
        """(order, symbol): y, and then its derivatives with respect to time in symbols."""
        return _filter(baseband, self._tables[:orders], first, spacing, count)

    def waveform(self, symbols: Samples, first: float, spacing: float, length: int) -> Samples:
        """The samples that the symbols would give."""
        scaled = (symbols * self.samples_per_symbol).astype(np.complex64)
        return _shape(scaled, self._tables[0], first, spacing, length)


@vector_kernel
def mix_down(samples: Samples, cycles_per_sample: float) -> Floats:
    """The baseband of x[n] exp(-2j pi f n)."""
    baseband = np.empty((2, len(samples)), np.float32)
    turns = np.exp(-2j * np.pi * cycles_per_sample * np.arange(_RUN)).astype(np.complex64)
    for start in range(0, len(samples), _RUN):
        turn = np.complex64(cmath.exp(-2j * np.pi * cycles_per_sample * start))
        run, real, imag = samples[start : start + _RUN], baseband[0, start:], baseband[1, start:]
        for i in range(len(run)):
            value = run[i] * (turn * turns[i])
            real[i], imag[i] = value.real, value.imag
    return baseband


@vector_kernel
def add_mixed_up(samples: Samples, envelope: Samples, cycles_per_sample: float, gain: complex) -> None:
    """x[n] += gain envelope[n] exp(2j pi f n)."""
    turns = np.exp(2j * np.pi * cycles_per_sample * np.arange(_RUN)).astype(np.complex64)
    for start in range(0, len(samples), _RUN):
        turn = np.complex64(gain * cmath.exp(2j * np.pi * cycles_per_sample * start))
        run, added = samples[start : start + _RUN], envelope[start:]
        for i in range(len(run)):
            run[i] += added[i] * (turn * turns[i])


@vector_kernel
def _filter(baseband: Floats, tables: Floats, first: float, spacing: float, count: int) -> Samples:
    """A symbol whose pulse is not wholly inside the baseband gives zero."""
    orders, phases, length = tables.shape
    outputs = np.zeros((orders, count), np.complex64)
    for n in range(count):
        whole, phase = divmod(math.floor((first + n * spacing) * phases), phases)
        start = whole + 1 - length // 2
        if 0 <= start <= baseband.shape[1] - length:
            real, imag = baseband[0, start:], baseband[1, start:]
            for order in range(orders):
                taps, real_sum, imag_sum = tables[order, phase], np.float32(0), np.float32(0)
                for i in range(length):
                    real_sum += real[i] * taps[i]
                    imag_sum += imag[i] * taps[i]
                outputs[order, n] = complex(real_sum, imag_sum)
    return outputs


@vector_kernel
def _shape(symbols: Samples, table: Floats, first: float, spacing: float, total: int) -> Samples:
    phases, length = table.shape
    samples = np.zeros(total, np.complex64)
    for n in range(len(symbols)):
        whole, phase = divmod(math.floor((first + n * spacing) * phases), phases)
        start = whole + 1 - length // 2
        if 0 <= start <= total - length:
            run, taps, symbol = samples[start:], table[phase], symbols[n]
            for i in range(length):
                run[i] += complex(symbol.real * taps[i], symbol.imag * taps[i])
    return samples
