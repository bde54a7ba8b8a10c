"""The downlink's waveform and channel plan."""

import numpy as np
from numpy.typing import ArrayLike

from orbcore.arrays import Floats
from orbcore.signals import ORBCOMM
from orbcore.timescale import NS_PER_S

SYMBOL_RATE_HZ = 4800
FRAME_SYMBOLS = SYMBOL_RATE_HZ * ORBCOMM.frame_period_ns // NS_PER_S
ROLL_OFF = 0.4
MAX_DOPPLER_HZ = 3200.0
MAX_DOPPLER_RATE_HZPS = 35.0
MAX_OFFSET_HZ = 12_000.0  # From a channel to its carrier: Doppler, and a tuner that is 60 ppm off.

BAND_START_HZ = ORBCOMM.band_hz[0]
CHANNEL_SPACING_HZ = 2500
CHANNELS = range(80, 321)

# As heard in 2019: a hint for where to look first, never a limit.
KNOWN_DOWNLINKS_HZ = {
    **dict.fromkeys(("FM103", "FM107", "FM109"), (137_250_000, 137_312_500)),
    **dict.fromkeys(("FM110", "FM114", "FM118"), (137_287_500, 137_737_500)),
    **dict.fromkeys(("FM108", "FM117"), (137_460_000, 137_712_500)),
    **dict.fromkeys(("FM112", "FM113", "FM116"), (137_662_500, 137_800_000)),
}


def channel_frequency_hz(channel: int) -> int:
    return BAND_START_HZ + CHANNEL_SPACING_HZ * channel


def nearest_channel(frequency_hz: float) -> int:
    return round((frequency_hz - BAND_START_HZ) / CHANNEL_SPACING_HZ)


def likeliest_channel(frequency_hz: float) -> int:
    """For a carrier that does not say: the nearest channel known to be in use, if it is within reach."""
    known_hz = min(
        (hz for pair in KNOWN_DOWNLINKS_HZ.values() for hz in pair), key=lambda hz: abs(hz - frequency_hz)
    )
    channel = nearest_channel(known_hz if abs(known_hz - frequency_hz) <= MAX_OFFSET_HZ else frequency_hz)
    return min(max(channel, CHANNELS[0]), CHANNELS[-1])


def pulse(time_symbols: ArrayLike) -> Floats:
    """The root-raised-cosine pulse, with unit energy over time counted in symbols."""
    t = np.asarray(time_symbols, float)
    # Written as sincs, it has no points of 0 / 0.
    edges = np.sinc(ROLL_OFF * t + 0.25) * np.cos(np.pi * (t + 0.25))
    edges += np.sinc(ROLL_OFF * t - 0.25) * np.cos(np.pi * (t - 0.25))
    return (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * t) + ROLL_OFF * edges
