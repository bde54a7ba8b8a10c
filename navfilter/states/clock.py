"""The clock of a receiver or a satellite."""

import numpy as np

from navfilter.states.process import Process
from orbcore.arrays import Floats
from orbcore.clocks import Oscillator


class Clock(Process):
    """Bias in metres and drift in m/s, both positive when the clock is ahead."""

    def __init__(self, oscillator: Oscillator, time_ns: int, bias_m: float = 0.0) -> None:
        super().__init__([bias_m, 0.0], time_ns)
        self.oscillator = oscillator

    @property
    def bias_m(self) -> float:
        return float(self.mean[0])

    @property
    def drift_mps(self) -> float:
        return float(self.mean[1])

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        self.mean[0] += self.mean[1] * step_s
        return np.array([[1.0, step_s], [0.0, 1.0]]), self.oscillator.process_noise(step_s)
