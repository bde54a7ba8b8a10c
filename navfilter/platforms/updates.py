"""What the vehicle's own measurements share: averaging a fast sensor, the update, and the report."""

import statistics
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from navfilter.journal import Journal
from navfilter.kalman.estimator import Block, Estimator, Measurement, Terms
from navfilter.settings import Settings
from navfilter.states.process import RandomWalk
from orbcore.arrays import Floats
from orbcore.messages.navigation import Estimate, Residual
from orbcore.timescale import NS_PER_S

INTERVAL_NS = NS_PER_S // 2  # Their errors last about this long, so more updates would tell no more.
MAX_ACCEL_MPS2 = 10.0
MAX_SCALE_ERROR = 0.12
_SCALE_SIGMA = MAX_SCALE_ERROR / 4
_SCALE_PSD_PER_S = 5e-5**2  # Tyres warm up, and the air changes: 0.3% in an hour.


class Reading(NamedTuple):
    time_ns: int
    value: float
    sigma: float


class Averager:
    """Makes one reading of each half second's, leaving out wild ones. A slower sensor's pass unchanged."""

    def __init__(self, updater: "Updater", max_rate: float) -> None:
        """max_rate is the most that the value can change in a second."""
        self._updater, self._max_rate = updater, max_rate
        self._readings: list[Reading] = []
        self._due_ns = 0

    def add(self, time_ns: int, value: float, sigma: float) -> Reading | None:
        if self._readings and time_ns - self._readings[0].time_ns > INTERVAL_NS:
            self._readings.clear()  # The sensor has paused.
        self._readings.append(Reading(time_ns, value, sigma))
        if time_ns < self._due_ns:
            return None
        readings, self._readings = self._readings, []
        self._due_ns = time_ns + INTERVAL_NS * 9 // 10  # Leaves room for jitter.
        if len(readings) == 1:
            return readings[0]
        median = statistics.median_high(each.value for each in readings)
        change = self._max_rate * (time_ns - readings[0].time_ns) / NS_PER_S / 2
        gate_sigmas = self._updater.settings.gate_sigmas
        kept = [each for each in readings if abs(each.value - median) <= gate_sigmas * each.sigma + change]
        if wild := len(readings) - len(kept):
            self._updater.journal.counts["sensor_readings_wild"] += wild
        weights = [each.sigma**-2 for each in kept]
        total = sum(weights)
        lag_ns = (
            sum(weight * (time_ns - each.time_ns) for weight, each in zip(weights, kept, strict=True)) / total
        )
        mean = sum(weight * each.value for weight, each in zip(weights, kept, strict=True)) / total
        return Reading(time_ns - round(lag_ns), mean, total**-0.5)


class ScaleError(RandomWalk):
    """k, of a sensor that reads (1 + k) times the truth."""

    def __init__(self, estimator: Estimator, time_ns: int) -> None:
        super().__init__(0.0, time_ns, _SCALE_PSD_PER_S)
        estimator.add(self, _SCALE_SIGMA**2)

    def measurement(self, read: float, variance: float, predicted: float, terms: Terms) -> Measurement:
        gain = 1 + self.mean[0]
        scaled: Terms = [(block, gain * values) for block, values in terms]
        return Measurement(read - gain * predicted, variance, [*scaled, (self, np.array([predicted]))])


@dataclass
class Updater:
    """The parts of one filter that a measurement of the vehicle touches."""

    settings: Settings
    estimator: Estimator
    journal: Journal
    model_failed_ns: int = 0  # When the platform's model last had to give way.

    def update(self, kind: str, measurements: list[Measurement], gate_sigmas: float | None = None) -> bool:
        """The measurements stand or fall together. The journal gets the worst."""
        innovation = self.estimator.innovation(measurements)
        variances = innovation.covariance.diagonal()
        squares = innovation.value**2 / variances
        worst = squares.argmax()
        if accepted := bool(squares[worst] <= (gate_sigmas or self.settings.gate_sigmas) ** 2):
            self.estimator.update(innovation)
        self.journal.record(Residual.of_vehicle(kind, innovation.value[worst], variances[worst], accepted))
        return accepted

    def spread(self, block: Block, jacobian: Floats) -> Floats:
        """The covariance of linear functions of one block's errors."""
        return jacobian @ self.estimator.covariance_of(block) @ jacobian.T

    def estimate(self, name: str, block: Block, index: int, unit: str, scale: float = 1.0) -> Estimate:
        """One state, in a unit of which scale make up its own."""
        at = block.start + index
        value, variance = block.mean[index] + self.estimator.error[at], self.estimator.covariance[at, at]
        return Estimate(
            name=name, value=float(scale * value), sigma=float(scale * np.sqrt(abs(variance))), unit=unit
        )
