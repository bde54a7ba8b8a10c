"""What the filter keeps of one satellite."""

from dataclasses import dataclass, field
from typing import Literal

from navfilter.journal import RejectionRate
from navfilter.kalman.estimator import Block
from navfilter.states.clock import Clock
from navfilter.states.orbit import Orbit
from navfilter.states.process import LearntProcess, Process, SmoothProcess
from orbcore.arrays import Floats
from orbcore.signals import ORBCOMM, SatellitePriors

TOLERATED_REJECTION_SHARE = 0.35


@dataclass
class Carrier:
    """What a satellite's carrier adds to its clock, the same for a radio and its bases."""

    offset_mps: Block
    frame_bias_m: Block | None = None  # Frames are not assumed to start on the second.


@dataclass
class FrameGrid:
    """Where the frames that a whole constellation shares lie on one radio's clock."""

    frame_bias_m: Block | None = None


@dataclass
class Satellite:
    name: str
    source: Literal["elements", "broadcast", "table"]
    orbit: Orbit | None  # None where each measurement brings the state with it.
    clock: Clock
    ripple: SmoothProcess | None  # Vertical TEC at the pierce point that the sloping shell misses.
    heard_ns: int
    table_state: Floats | None = None
    carriers: dict[tuple[str, int], Carrier] = field(default_factory=dict)  # By radio and frequency.
    standing: RejectionRate = field(default_factory=lambda: RejectionRate(TOLERATED_REJECTION_SHARE))
    used_ns: int = 0
    broadcast_ns: int | None = None  # The latest broadcast state that was an update.
    broadcast_strikes: int = 0  # Consecutive rejections of those.
    waves: LearntProcess | None = None  # The same as the ripple, but quicker, and of a size that is learnt.
    priors: SatellitePriors = ORBCOMM.priors
    sparse: bool = False  # Whether it is heard in bursts or rows of a table, and not as a carrier.

    @property
    def processes(self) -> list[Process]:
        return [process for process in (self.orbit, self.clock, self.ripple, self.waves) if process]

    @property
    def on_grid(self) -> bool:
        """Whether its frames keep the constellation's time, so that its clock's bias is not arbitrary."""
        return self.priors.grid_bias_sigma_m is not None

    def state_at(self, time_ns: int) -> Floats:
        if self.orbit:
            return self.orbit.state_after(self.orbit.seconds_to(time_ns))
        assert self.table_state is not None
        return self.table_state
