"""Small pictures of the band and of the symbols, for people to look at."""

import numpy as np

from orbcore.arrays import Samples
from orbcore.messages.receiver import ChannelSymbols, Spectrum, StreamInfo

_MAX_STEPS = 512
_SYMBOLS = 64
_CARRIER_BINS = np.arange(-60, 61)  # About the symbol rate.


def spectrum(spectra: Samples, info: StreamInfo, time_ns: int) -> Spectrum:
    """From (block, bin) transforms of the band."""
    blocks, size = spectra.shape
    width = -(-size // _MAX_STEPS)
    while size % width:
        width += 1
    parts = spectra.view(np.float32).reshape(blocks, size // width, 2 * width)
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
    latest = (latest * (len(latest) / (np.vdot(latest, latest).real + 1e-30)) ** 0.5).round(2)
    return ChannelSymbols(
        frequency_hz=frequency_hz,
        satellite=satellite,
        in_phase=tuple(latest.real.tolist()),
        quadrature=tuple(latest.imag.tolist()),
    )
