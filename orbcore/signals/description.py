"""What describes a signal."""

from dataclasses import dataclass

from orbcore.clocks import Oscillator
from orbcore.constants import SPEED_OF_LIGHT_MPS


@dataclass(frozen=True, kw_only=True)
class SatellitePriors:
    """What is known of a satellite's clock before it is heard."""

    clock: Oscillator
    drift_sigma_mps: float
    carrier_offset_sigma_mps: float  # Of each carrier against the symbol clock.
    drift_rate_sigma_ppbps: float = 0.005  # An oven's, between sunlight and shadow. It is an assumption.
    grid_bias_sigma_m: float | None = None  # Of its frames, if the whole constellation shares one grid.


@dataclass(frozen=True, kw_only=True)
class Signal:
    name: str  # As users type it.
    title: str  # As sentences have it.

    band_hz: tuple[int, int]
    default_center_hz: int
    default_sample_rate_hz: int

    bursts: bool  # Whether each observable is a burst with its own time, and not an epoch of a carrier.
    frame_period_ns: int  # A pseudorange is known modulo this.
    integration_time_s: float  # Of one Doppler measurement.

    priors: SatellitePriors

    satellite_prefix: str  # Of the names that a receiver gives: FM114, IR038.
    elements_prefix: str  # Of its satellites' names in published elements.
    celestrak_group: str

    @property
    def range_ambiguity_m(self) -> float:
        return SPEED_OF_LIGHT_MPS * self.frame_period_ns / 1e9
