"""Small pictures of the band and of the symbols, for people to look at."""

import numpy as np

from orbcore.arrays import Samples
from orbcore.messages.receiver import ChannelSymbols, Spectrum, StreamInfo

_MAX_STEPS = 512
_AVERAGED_BINS = 128  # For each step, where the blocks have as many: 0.4 dB of noise.
_SYMBOLS = 64
_CARRIER_BINS = np.arange(-60, 61)  # About the symbol rate.


def spectrum(spectra: Samples, info: StreamInfo, time_ns: int) -> Spectrum:
    """From (block, bin) transforms of the band."""
    size = spectra.shape[1]
    width = -(-size // _MAX_STEPS)
    while size % width:
        width += 1
    blocks = min(-(-_AVERAGED_BINS // width), len(spectra))
    parts = spectra[-blocks:].view(np.float32).reshape(blocks, size // width, 2 * width)
    power = np.einsum("ijk,ijk->j", parts, parts).astype(float)
    density = np.fft.fftshift(power) / (blocks * width * size * info.sample_rate_hz)
    bin_hz = info.sample_rate_hz / size
    return Spectrum(
        time_ns=time_ns,
        first_hz=info.center_frequency_hz + ((width - 1) / 2 - len(power) // 2 * width) * bin_hz,
        step_hz=width * bin_hz,
        power_db=tuple((10 * np.log10(np.clip(density, 1e-30, 1e30))).round(1).tolist()),
    )


def band_power(spectra: Samples, centre: int) -> float:
    """The power within a carrier's width of a bin."""
    return float((np.abs(spectra.take(centre + _CARRIER_BINS, axis=1, mode="wrap")) ** 2).sum())


def constellation(symbols: Samples, frequency_hz: int, satellite: str | None) -> ChannelSymbols:
    latest = symbols[-_SYMBOLS:].astype(complex)
    scale = (len(latest) / (np.vdot(latest, latest).real + 1e-30)) ** 0.5
    parts = (np.rint(latest.view(float) * (100 * scale)) / 100).tolist()
    return ChannelSymbols(
        frequency_hz=frequency_hz,
        satellite=satellite,
        in_phase=tuple(parts[::2]),
        quadrature=tuple(parts[1::2]),
    )
