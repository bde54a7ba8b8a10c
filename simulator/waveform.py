"""Renders carriers, interference and noise as a stream of IQ samples.

from simulator.carriers import simple_carrier
from simulator.recording import write_sigmf

carrier = simple_carrier(137_287_500, doppler_hz=1500, cn0_dbhz=45, ppm=20)
capture = Capture([carrier], sample_rate_hz=48_000, center_frequency_hz=137_280_000, duration_s=10)
write_sigmf(Path("pass.sigmf-meta"), capture)  # Or capture.blocks(), or capture.samples().
truth_hz = carrier.doppler_hz(time_s)

Times are seconds since the first sample, on the receiver's clock.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cache, lru_cache
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from orbcore.arrays import Floats, Ints, Samples, kernel
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.messages.receiver import EPOCH_INTERVAL_NS
from orbcore.orbcomm.signal import SYMBOL_RATE_HZ, pulse
from orbcore.timescale import NS_PER_S

Profile = Callable[[Floats], Floats]
Symbols = Callable[[int], Samples]

DEFAULT_START_TIME_NS = 1_735_732_800 * NS_PER_S  # 2025-01-01T12:00:00Z

_KNOT_RATE_HZ = 500  # Straight lines between knots miss a zenith pass's phase by 2e-5 cycles.
_BLOCK_SAMPLES = 1 << 20
_MAX_KNOTS_PER_BLOCK = 1000
_OVERSAMPLING = 32  # Straight lines between these points leave images 70 dB down.
_PULSE_REACH_SYMBOLS = 12
_RMS_LEVEL = 0.18  # Of full scale: clear of both clipping and 8-bit rounding.


@dataclass(frozen=True)
class Carrier:
    """One downlink as it reaches the receiver. The profiles are the truth that a receiver should find."""

    frequency_hz: int  # Nominal.
    symbols: Symbols  # For a Unix second, the 4800 symbols sent in it. The first is centred on the second.
    delay_s: Profile  # The receiver's clock minus the transmit time of the symbols then arriving.
    phase_cycles: Profile  # Grows with range.
    cn0_dbhz: Profile  # Minus infinity while it is not heard.

    def doppler_hz(self, time_s: ArrayLike) -> Floats:
        """Received minus nominal frequency, averaged over one epoch."""
        centre_s, span_s = np.asarray(time_s, float), EPOCH_INTERVAL_NS / NS_PER_S
        return (self.phase_cycles(centre_s - span_s / 2) - self.phase_cycles(centre_s + span_s / 2)) / span_s

    def pseudorange_m(self, time_s: ArrayLike) -> Floats:
        return self.delay_s(np.asarray(time_s, float)) % 1.0 * SPEED_OF_LIGHT_MPS


class Interferer(Protocol):
    @property
    def cn0_dbhz(self) -> float: ...

    def waveform(self, time_s: Floats, capture: "Capture") -> Samples | None:
        """Its samples at unit power, or None if the radio does not pass it."""


@dataclass(frozen=True)
class Capture:
    """What a radio delivers, scaled so that 1 is full scale.

    A carrier is left out while its centre is outside the sampled band; one that straddles the edge aliases.
    """

    carriers: Sequence[Carrier]
    _: KW_ONLY
    sample_rate_hz: float
    center_frequency_hz: float
    duration_s: float
    start_time_ns: int = DEFAULT_START_TIME_NS
    interference: Sequence[Interferer] = ()
    noise: bool = True
    seed: int = 0

    def samples(self) -> Samples:
        """All of a short capture at once."""
        return np.concatenate([np.empty(0, np.complex64), *self.blocks()])

    def blocks(self) -> Iterator[Samples]:
        """The samples, at most two seconds at a time."""
        noise_density = self.noise_density()
        noise_sigma = np.float32(np.sqrt(noise_density * self.sample_rate_hz / 2))
        random = np.random.default_rng(self.seed)
        shapers = [_Shaper(carrier.symbols) for carrier in self.carriers]
        knot_samples = int(np.ceil(self.sample_rate_hz / _KNOT_RATE_HZ))
        stride = knot_samples * min(_BLOCK_SAMPLES // knot_samples, _MAX_KNOTS_PER_BLOCK)
        total = round(self.duration_s * self.sample_rate_hz)
        for first in range(0, total, stride):
            knots = np.arange(first, min(first + stride, total) + knot_samples, knot_samples)
            block_samples = knots[-1] - first
            if self.noise:
                block = (noise_sigma * random.standard_normal(2 * block_samples, np.float32)).view(
                    np.complex64
                )
            else:
                block = np.zeros(block_samples, np.complex64)
            for carrier, shaper in zip(self.carriers, shapers, strict=True):
                self._add_carrier(block, knots, carrier, shaper, noise_density)
            for interferer in self.interference:
                time_s = np.arange(first, first + block_samples) / self.sample_rate_hz
                if (waveform := interferer.waveform(time_s, self)) is not None:
                    block += np.float32(np.sqrt(noise_density * _ratio(interferer.cn0_dbhz))) * waveform
            yield block[: total - first]

    def noise_density(self) -> float:
        """The noise power per hertz, at a fixed gain that suits the loudest moment."""
        time_s = np.linspace(0, self.duration_s, 1000)
        carriers_hz = np.sum([_ratio(carrier.cn0_dbhz(time_s)) for carrier in self.carriers], axis=0)
        interference_hz = sum(_ratio(interferer.cn0_dbhz) for interferer in self.interference)
        return float(_RMS_LEVEL**2 / (self.sample_rate_hz + np.max(carriers_hz) + interference_hz))

    def _add_carrier(
        self, block: Samples, knots: Ints, carrier: Carrier, shaper: "_Shaper", noise_density: float
    ) -> None:
        time_s = knots / self.sample_rate_hz
        amplitude = np.sqrt(noise_density * _ratio(carrier.cn0_dbhz(time_s)))
        if not amplitude.any():
            return
        start_s, start_fraction_ns = divmod(self.start_time_ns, NS_PER_S)
        sent_s = start_fraction_ns / NS_PER_S + time_s - carrier.delay_s(time_s)
        points = sent_s * SYMBOL_RATE_HZ * _OVERSAMPLING
        first, last = int(points[0] // _OVERSAMPLING), int(points[-1] // _OVERSAMPLING) + 1
        baseband = shaper.baseband(start_s * SYMBOL_RATE_HZ + first, last - first + 1)
        cycles = (carrier.frequency_hz - self.center_frequency_hz) * time_s - carrier.phase_cycles(time_s)
        _mix_in(block, baseband, points - first * _OVERSAMPLING, cycles, amplitude)


def _ratio(decibels: ArrayLike) -> Floats:
    return 10 ** (np.asarray(decibels, float) / 10)


class _Shaper:
    """Pulse-shapes a carrier's symbols on the transmitter's clock."""

    def __init__(self, symbols: Symbols) -> None:
        self._frame = lru_cache(maxsize=3)(symbols)

    def baseband(self, first_symbol: int, count: int) -> Samples:
        second, skip = divmod(first_symbol - _PULSE_REACH_SYMBOLS, SYMBOL_RATE_HZ)
        end = skip + count + 2 * _PULSE_REACH_SYMBOLS
        frames = [self._frame(second + later) for later in range(-(-end // SYMBOL_RATE_HZ))]
        return _oversampled(np.concatenate(frames)[skip:end])


def shaped_pulses(symbols: Samples, time_symbols: Floats) -> Samples:
    """A burst of pulses with silence either side, at times counted from the centre of the first."""
    baseband = _oversampled(np.pad(symbols, 2 * _PULSE_REACH_SYMBOLS))
    points = (time_symbols + _PULSE_REACH_SYMBOLS) * _OVERSAMPLING
    return np.interp(points, np.arange(len(baseband)), baseband).astype(np.complex64)


def _oversampled(symbols: Samples) -> Samples:
    """The shaped signal, less the pulse's reach at each end."""
    neighbours = sliding_window_view(symbols, 2 * _PULSE_REACH_SYMBOLS + 1)
    return (np.ascontiguousarray(neighbours, np.complex64) @ _pulse_bank()).ravel()


@cache
def _pulse_bank() -> Samples:
    """The weight of each neighbouring symbol (rows) at each fraction of a symbol (columns)."""
    reach = _PULSE_REACH_SYMBOLS
    time_symbols = np.arange(_OVERSAMPLING) / _OVERSAMPLING - np.arange(-reach, reach + 1)[:, None]
    taper = np.sin(np.pi / 2 * np.clip((reach - np.abs(time_symbols)) / 4, 0, 1)) ** 2
    return (pulse(time_symbols) * taper).astype(np.complex64)


@kernel
def _mix_in(block: Samples, baseband: Samples, points: Floats, cycles: Floats, amplitude: Floats) -> None:
    """Add a carrier whose place in `baseband`, phase and amplitude are given at evenly spaced knots."""
    length = len(block) // (len(points) - 1)
    for knot in range(len(points) - 1):
        cycles_per_sample = (cycles[knot + 1] - cycles[knot]) / length
        if abs(cycles_per_sample) > 0.5:
            continue
        phasor = amplitude[knot] * np.exp(2j * np.pi * (cycles[knot] % 1.0))
        turn = np.exp(2j * np.pi * cycles_per_sample)
        points_per_sample = (points[knot + 1] - points[knot]) / length
        out = block[knot * length :]
        for i in range(length):
            point = points[knot] + points_per_sample * i
            whole = int(point)
            below, above, part = baseband[whole], baseband[whole + 1], point - whole
            real = below.real + part * (above.real - below.real)
            imag = below.imag + part * (above.imag - below.imag)
            out[i] += complex(real, imag) * phasor
            phasor *= turn
