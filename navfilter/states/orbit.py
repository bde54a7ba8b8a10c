"""A satellite's position and velocity."""

import functools

import numpy as np

from navfilter.states.process import Process
from orbcore.arrays import Floats
from orbcore.orbits import dynamics

# Against a precise orbit, J2 alone drifts 7 m in 300 s and 24 m in 600 s. J2 itself is 0.01 m/s².
_J2_PSD_M2PS3 = 3e-6
_TWO_BODY_PSD_M2PS3 = 4e-2


class Orbit(Process):
    """ECEF position r in metres and velocity v in m/s: dv/dt = g(r) - 2ω × v - ω × (ω × r) + w.

    g is two-body gravitation with J2, and w is white (Saroufim, Hayek and Kassas, section II-B).
    """

    def __init__(self, state: Floats, time_ns: int, j2: float) -> None:
        super().__init__(state, time_ns)
        self.j2 = j2

    def state_after(self, ahead_s: float) -> Floats:
        return dynamics.propagate(self.mean, ahead_s, self.j2)

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        transition = dynamics.transition(self.mean, step_s, self.j2)
        self.mean = self.state_after(step_s)
        return transition, _unit_noise(round(step_s, 4)) * (_J2_PSD_M2PS3 if self.j2 else _TWO_BODY_PSD_M2PS3)


def white_acceleration_noise(step_s: float, psd_m2ps3: Floats) -> Floats:
    """The covariance that position and velocity gain from an acceleration with this 3 x 3 density."""
    noise = np.empty((6, 6))
    noise[:3, :3] = psd_m2ps3 * (step_s**3 / 3)
    noise[:3, 3:] = noise[3:, :3] = psd_m2ps3 * (step_s**2 / 2)
    noise[3:, 3:] = psd_m2ps3 * step_s
    return noise


@functools.lru_cache(maxsize=64)
def _unit_noise(step_s: float) -> Floats:
    return white_acceleration_noise(step_s, np.eye(3))
