"""What a real antenna under a real sky adds. Every size is zero, and so absent, unless it is given."""

from typing import Annotated

from msgspec import Meta

from orbcore.arrays import Vector
from simulator.scenario.quantities import Decibels, Positive, Settings


class Manoeuvre(Settings, frozen=True):
    """A burn that the published elements know nothing of. It may come before the start."""

    satellite: str
    at_s: float
    delta_v_rac_mps: Vector = (0.0, 0.05, 0.0)  # Radial, along track and across.


class Outdoors(Settings, frozen=True):
    """Each station and satellite draws its own errors. Sizes are sigmas unless they say otherwise."""

    # The ionosphere.
    waves_tecu: Annotated[float, Meta(ge=0, le=50)] = 0.0  # Vertical, peak to peak.
    waves_length_m: Positive = 250e3  # The middle of two octaves.
    s4: Annotated[float, Meta(ge=0, le=2)] = 0.0  # At 137.5 MHz, 30 degrees up, before it saturates.

    # The antenna and what stands around it.
    multipath: Annotated[float, Meta(ge=0, le=1)] = 0.0  # The echoes' RMS amplitude over a low signal's.
    antenna_drop_db: Decibels = 0.0  # From the zenith to the horizon, on top of the range's share.
    antenna_phase_cycles: Annotated[float, Meta(ge=0, le=1)] = 0.0  # Of its phase over the sky.
    wind_up: bool = False
    skyline_deg: Annotated[float, Meta(ge=0, le=60)] = 0.0  # The mean height of trees and buildings.
    shadow_db: Decibels = 25.0  # What is lost behind them.

    # The oscillators. A receiver's figures are a TCXO's, and an oven divides them by a hundred.
    receiver_drift_ppbps: Annotated[float, Meta(ge=0, le=100)] = 0.0  # At the start.
    warm_up_s: Annotated[float, Meta(ge=10)] = 900.0  # The time constant with which that drift dies away.
    receiver_wander_ppb: Annotated[float, Meta(ge=0, le=1e4)] = 0.0
    satellite_drift_ppbps: Annotated[float, Meta(ge=0, le=100)] = 0.0
    satellite_wander_ppb: Annotated[float, Meta(ge=0, le=1e4)] = 0.0

    # The orbits.
    element_age_days: Annotated[float, Meta(ge=0, le=60)] | None = None  # Replaces element_sigma_rac_m.
    orbit_force_mps2: Annotated[float, Meta(ge=0, le=0.01)] = (
        0.0  # What SGP4 leaves out, over all three axes.
    )
    manoeuvres: tuple[Manoeuvre, ...] = ()


CALM = Outdoors()
OUTDOOR = Outdoors(
    waves_tecu=0.6,
    s4=0.15,
    multipath=0.2,
    antenna_drop_db=12.0,
    antenna_phase_cycles=0.05,
    wind_up=True,
    skyline_deg=6.0,
    receiver_drift_ppbps=0.5,
    receiver_wander_ppb=5.0,
    satellite_drift_ppbps=0.002,
    satellite_wander_ppb=0.02,
    element_age_days=2.0,
    orbit_force_mps2=1.5e-4,
)
STORM = Outdoors(
    waves_tecu=3.0,
    s4=0.6,
    multipath=0.4,
    antenna_drop_db=15.0,
    antenna_phase_cycles=0.15,
    wind_up=True,
    skyline_deg=12.0,
    receiver_drift_ppbps=3.5,
    receiver_wander_ppb=30.0,
    satellite_drift_ppbps=0.008,
    satellite_wander_ppb=0.08,
    element_age_days=10.0,
    orbit_force_mps2=3e-4,
)
PRESETS = {"calm": CALM, "outdoor": OUTDOOR, "storm": STORM}
