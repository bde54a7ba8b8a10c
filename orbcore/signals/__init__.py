"""The signals that orbnav navigates by. All that sets one apart, short of its DSP, is described here."""

from orbcore.clocks import OSCILLATORS
from orbcore.signals.description import SatellitePriors, Signal
from orbcore.signals.iridium import IRIDIUM
from orbcore.signals.orbcomm import ORBCOMM

__all__ = [
    "IRIDIUM",
    "ORBCOMM",
    "SIGNALS",
    "SMALL_SATELLITE",
    "SatellitePriors",
    "Signal",
    "signal_at",
    "signal_in",
]

SIGNALS = {signal.name: signal for signal in (ORBCOMM, IRIDIUM)}
# Any other transmitter below a gigahertz is taken for a CubeSat's: a bare TCXO, a part per million off.
SMALL_SATELLITE = SatellitePriors(
    clock=OSCILLATORS["tcxo"], drift_sigma_mps=300.0, carrier_offset_sigma_mps=5.0, drift_rate_sigma_ppbps=3.5
)


def signal_at(frequency_hz: float) -> Signal | None:
    """The signal whose band holds a carrier, if any does."""
    return signal_in(frequency_hz, 0.0)


def signal_in(center_hz: float, sample_rate_hz: float) -> Signal | None:
    """The signal whose band overlaps what a radio hears, if any does."""
    for signal in SIGNALS.values():
        low_hz, high_hz = signal.band_hz
        if low_hz - sample_rate_hz / 2 <= center_hz <= high_hz + sample_rate_hz / 2:
            return signal
    return None
