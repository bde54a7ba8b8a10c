"""The carrier and symbol-timing loops, run once per symbol.

Symbol k is multiplied by (-j)^k, which turns SDPSK into BPSK and leaves QPSK as it is. With z the symbol
and d its soft decision (tanh of each axis times amplitude over noise variance), the maximum-likelihood
errors are Im(z d*) for phase and Re(z' d*) for timing.

Besides steering the loops, the errors are summed over the 100 ms around each epoch. Adding their mean to
the oscillators' gives measurements that have none of the loops' lag or memory.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from orbcore.arrays import Floats, Samples, kernel
from orbcore.messages.receiver import EPOCH_INTERVAL_NS
from orbcore.orbcomm.signal import ROLL_OFF, SYMBOL_RATE_HZ
from orbcore.timescale import NS_PER_S
from receiver.acquisition.lines import Estimate
from receiver.channelizer import CHUNK_SAMPLES, HOP_SAMPLES, MARGIN_SAMPLES, ROW_SAMPLES, Chunk
from receiver.settings import Loop, Settings

WINDOW_S = EPOCH_INTERVAL_NS / NS_PER_S
# Minus the second derivative of the raised-cosine pulse at its peak, per symbol squared.
PULSE_CURVATURE = 4 * math.pi**2 * (1 / 12 + ROLL_OFF**2 * (1 / 4 - 2 / math.pi**2))

_TIMING_BANDWIDTH_HZ = 1.5
_LEVEL_GAIN = 0.3  # How much of each window's signal and noise goes into the running levels.
_TAPS = 8
_FRACTIONS = 1024
_MAX_SYMBOLS = CHUNK_SAMPLES // 2


class Sums(NamedTuple):
    """Over the symbols of one epoch's window. `t` is seconds from the epoch, and `z` the symbol."""

    symbols: float
    t: float
    t2: float
    symbol_index: float
    phase: float  # The oscillator's, in cycles from `phase_origin`.
    phase_t: float
    rate: float  # The loop's frequency rate, in Hz/s.
    error: float  # The phase discriminator.
    error_t: float
    error2: float
    slope: float  # Its derivative by phase in radians.
    timing_error: float
    timing_cross: float  # Its imaginary part, which leaks in when the phase lags.
    decision2: float
    in_phase2: float
    quadrature2: float
    power2: float  # |z|^4
    power_lagged: float  # |z|^2 times that of the symbol before.
    fourth: float  # Re z^4
    phase_origin: float


_STATE = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("position", "epoch_position", "period"),  # In samples, from the start of the chunk.
            *("phase", "frequency", "rate"),  # In cycles and seconds, relative to the first bin.
            *("index", "last_power", "amplitude", "variance", "slope", "decision2"),
            *("phase_gain", "frequency_gain", "rate_gain"),
        )
    ]
)
_SUM_COUNT = len(Sums._fields)


class Loops:
    """Starts at sample `first`, with the first epoch `epoch_s` later."""

    def __init__(self, estimate: Estimate, epoch_s: float, rate_hz: float, settings: Settings) -> None:
        self._rate_hz = rate_hz
        self._qpsk = settings.loop == Loop.QPSK
        self._sums = np.zeros(_SUM_COUNT)
        self._states = np.zeros(1, _STATE)
        self._state = state = self._states[0]
        symbol_s = estimate.symbol_s % (2 / SYMBOL_RATE_HZ)  # Two symbols later, the axis is the same.
        state["position"], state["epoch_position"] = symbol_s * rate_hz, epoch_s * rate_hz
        state["period"] = rate_hz / SYMBOL_RATE_HZ
        state["phase"] = estimate.phase_cycles + estimate.frequency_hz * symbol_s
        state["frequency"], state["rate"] = estimate.frequency_hz, estimate.rate_hzps
        state["phase_gain"], state["frequency_gain"], state["rate_gain"] = _gains(settings)
        self.signal_power, self.noise_power = estimate.signal_power, estimate.noise_power
        state["decision2"] = self.signal_power / (self.signal_power + self.noise_power / 2)
        state["slope"] = math.sqrt(self.signal_power) * state["decision2"]
        self._store_levels()

    @property
    def frequency_hz(self) -> float:
        return float(self._state["frequency"])

    @property
    def position(self) -> float:
        """Where the next symbol lies, in samples from the start of the next chunk."""
        return float(self._state["position"])

    def run(self, chunk: Chunk, rows: Samples, shift: int) -> tuple[Samples, list[Sums]]:
        """The symbols, and the windows that they complete. `rows` are cut `shift` bins above the first."""
        symbols, windows = np.empty(_MAX_SYMBOLS, np.complex64), np.empty((3, _SUM_COUNT))
        symbol_count, window_count = _run(
            self._states, self._sums, rows, chunk.first, chunk.length, shift, self._rate_hz, self._qpsk,
            _interpolator(), symbols, windows,
        )  # fmt: skip
        return symbols[:symbol_count], [Sums(*row) for row in windows[:window_count].tolist()]

    def adapt(self, sums: Sums, signal_power: float, noise_power: float) -> None:
        """Keep the decisions' scale and the loops' gains right as the signal changes."""
        state = self._state
        # After a sharp rise, slowly adapted gains would be so high as to make the loops unstable.
        gain = 1.0 if signal_power > 3 * self.signal_power else _LEVEL_GAIN
        self.signal_power += gain * (signal_power - self.signal_power)
        self.noise_power += gain * (noise_power - self.noise_power)
        state["decision2"] += gain * (max(sums.decision2 / sums.symbols, 0.1) - state["decision2"])
        least_slope = 0.2 * math.sqrt(self.signal_power)
        state["slope"] += gain * (max(sums.slope / sums.symbols, least_slope) - state["slope"])
        self._store_levels()

    def _store_levels(self) -> None:
        self._state["amplitude"], self._state["variance"] = math.sqrt(self.signal_power), self.noise_power / 2


def _gains(settings: Settings) -> tuple[float, float, float]:
    """The loop filter's coefficients in continuous time, from its noise bandwidth."""
    if settings.loop == Loop.QPSK:
        natural = settings.loop_bandwidth_hz / 0.5303  # At a damping of 1 / sqrt(2).
        return math.sqrt(2) * natural, natural**2, 0.0
    natural = settings.loop_bandwidth_hz / 0.7845
    return 2.4 * natural, 1.1 * natural**2, natural**3


@cache
def _interpolator() -> Floats:
    """Least-squares taps for the value and its derivative: (fraction of a sample, 2, tap)."""
    radians = 2 * np.pi * np.linspace(-0.22, 0.22, 45)[:, None]
    inverse = np.linalg.pinv(np.exp(1j * radians * (np.arange(_TAPS) - (_TAPS // 2 - 1))))
    wanted = np.exp(1j * radians * np.arange(_FRACTIONS + 1) / _FRACTIONS)
    taps = np.array([inverse @ wanted, inverse @ (1j * radians * wanted)]).real
    return np.ascontiguousarray(taps.transpose(2, 0, 1), np.float32)


@kernel
def _tanh(x: float) -> float:
    """Within 1e-4, and much cheaper than the library's."""
    if abs(x) > 4.97:
        return 1.0 if x > 0 else -1.0
    x2 = x * x
    return x * (135135 + x2 * (17325 + x2 * (378 + x2))) / (135135 + x2 * (62370 + x2 * (3150 + 28 * x2)))


@kernel
def _discriminate(z: complex, scale: float, qpsk: bool) -> tuple[complex, float]:
    """The soft decision, and the derivative of the phase error by phase."""
    i, q = z.real, z.imag
    if not qpsk:
        real = _tanh(scale * i)
        return complex(real, 0.0), i * real - scale * q * q * (1 - real * real)
    half = math.sqrt(0.5)
    real, imag = _tanh(half * scale * i), _tanh(half * scale * q)
    doubt = half * scale * (q * q * (1 - real * real) + i * i * (1 - imag * imag))
    return complex(half * real, half * imag), half * (i * real + q * imag - doubt)


@kernel
def _run(
    states: Any,
    sums: Floats,
    rows: Samples,
    first: int,
    length: float,
    shift: int,
    rate_hz: float,
    qpsk: bool,
    taps: Floats,
    symbols: Samples,
    windows: Floats,
) -> tuple[int, int]:
    s = states[0]
    symbol_s, sample_s, nominal_period = 1 / SYMBOL_RATE_HZ, 1 / rate_hz, rate_hz / SYMBOL_RATE_HZ
    timing_natural = _TIMING_BANDWIDTH_HZ / 0.5303 * symbol_s
    scale, per_cycle = s.amplitude / s.variance, 1 / (2 * math.pi * s.slope)
    per_symbol = -1 / (PULSE_CURVATURE * s.amplitude * s.decision2)
    mixer_origin = shift * first % ROW_SAMPLES
    symbol_count = window_count = 0
    while s.position < length:
        t = (s.position - s.epoch_position) * sample_s
        if t >= WINDOW_S / 2:
            for i in range(_SUM_COUNT):
                windows[window_count, i], sums[i] = sums[i], 0.0
            window_count += 1
            sums[-1] = s.phase
            s.epoch_position += WINDOW_S * rate_hz
            continue

        whole = int(s.position)
        block, start = whole // HOP_SAMPLES, whole % HOP_SAMPLES + MARGIN_SAMPLES - (_TAPS // 2 - 1)
        fraction = int((s.position - whole) * _FRACTIONS + 0.5)
        real = imag = real_slope = imag_slope = np.float32(0)
        for i in range(_TAPS):
            sample = rows[block, start + i]
            real += sample.real * taps[fraction, 0, i]
            imag += sample.imag * taps[fraction, 0, i]
            real_slope += sample.real * taps[fraction, 1, i]
            imag_slope += sample.imag * taps[fraction, 1, i]
        cycles = s.phase + s.index / 4 - (mixer_origin + shift * s.position) / ROW_SAMPLES
        angle = np.float32(2 * math.pi * (np.rint(cycles) - cycles))
        turn = np.complex128(complex(math.cos(angle), math.sin(angle)))
        z, z_slope = complex(real, imag) * turn, complex(real_slope, imag_slope) * turn * nominal_period
        decision, slope = _discriminate(z, scale, qpsk)
        error = (z * decision.conjugate()).imag
        timing = z_slope * decision.conjugate()
        symbols[symbol_count] = z
        symbol_count += 1

        phase, power, square = s.phase - sums[-1], z.real**2 + z.imag**2, z * z
        terms = (
            1.0, t, t * t, s.index, phase, phase * t, s.rate, error, error * t, error * error, slope,
            timing.real, timing.imag, decision.real**2 + decision.imag**2, z.real**2, z.imag**2,
            power * power, power * s.last_power, square.real**2 - square.imag**2,
        )  # fmt: skip
        for i in range(_SUM_COUNT - 1):
            sums[i] += terms[i]
        s.last_power = power

        # The limits keep a burst of noise from throwing the loops, or the position out of its row.
        late = min(max(timing.real * per_symbol, -8.0), 8.0) * nominal_period
        ahead = min(max(error * per_cycle, -2.0), 2.0) * symbol_s
        s.period = min(
            max(s.period - timing_natural**2 * late, 0.999 * nominal_period), 1.001 * nominal_period
        )
        step = s.period - math.sqrt(2) * timing_natural * late
        s.position += step
        s.index += 1
        s.phase += s.frequency * step * sample_s + s.phase_gain * ahead
        s.frequency += s.frequency_gain * ahead
        if qpsk:  # The second-order loop does not use a rate, but the measurements do.
            s.rate += 4 * (s.frequency_gain * ahead - s.rate * symbol_s)
        else:
            s.frequency += s.rate * symbol_s
            s.rate += s.rate_gain * ahead
    s.position -= CHUNK_SAMPLES
    s.epoch_position -= CHUNK_SAMPLES
    return symbol_count, window_count
