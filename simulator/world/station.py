"""One radio of a rover or a base, as it truly is."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from orbcore.arrays import Bools, Floats, Vector, as_vector
from orbcore.frames import geodetic_from_ecef
from orbcore.timescale import to_ns
from simulator.outdoors.antenna import Antenna
from simulator.scenario import Radio, Site, Span
from simulator.world.clocks import TrueClock
from simulator.world.seeds import Seed
from simulator.world.trajectory import Trajectory
from simulator.world.wind import TrueWind


class Tuner(NamedTuple):
    """What a station's radio listens to."""

    name: str = ""  # As its messages have it: only a rover's further radios have one.
    tuning: Radio = Radio()
    bursts: bool = False  # Whether it hears Iridium's ring alerts, and not carriers.
    selective: bool = False  # Whether it hears only what is in its band.
    error_hz: float = 0.0  # How far above its oscillator's reckoning it is tuned.

    def in_band(self, frequency_hz: int) -> bool:
        return abs(frequency_hz - self.tuning.center_frequency_hz) < self.tuning.sample_rate_hz / 2


@dataclass(frozen=True)
class Station:
    name: str
    is_base: bool
    site: Site
    start_ns: int  # True time.
    duration_s: float
    trajectory: Trajectory
    clock: TrueClock
    seed: Seed
    antenna: Antenna | None = None  # Its flaws and surroundings, outdoors.
    radio: Tuner = field(default_factory=Tuner)
    wind: TrueWind | None = None

    @property
    def clock_start_ns(self) -> int:
        """What its clock reads at the start."""
        return self.start_ns + to_ns(self.clock.offset_s)

    @property
    def surveyed_geodetic(self) -> Vector | None:
        """The position that it knows and states, as only a base that stays put does."""
        if not self.is_base or self.trajectory.moves:
            return None
        return as_vector(np.array(geodetic_from_ecef(self.trajectory.position_ecef_m(0.0))))


def outside(spans_s: tuple[Span, ...], time_s: Floats) -> Bools:
    clear = np.ones(time_s.shape, bool)
    for start_s, end_s in spans_s:
        clear &= (time_s < start_s) | (time_s >= end_s)
    return clear
