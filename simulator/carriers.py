"""Carriers with simple, known truth, for testing and timing receivers."""

from functools import partial
from typing import Literal

import numpy as np

from orbcore.arrays import Floats, as_vector
from orbcore.constants import EARTH_GM_M3PS2, EARTH_RADIUS_M, EARTH_RATE_RADPS, SPEED_OF_LIGHT_MPS
from orbcore.frames import EARTH_RATE_ECEF_RADPS, turn_frame
from orbcore.orbcomm.packets import EphemerisPacket
from orbcore.timescale import NS_PER_S
from simulator.downlink import OrbcommDownlink, QpskDownlink
from simulator.waveform import Carrier, Profile, Symbols

_ORBIT_RADIUS_M = EARTH_RADIUS_M + 715e3
_ORBIT_RATE_RADPS = np.sqrt(EARTH_GM_M3PS2 / _ORBIT_RADIUS_M**3)


def simple_carrier(
    frequency_hz: int,
    *,
    satellite: str = "FM114",
    cn0_dbhz: float | Profile = 50.0,
    doppler_hz: float = 0.0,
    doppler_rate_hzps: float = 0.0,
    zenith_s: float | None = None,
    range_m: float = 1e6,
    ppm: float = 0.0,
    modulation: Literal["sdpsk", "qpsk"] = "sdpsk",
    seed: int = 0,
) -> Carrier:
    """A carrier whose range starts at `range_m`, or which passes overhead at `zenith_s`.

    `doppler_hz` and its rate add to either. The receiver's crystal runs fast by `ppm`, which lowers the
    frequency that it sees. The ephemerides are well formed but have nothing to do with the range.
    """
    wavelength_m = SPEED_OF_LIGHT_MPS / frequency_hz

    def delay_s(time_s: Floats) -> Floats:
        true_s = time_s / (1 + ppm * 1e-6)
        path_m = range_m if zenith_s is None else _overhead_range_m(true_s - zenith_s)
        closed_m = wavelength_m * (doppler_hz + doppler_rate_hzps * true_s / 2) * true_s
        return true_s * ppm * 1e-6 + (path_m - closed_m) / SPEED_OF_LIGHT_MPS

    symbols: Symbols = QpskDownlink(seed + frequency_hz)
    if modulation == "sdpsk":
        symbols = OrbcommDownlink(satellite, frequency_hz, partial(_circular_orbit, satellite), seed=seed)
    return Carrier(
        frequency_hz,
        symbols,
        delay_s,
        phase_cycles=lambda time_s: frequency_hz * delay_s(time_s),
        cn0_dbhz=cn0_dbhz if callable(cn0_dbhz) else lambda time_s: np.full(np.shape(time_s), cn0_dbhz),
    )


def _overhead_range_m(since_zenith_s: Floats) -> Floats:
    cosine = np.cos(_ORBIT_RATE_RADPS * since_zenith_s)
    return np.sqrt(_ORBIT_RADIUS_M**2 + EARTH_RADIUS_M**2 - 2 * _ORBIT_RADIUS_M * EARTH_RADIUS_M * cosine)


def _circular_orbit(satellite: str, second: int) -> EphemerisPacket:
    cos, sin = np.cos(_ORBIT_RATE_RADPS * second), np.sin(_ORBIT_RATE_RADPS * second)
    plane = _ORBIT_RADIUS_M * np.array([[1.0, 0.0, 0.0], [0.0, np.sqrt(0.5), np.sqrt(0.5)]])
    inertial = np.array([[cos, sin], [-sin * _ORBIT_RATE_RADPS, cos * _ORBIT_RATE_RADPS]]) @ plane
    position_m, velocity_mps = turn_frame(inertial, EARTH_RATE_RADPS * second)
    velocity_mps -= np.cross(EARTH_RATE_ECEF_RADPS, position_m)
    return EphemerisPacket(satellite, second * NS_PER_S, as_vector(position_m), as_vector(velocity_mps))
