"""What shares the band with Orbcomm. Each has a strength as C/N0, so that it compares with a carrier."""

from dataclasses import dataclass

import numpy as np

from orbcore.arrays import Floats, Samples
from simulator.waveform import Capture

_SUBCARRIER_HZ = 2400.0
_DEVIATION_HZ = 17_000.0
_PICTURE_TONES = ((2.0, 0.25), (74.0, 0.12), (1040.0, 0.08))  # Frequency in Hz, and depth.


@dataclass(frozen=True)
class DcSpike:
    """The tuner's own leak at the centre of the band."""

    cn0_dbhz: float = 60.0

    def waveform(self, time_s: Floats, capture: Capture) -> Samples | None:
        return np.full(len(time_s), 0.8 + 0.6j, np.complex64)


@dataclass(frozen=True)
class Spur:
    """A steady tone."""

    frequency_hz: float
    cn0_dbhz: float = 55.0

    def waveform(self, time_s: Floats, capture: Capture) -> Samples | None:
        offset_hz = self.frequency_hz - capture.center_frequency_hz
        return _phasors(offset_hz * time_s) if abs(offset_hz) < capture.sample_rate_hz / 2 else None


@dataclass(frozen=True)
class WeatherSatellite:
    """APT: frequency modulation by a 2400 Hz subcarrier, whose amplitude carries a picture.

    It is left out unless all of its 40 kHz fits in the band, since the rest would alias.
    """

    frequency_hz: float = 137_620_000.0
    cn0_dbhz: float = 62.0

    def waveform(self, time_s: Floats, capture: Capture) -> Samples | None:
        offset_hz = self.frequency_hz - capture.center_frequency_hz
        if abs(offset_hz) + _DEVIATION_HZ + _SUBCARRIER_HZ > capture.sample_rate_hz / 2:
            return None
        picture = 0.55 + sum(depth * np.sin(_radians(tone_hz * time_s)) for tone_hz, depth in _PICTURE_TONES)
        swing_cycles = (
            _DEVIATION_HZ / _SUBCARRIER_HZ / (2 * np.pi) * np.sin(_radians(_SUBCARRIER_HZ * time_s))
        )
        doppler_cycles = 4e5 * np.cos(time_s / 150)  # Sweeps over 2.7 kHz each way, as in a pass.
        return _phasors(offset_hz * time_s + doppler_cycles + picture * swing_cycles)


def _radians(cycles: Floats) -> Floats:
    """Whole turns are dropped first, after which single precision is enough, and much faster."""
    return (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)


def _phasors(cycles: Floats) -> Samples:
    angle_rad = _radians(cycles)
    return np.stack([np.cos(angle_rad), np.sin(angle_rad)], axis=-1).view(np.complex64).ravel()
