"""Wandering clocks that can be read at any time, in any order, without storing their history."""

from functools import cached_property

import numpy as np

from orbcore.arrays import Floats
from orbcore.clocks import OSCILLATORS, Oscillator
from orbcore.constants import SPEED_OF_LIGHT_MPS
from simulator.outdoors.thermal import Thermal, receiver_thermal
from simulator.scenario import CALM, Clock, Outdoors, SatelliteErrors
from simulator.world.seeds import Seed

IDEAL = Oscillator(0.0, 0.0)

_SPAN_S = 60.0
_STEPS = 3000  # In a span: five to an epoch.
_SPANS_KEPT = 3


def customised(oscillator: Oscillator, settings: Clock | SatelliteErrors) -> Oscillator:
    return Oscillator(
        oscillator.h0 if settings.h0 is None else settings.h0,
        oscillator.h_minus2 if settings.h_minus2 is None else settings.h_minus2,
    )


def oscillator_of(settings: Clock) -> Oscillator:
    return customised(OSCILLATORS.get(settings.oscillator, IDEAL), settings)


class TrueClock:
    """An offset, a rate, white and random-walk frequency noise, and outdoors the effect of temperature.

    The noise is the two-state model of orbcore.clocks. It is drawn once a minute for the whole run. The path
    between two such points is drawn when it is needed, and bent by its conditional mean to meet them, which
    leaves its statistics as they should be.
    """

    def __init__(
        self,
        offset_s: float,
        ppm: float,
        oscillator: Oscillator,
        duration_s: float,
        seed: Seed,
        thermal: Thermal | None = None,
    ) -> None:
        self.offset_s, self.ppm, self.oscillator = offset_s, ppm, oscillator
        self._span_count = int(duration_s * 1.01 / _SPAN_S) + 3  # From one span before the start.
        self._seed, self._thermal = seed, thermal
        self._spans: dict[int, Floats] = {}

    @classmethod
    def from_settings(
        cls, settings: Clock, duration_s: float, seed: Seed, outdoors: Outdoors = CALM
    ) -> "TrueClock":
        thermal = receiver_thermal(settings, outdoors, seed)
        return cls(settings.time_error_s, settings.ppm, oscillator_of(settings), duration_s, seed, thermal)

    def error_s(self, time_s: Floats) -> Floats:
        """What the clock reads, minus the true time."""
        return self.offset_s + self.gained_s(time_s)

    def gained_s(self, time_s: Floats) -> Floats:
        """The error that has built up since the start."""
        return self.ppm * 1e-6 * time_s + self._wander_m(np.asarray(time_s)) / SPEED_OF_LIGHT_MPS

    def true_time_s(self, counted_s: Floats) -> Floats:
        """When the clock has counted so many seconds since the start."""
        rate = 1 + self.ppm * 1e-6
        return (counted_s - self._wander_m(np.asarray(counted_s / rate)) / SPEED_OF_LIGHT_MPS) / rate

    def forget(self) -> None:
        """Free the paths that were kept for speed. They would be drawn the same again."""
        self._spans.clear()

    def _wander_m(self, time_s: Floats) -> Floats:
        thermal_m = self._thermal.gained_s(time_s) * SPEED_OF_LIGHT_MPS if self._thermal else 0.0
        return self._noise_m(time_s) + thermal_m

    def _noise_m(self, time_s: Floats) -> Floats:
        wander_m = np.zeros(time_s.shape)
        if self.oscillator == IDEAL:
            return wander_m
        place = time_s / _SPAN_S + 1
        spans = np.clip(place.astype(int), 0, self._span_count - 1)
        for span in np.unique(spans).tolist():
            inside = spans == span
            wander_m[inside] = np.interp(
                (place[inside] - span) * _STEPS, np.arange(_STEPS + 1), self._span(span)
            )
        return wander_m

    @cached_property
    def _knots(self) -> Floats:
        from_start = self._walk(self._seed.random("knots"), self._span_count - 1, _SPAN_S)
        return np.hstack([np.zeros((3, 1)), from_start])

    def _span(self, span: int) -> Floats:
        if span not in self._spans:
            if len(self._spans) == _SPANS_KEPT:
                del self._spans[next(iter(self._spans))]
            path = self._walk(self._seed.random(span), _STEPS, _SPAN_S / _STEPS)
            white_0, walk_0, drift_0 = self._knots[:, span]
            white_1, walk_1, drift_1 = self._knots[:, span + 1] - path[:, -1]
            u = np.linspace(0, 1, _STEPS + 1)
            line = white_0 + (white_1 - white_0) * u
            cubic = walk_0 + (walk_1 - walk_0) * u**2 * (3 - 2 * u)
            cubic += _SPAN_S * u * (1 - u) * (drift_0 * (1 - u) - drift_1 * u)
            self._spans[span] = path[0] + path[1] + line + cubic
        return self._spans[span]

    def _walk(self, random: np.random.Generator, steps: int, step_s: float) -> Floats:
        """From zero: the bias that white noise leaves, the bias that the drift leaves, and the drift."""
        white, within, kicks = random.standard_normal((3, steps))
        drift_sigma_mps = np.sqrt(self.oscillator.drift_psd_m2ps3 * step_s)
        drift_mps = drift_sigma_mps * np.cumsum(kicks)
        mean_drift_mps = drift_mps + drift_sigma_mps * (within / np.sqrt(12) - kicks / 2)
        white_m = np.sqrt(self.oscillator.bias_psd_m2ps * step_s) * np.cumsum(white)
        return np.hstack([np.zeros((3, 1)), [white_m, np.cumsum(mean_drift_mps) * step_s, drift_mps]])
