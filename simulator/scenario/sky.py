"""The satellites, their errors, and what their signals pass through."""

from typing import Annotated, Literal

from msgspec import Meta

from simulator.scenario.quantities import (
    Count,
    Decibels,
    Elevation,
    Frequency,
    NonNegative,
    OrbitHeight,
    Positive,
    Settings,
)


class Orbcomm(Settings, frozen=True, tag="orbcomm"):
    """Eleven made-up orbits like Orbcomm's, with its names and channels."""

    broadcasts: bool = True  # Whether the satellites send their own states.


class ElementFile(Settings, frozen=True, tag="elements"):
    path: str
    satellites: tuple[str, ...] = ()  # All by default.
    frequencies_hz: tuple[Frequency, ...] = ()  # By default Orbcomm's, leaving out satellites that have none.
    broadcasts: bool = True


class Walker(Settings, frozen=True, tag="walker"):
    name: str
    height_m: OrbitHeight
    inclination_deg: Annotated[float, Meta(ge=0, le=180)]
    planes: Count
    satellites_per_plane: Count
    frequencies_hz: Annotated[tuple[Frequency, ...], Meta(min_length=1)]
    phasing: int = 1
    node_spread_deg: Positive = 360.0  # 180 for a star, as Iridium's.
    broadcasts: bool = True


class Pass(Settings, frozen=True, tag="pass"):
    """One satellite, in the circular orbit that takes it past the rover's starting point as described."""

    satellite: str
    closest_s: float
    elevation_deg: Elevation = 60.0  # At its highest.
    heading_deg: float = 60.0
    side: Literal["left", "right"] = "left"  # Where it passes, for someone who faces along its heading.
    height_m: OrbitHeight = 715e3
    frequencies_hz: tuple[Frequency, ...] = ()  # By default those of the Orbcomm satellite of that name.
    broadcasts: bool = True


class Iridium(Settings, frozen=True, tag="iridium"):
    """Satellites that send ring alerts: those in service in an element file, or 66 made-up ones."""

    path: str | None = None
    beam_esn0_db: Decibels = 15.5  # At the centre of a beam.
    min_esn0_db: Annotated[float, Meta(ge=-10, le=120)] = 7.0  # Weaker ring alerts are not heard.
    blockage_db: Decibels = 4.0  # The sigma of slow changes in a satellite's level, which leave gaps.
    grid_sigma_s: Annotated[float, Meta(ge=0, le=1)] = 1e-3  # Of the frames that all share, against UTC.
    bias_sigma_s: Annotated[float, Meta(ge=0, le=1e-3)] = 1e-6  # Of each satellite against those frames.
    carrier_sigma_hz: NonNegative = 4.0


Constellation = Orbcomm | ElementFile | Walker | Pass | Iridium


class SatelliteErrors(Settings, frozen=True):
    """Each satellite draws its own errors from the sigmas."""

    clock_sigma_s: Annotated[float, Meta(ge=0, le=1)] = 1e-4
    clock_sigma_ppm: Annotated[float, Meta(ge=0, le=100)] = 0.05
    h0: NonNegative | None = None  # These two replace the usual satellite oscillator's.
    h_minus2: NonNegative | None = None
    carrier_sigma_hz: NonNegative = 2.0  # Each carrier's own offset from the satellite's clock.
    broadcast_quantised: bool = True
    broadcast_sigma_m: NonNegative = 0.0  # White noise on each axis of the position.
    broadcast_velocity_bias_mps: NonNegative = 0.12  # Its size; the direction is drawn.
    broadcast_epoch_offset_s: float = 0.0  # A state truly holds this long after the time that it names.
    element_sigma_rac_m: tuple[NonNegative, NonNegative, NonNegative] = (100.0, 2000.0, 200.0)


class Ionosphere(Settings, frozen=True):
    """A thin shell, described above the rover's starting point."""

    vertical_tecu: NonNegative = 15.0
    east_tecu_per_1000_km: float = 1.5
    north_tecu_per_1000_km: float = -3.0
    height_m: OrbitHeight = 350e3


class LinkBudget(Settings, frozen=True):
    mask_deg: Elevation = 5.0
    zenith_cn0_dbhz: Decibels = 55.0  # It falls with the square of the range.
