"""Orbcomm's downlink: continuous SDPSK carriers at VHF, in frames of one second."""

from orbcore.clocks import SATELLITE_OSCILLATOR
from orbcore.signals.description import SatellitePriors, Signal

ORBCOMM = Signal(
    name="orbcomm",
    title="Orbcomm",
    band_hz=(137_000_000, 138_000_000),
    default_center_hz=137_500_000,
    default_sample_rate_hz=1_024_000,
    bursts=False,
    frame_period_ns=1_000_000_000,
    integration_time_s=0.1,
    priors=SatellitePriors(clock=SATELLITE_OSCILLATOR, drift_sigma_mps=15.0, carrier_offset_sigma_mps=5.0),
    satellite_prefix="FM",
    elements_prefix="ORBCOMM",
    celestrak_group="orbcomm",
)
