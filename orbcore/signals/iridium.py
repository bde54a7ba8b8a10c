"""Iridium's ring alerts: DQPSK bursts at L band, on a grid of 90 ms frames that all satellites share."""

from orbcore.clocks import SATELLITE_OSCILLATOR
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.signals.description import SatellitePriors, Signal

RING_ALERT_HZ = 1_626_270_833
POSITION_STEP_M = 4000.0  # Of each broadcast ECEF coordinate.
# A burst's reference instant is the centre of its unique word's first symbol, 3.58 ms into a frame. This is
# one such instant, in Unix time. It is known to a few milliseconds, and holds until the next leap second.
REFERENCE_INSTANT_NS = 1_399_818_233_003_580_000

# The SGP4 mean elements that every satellite in service keeps to, from those published in 2020 to 2025. They
# scatter by 0.004° of inclination and 5e-5 of eccentricity.
SHELL_MEAN_MOTION_REVS_PER_DAY = 14.34218
SHELL_INCLINATION_DEG = 86.399
SHELL_ECCENTRICITY = 2.1e-4
SHELL_PERIGEE_DEG = 89.0

IRIDIUM = Signal(
    name="iridium",
    title="Iridium",
    band_hz=(1_616_000_000, 1_626_500_000),
    default_center_hz=1_626_000_000,
    default_sample_rate_hz=1_024_000,
    bursts=True,
    frame_period_ns=90_000_000,
    integration_time_s=0.02,
    # Steered to the grid, which real passes show to be common to within 10 µs. Their carriers are under
    # 13 Hz off.
    priors=SatellitePriors(
        clock=SATELLITE_OSCILLATOR,
        drift_sigma_mps=0.2,
        carrier_offset_sigma_mps=1.0,
        grid_bias_sigma_m=900.0,
    ),
    satellite_prefix="IR",
    elements_prefix="IRIDIUM",
    celestrak_group="iridium-NEXT",
)


def satellite_name(air_id: int) -> str:
    return f"{IRIDIUM.satellite_prefix}{air_id:03d}"


def pseudorange_m(arrival_ns: int) -> float:
    """c x (arrival on the receiver's clock - the grid's latest reference instant before it)."""
    return SPEED_OF_LIGHT_MPS * ((arrival_ns - REFERENCE_INSTANT_NS) % IRIDIUM.frame_period_ns) / 1e9
