"""The epochs that an ideal burst receiver would publish, made without any samples."""

import heapq
import math
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter

from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.iridium.ring_alert import END_OF_PAGES, HEADER_SYMBOLS, SHORT_FILLER_BITS
from orbcore.iridium.waveform import MAX_DATA_SYMBOLS, PREAMBLE_SYMBOLS, SYMBOL_RATE_HZ, TONE_SYMBOLS
from orbcore.messages.receiver import Epoch, Observable, next_epoch_ns
from orbcore.timescale import NS_PER_S, to_ns
from simulator.iridium.alerts import Alert, ring_alerts
from simulator.observables import RMS_BANDWIDTH_PER_BAUD
from simulator.scenario import Measurements, Scenario
from simulator.world.propagation import SignalPath
from simulator.world.station import Station

_SHORT_DATA_SYMBOLS = HEADER_SYMBOLS + (len(END_OF_PAGES) + SHORT_FILLER_BITS) // 2
# Doppler is given at the reference instant, 8 ms before a burst's middle, and its rate is poorly known.
_DOPPLER_FLOOR_HZ = 1.0


def burst_epochs(station: Station, paths: list[SignalPath], scenario: Scenario) -> Iterator[Epoch]:
    """Epochs at the scenario's rate, and whichever others of the 10 Hz ones have a burst to carry."""
    step_ns, start_ns = NS_PER_S // scenario.measurements.rate_hz, station.clock_start_ns
    grid_ns = range(-(-start_ns // step_ns) * step_ns, start_ns + to_ns(station.duration_s), step_ns)
    bursts = ((next_epoch_ns(each.time_ns), each) for each in _observables(station, paths, scenario))
    timeline: Iterator[tuple[int, Observable | None]]
    timeline = heapq.merge(((each, None) for each in grid_ns), bursts, key=itemgetter(0))
    for time_ns, group in groupby(timeline, itemgetter(0)):
        heard = sorted((each for _, each in group if each), key=lambda each: each.time_ns)
        yield Epoch(time_ns=time_ns, observables=tuple(heard), radio=station.radio.name)


def burst_sigmas(alert: Alert, settings: Measurements) -> tuple[float, float]:
    """Of Doppler (Hz) and of arrival time (s): the Cramér-Rao bounds, unless fixed.

    Over N symbols of period T, var f = 6 / ((2 pi T)^2 N^3 Es/N0) and var t = 1 / (2 (2 pi B)^2 N Es/N0),
    with B the RMS bandwidth. The tone says nothing of the time.
    """
    symbols = PREAMBLE_SYMBOLS + (_SHORT_DATA_SYMBOLS if alert.short else MAX_DATA_SYMBOLS)
    esn0, bandwidth_radps = 10 ** (alert.esn0_db / 10), 2 * math.pi * RMS_BANDWIDTH_PER_BAUD * SYMBOL_RATE_HZ
    doppler_hz = SYMBOL_RATE_HZ / (2 * math.pi) * math.sqrt(6 / (symbols**3 * esn0))
    range_m = SPEED_OF_LIGHT_MPS / bandwidth_radps / math.sqrt(2 * (symbols - TONE_SYMBOLS) * esn0)
    return settings.doppler_sigma_hz or math.hypot(doppler_hz, _DOPPLER_FLOOR_HZ), (
        settings.pseudorange_sigma_m or range_m
    ) / SPEED_OF_LIGHT_MPS


def _observables(station: Station, paths: list[SignalPath], scenario: Scenario) -> Iterator[Observable]:
    random = station.seed.random("burst noise")
    for alert in ring_alerts(station, paths):
        doppler_sigma_hz, arrival_sigma_s = sigmas = burst_sigmas(alert, scenario.measurements)
        doppler_error_hz, arrival_error_s = (random.normal(0, sigmas) * scenario.effects.noise).tolist()
        yield alert.header.observable(
            time_ns=station.clock_start_ns + to_ns(alert.arrival_s + arrival_error_s),
            doppler_hz=alert.doppler_hz + doppler_error_hz,
            doppler_sigma_hz=doppler_sigma_hz,
            pseudorange_sigma_m=arrival_sigma_s * SPEED_OF_LIGHT_MPS,
            cn0_dbhz=alert.esn0_db + 10 * math.log10(SYMBOL_RATE_HZ),
        )
