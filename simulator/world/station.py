"""A rover or a base, as it truly is."""

from dataclasses import dataclass

import numpy as np

from orbcore.arrays import Bools, Floats, Vector, as_vector
from orbcore.frames import geodetic_from_ecef
from orbcore.timescale import to_ns
from simulator.outdoors.antenna import Antenna
from simulator.scenario import Site, Span
from simulator.world.clocks import TrueClock
from simulator.world.seeds import Seed
from simulator.world.trajectory import Trajectory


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
