"""Orbcomm's downlink: continuous SDPSK carriers at VHF, in frames of one second."""

from orbcore.signals.description import Signal

ORBCOMM = Signal(
    name="orbcomm",
    title="Orbcomm",
    band_hz=(137_000_000, 138_000_000),
    default_center_hz=137_500_000,
    default_sample_rate_hz=1_024_000,
    bursts=False,
    frame_period_ns=1_000_000_000,
    integration_time_s=0.1,
    satellite_prefix="FM",
    elements_prefix="ORBCOMM",
    celestrak_group="orbcomm",
)
