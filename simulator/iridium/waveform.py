"""Ring alerts as IQ, with messaging bursts on the channels beside them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from orbcore.arrays import Floats, Samples
from orbcore.iridium.ring_alert import MAX_PAGES, encode_burst
from orbcore.iridium.waveform import (
    MAX_DATA_SYMBOLS,
    MESSAGING_CHANNELS,
    ROLL_OFF,
    SYMBOL_RATE_HZ,
    TONE_SYMBOLS,
    burst_symbols,
    channel_hz,
)
from orbcore.signals.iridium import RING_ALERT_HZ
from simulator.iridium.alerts import FRAME_S, Alert
from simulator.waveform import Capture, shaped_pulses
from simulator.world.seeds import Seed

_LOUDEST_ESN0_DB = 24.0  # The gain is set to leave room for this.
_PAGED_SHARE = 0.3  # Of the long ring alerts.
_MESSAGING_SHARE = (
    0.4  # The chance of a messaging burst in a ring alert's frame, and in each of the next two.
)
_MESSAGING_FRAMES = 3
_MESSAGING_GAIN_DB = (-3.0, 6.0)  # Over the ring alert of the same beam.
_TAIL_SYMBOLS = 8  # Of the first and last pulses.
_LEAD_S = (TONE_SYMBOLS + _TAIL_SYMBOLS + 1) / SYMBOL_RATE_HZ


class _Burst(NamedTuple):
    first_sample: int
    samples: Samples


class BurstTrain:
    """A source for a Capture, which reads it from the start and in order."""

    cn0_dbhz = _LOUDEST_ESN0_DB + 10 * float(np.log10(SYMBOL_RATE_HZ))

    def __init__(self, alerts: Callable[[], Iterator[Alert]], seed: Seed) -> None:
        self._alerts, self._seed = alerts, seed
        self._coming: Iterator[Alert] = iter(())
        self._next: Alert | None = None
        self._on_air: list[_Burst] = []

    def waveform(self, time_s: Floats, capture: Capture) -> Samples | None:
        first = round(time_s[0] * capture.sample_rate_hz)
        if first == 0:
            self._coming, self._on_air = self._alerts(), []
            self._next = next(self._coming, None)
        while self._next and self._next.arrival_s - _LEAD_S <= time_s[-1]:
            self._on_air.extend(self._bursts(self._next, capture))
            self._next = next(self._coming, None)
        block = np.zeros(len(time_s), np.complex64)
        for burst in self._on_air:
            part = burst.samples[max(first - burst.first_sample, 0) :]
            place = block[max(burst.first_sample - first, 0) :][: len(part)]
            place += part[: len(place)]
        end = first + len(block)
        self._on_air = [each for each in self._on_air if each.first_sample + len(each.samples) > end]
        return block

    def _bursts(self, alert: Alert, capture: Capture) -> Iterator[_Burst]:
        random = self._seed.random(alert.header.satellite_id, alert.frame)  # Every station hears the same.
        paged = not alert.short and random.random() < _PAGED_SHARE
        bits = encode_burst(alert.header, random, int(random.integers(MAX_PAGES) + 1) * paged, alert.short)
        yield from _render(burst_symbols(bits), RING_ALERT_HZ, alert, random, capture)
        for frames in np.flatnonzero(random.random(_MESSAGING_FRAMES) < _MESSAGING_SHARE):
            frequency_hz, later_s = channel_hz(random.choice(MESSAGING_CHANNELS)), frames * FRAME_S
            message = alert._replace(
                arrival_s=alert.arrival_s + later_s * (1 + alert.delay_rate),
                doppler_hz=alert.doppler_hz + later_s * alert.doppler_rate_hzps,
                esn0_db=alert.esn0_db + random.uniform(*_MESSAGING_GAIN_DB),
            )
            symbols = burst_symbols(random.integers(0, 2, 2 * MAX_DATA_SYMBOLS))
            yield from _render(symbols, frequency_hz, message, random, capture)


def _render(
    symbols: Samples, frequency_hz: float, truth: Alert, random: np.random.Generator, capture: Capture
) -> Iterator[_Burst]:
    """The burst, unless some of it lies outside the sampled band. Its carrier's phase is arbitrary."""
    rate_hz, phase_cycles = capture.sample_rate_hz, random.random()
    offset_hz = frequency_hz - capture.center_frequency_hz + truth.doppler_hz
    if abs(offset_hz) + SYMBOL_RATE_HZ * (1 + ROLL_OFF) / 2 > rate_hz / 2:
        return
    first = int(np.ceil((truth.arrival_s - (TONE_SYMBOLS + _TAIL_SYMBOLS) / SYMBOL_RATE_HZ) * rate_hz))
    count = int((len(symbols) + 2 * _TAIL_SYMBOLS) / SYMBOL_RATE_HZ * rate_hz)
    since_s = np.arange(first, first + count) / rate_hz - truth.arrival_s
    baseband = shaped_pulses(symbols, TONE_SYMBOLS + since_s * (1 - truth.delay_rate) * SYMBOL_RATE_HZ)
    cycles = phase_cycles + (offset_hz + truth.doppler_rate_hzps * since_s / 2) * since_s
    amplitude = 10 ** ((truth.esn0_db - _LOUDEST_ESN0_DB) / 20)
    yield _Burst(first, (amplitude * baseband * np.exp(2j * np.pi * cycles)).astype(np.complex64))
