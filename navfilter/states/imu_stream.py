"""An IMU's samples on their way into the strapdown, and what they tell of its noise."""

import bisect
import copy
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np

from navfilter.states import strapdown
from orbcore.arrays import Floats, kernel
from orbcore.messages.sensors import ImuSample
from orbcore.timescale import NS_PER_S

_CLUSTERS = (1, 2, 4, 8)  # Samples in each mean of the Hadamard variance.
_HISTORY = 3 * _CLUSTERS[-1]
_NOISE_TIME_S = 1.0  # The road's surface changes this quickly.
_SMOOTHING_S = 0.03  # Takes out an engine's shaking, and lags a manoeuvre by little.
_TIME_OF = attrgetter("time_ns")


class Window(NamedTuple):
    """Each reading's mean and variance over a short time."""

    span_s: float
    means: Floats
    variances: Floats
    roughness: Floats  # The variance of the fastest changes alone, which no manoeuvre makes.


class ImuStream:
    """Readings are three angular rates and three specific forces, in the vehicle's axes and uncompensated."""

    def __init__(self, mounting: Floats, first_reading: Floats) -> None:
        self.pending: list[ImuSample] = []
        self.smoothed = first_reading.copy()
        self._moments = np.zeros(
            (4, 6)
        )  # The integrals over the window of 1, each reading, its square, and its roughness.
        self._to_vehicle = np.kron(np.eye(2), mounting)
        self._latest = np.append(0.0, first_reading)  # The last sample taken: seconds from now, readings.
        self._borrowed = np.zeros(6)  # What was integrated beyond it, on the guess that it held.
        self._history = np.full((_HISTORY + 1, 6), np.nan)  # Running sums of the readings, the newest first.
        self._densities = np.zeros((len(_CLUSTERS), 6))
        self._gap_s, self._gap_radps = 0.0, np.zeros(3)  # The present gap's length, and the rates before it.

    def __deepcopy__(self, _memo: object) -> Self:
        twin = copy.copy(self)
        vars(twin).update(
            {name: copy.copy(value) for name, value in vars(self).items()}
        )  # Samples are frozen.
        return twin

    @property
    def noise_psds(self) -> Floats:
        """The density of each reading's white noise, as the samples show it.

        A data sheet knows nothing of the engine and the road. White noise of density N gives a Hadamard
        variance of N / τ at every averaging time τ. Real motion adds to that, but integrates without error,
        so the least of τ x variance over several τ is taken. Riley, Handbook of Frequency Stability
        Analysis, defines that variance.
        """
        return self._densities.min(axis=0)

    def take_window(self) -> Window | None:
        """Of the samples that were integrated since the last call, if there were any."""
        (span_s, *_), sums, squares, curvatures = self._moments
        if not span_s:
            return None
        means, self._moments = sums / span_s, np.zeros((4, 6))
        return Window(float(span_s), means, np.maximum(squares / span_s - means**2, 0.0), curvatures / span_s)

    def sampled_s(self, now_ns: int) -> float:
        """How far beyond now the samples reach."""
        return (self.pending[-1].time_ns - now_ns) / NS_PER_S if self.pending else float(self._latest[0])

    def increments(self, now_ns: int, step_s: float, at_rest: Floats) -> tuple[Floats, float]:
        """The durations, angles and velocities of a step, and for how long the IMU was silent in it."""
        count = bisect.bisect_right(self.pending, now_ns + round(step_s * NS_PER_S), key=_TIME_OF)
        values: list[float] = []
        for each in self.pending[:count]:
            values += ((each.time_ns - now_ns) / NS_PER_S, *each.gyro_radps, *each.accel_mps2)
        del self.pending[:count]
        samples = np.array(values, float).reshape(count, 7)
        _turn(samples, self._to_vehicle)
        before_radps = self.smoothed[:3].copy()
        _watch(samples, self._latest[0], self.smoothed, self._moments, self._history, self._densities)
        rows, blind_s = strapdown.increments(samples, step_s, self._latest, self._borrowed, at_rest)
        if blind_s:
            self._gap_s += blind_s
            self._gap_radps = np.maximum(self._gap_radps, np.abs(before_radps - at_rest[:3]))
            if not count:
                self.smoothed[:] = at_rest
        return rows, blind_s

    def take_unseen_turn(self) -> Floats | None:
        """Once a gap is over: the angles that it may have hidden, going by the rates at its two ends."""
        if not self._gap_s or self._latest[0] < -strapdown.LONGEST_SAMPLE_S:
            return None
        angles_rad = np.maximum(self._gap_radps, np.abs(self.smoothed[:3])) * self._gap_s
        self._gap_s, self._gap_radps = 0.0, np.zeros(3)
        return angles_rad


@kernel
def _turn(samples: Floats, to_vehicle: Floats) -> None:
    for sample in samples:
        sample[1], sample[2], sample[3] = strapdown.rotated(to_vehicle, sample[1:4])
        sample[4], sample[5], sample[6] = strapdown.rotated(to_vehicle, sample[4:])


@kernel
def _watch(
    samples: Floats, previous_s: float, smoothed: Floats, moments: Floats, history: Floats, densities: Floats
) -> None:
    """Bring the running statistics up to date, in place."""
    for sample in samples:
        step_s = sample[0] - previous_s
        if step_s <= 0:
            continue
        previous_s = sample[0]
        for i in range(6):
            reading = sample[1 + i]
            smoothed[i] += (reading - smoothed[i]) * min(step_s / _SMOOTHING_S, 1.0)
            if step_s > strapdown.LONGEST_SAMPLE_S:
                history[:, i] = np.nan
                continue
            moments[0, i] += step_s
            moments[1, i] += reading * step_s
            moments[2, i] += reading**2 * step_s
            history[0, i] = 0.0
            for n in range(_HISTORY, 0, -1):
                history[n, i] = history[n - 1, i] + reading  # The sum of the newest n.
            for row, m in enumerate(_CLUSTERS):
                curvature = 3 * history[m, i] - 3 * history[2 * m, i] + history[3 * m, i]
                if not np.isnan(curvature):
                    density = curvature**2 * step_s / (6 * m)
                    densities[row, i] += (density - densities[row, i]) * step_s / _NOISE_TIME_S
                    moments[3, i] += density * (m == 1)
