"""Why samples in which nothing is heard may not be what they are said to be. An empty sky gets no verdict."""

from collections.abc import Sequence

import numpy as np

from orbcore.arrays import Floats, Samples
from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from receiver.frontend.channelizer import Chunk
from receiver.frontend.fft import fast_size

_COMMON_RATES_HZ = 1e3 * np.array(
    [9.6, 12, 19.2, 24, 44.1, 48, 96, 192, 240, 250, 256, 288, 384, 500, 512, 768, 912, 960, 1000, 1024, 1200,
     1228.8, 1400, 1440, 1536, 1800, 1920, 2000, 2048, 2160, 2400, 2500, 2560, 2880, 3000, 3200, 4000]
)  # fmt: skip
_HUMPS = 48  # A weather satellite alone may make twenty.
_MIN_HUMP = 3.0  # Over the floor: 40 dB-Hz.
_SMOOTHING_BINS = 9
_MIN_RATE_ERROR, _MAX_RATE_RATIO = 0.002, 12.0
_COMMON_RATE_ERROR = 0.004  # Within which a measured rate is taken for a common one.
_MIN_HUMP_BINS = 12  # Narrower, it is a tone.
_MAX_PEAK = 7.0  # Over its median. With more it is a tone with sidebands, as a weather satellite has.
_MIN_SPACING, _MAX_SPACING = 0.6, 1.2  # Of SDPSK's lines, over the width of its hump.
_MAX_FLAT_KURTOSIS = 2.2  # Noise has 3, and the low bytes of wider numbers 1.8.
_MAX_PLAIN_POWER = 1.5  # The spectrum's mean over its median. A strong signal's kurtosis is low, too.


def diagnose(chunks: Sequence[Chunk], sample_rate_hz: float) -> str | None:
    probe = np.concatenate([chunk.probe for chunk in chunks]).astype(complex)
    probe = probe[np.abs(probe) < 1e12]
    if len(probe) == 0 or (probe == probe[0]).all():
        return "the samples never change; check that the radio was running, and its gain"
    blocks = np.concatenate([chunk.spectra for chunk in chunks[-4:]])
    power = (np.abs(blocks) ** 2).mean(axis=0, dtype=float)
    if ratio := _rate_ratio(blocks, power, sample_rate_hz):
        true_hz = sample_rate_hz / ratio
        common_hz = _COMMON_RATES_HZ[np.abs(_COMMON_RATES_HZ - true_hz).argmin()]
        true_hz = common_hz if abs(common_hz / true_hz - 1) < _COMMON_RATE_ERROR else float(f"{true_hz:.3g}")
        doubled = min(abs(ratio / factor - 1) for factor in (0.25, 0.5, 2, 4)) < 0.01
        return (
            f"a signal like Orbcomm's has {ratio * SYMBOL_RATE_HZ:.0f} symbols a second in place of "
            f"{SYMBOL_RATE_HZ}, so the true sample rate seems to be {true_hz:.0f}, not {sample_rate_hz:.0f}; "
            f"check the rate (--rate){' and the sample type (--format)' * doubled}"
        )
    return _type_misfit(probe - probe.mean(), power)


def _type_misfit(probe: Samples, power: Floats) -> str | None:
    parts = np.array([probe.real, probe.imag])
    variances = (parts**2).mean(axis=1)
    if variances.min() < variances.max() / 4:
        return "I and Q differ in power, as if they were not pairs of one type; check the type (--format)"
    kurtosis = ((parts**4).mean(axis=1) / variances**2).min()
    if kurtosis < _MAX_FLAT_KURTOSIS and power.mean() < _MAX_PLAIN_POWER * np.median(power):
        return (
            "the samples fill their range evenly, which radio noise does not; "
            "check the type (--format), or lower the gain"
        )
    return None


def _rate_ratio(blocks: Samples, power: Floats, sample_rate_hz: float) -> float | None:
    """The apparent symbol rate of a strong SDPSK carrier over the true one, if they differ."""
    size = len(power)
    groups = np.median(power[: size - size % _SMOOTHING_BINS].reshape(-1, _SMOOTHING_BINS), axis=1)
    floor = np.quantile(groups, 0.3)
    for _ in range(_HUMPS):
        peak = int(groups.argmax())
        if groups[peak] <= _MIN_HUMP * floor:
            break
        low = np.flatnonzero(np.roll(groups, -peak) < (groups[peak] + floor) / 3)
        if len(low) == 0:
            break
        above, below = int(low[0]), len(groups) - int(low[-1])
        groups[np.arange(peak - 2 * below, peak + 2 * above) % len(groups)] = 0
        centre, width = (peak + (above - below + 1) / 2) * _SMOOTHING_BINS, (above + below) * _SMOOTHING_BINS
        bins = np.arange(round(centre - 0.65 * width), round(centre + 0.65 * width)) % size
        smooth = power[bins].max() < _MAX_PEAK * np.median(power[bins])
        spacing = _line_spacing(blocks[:, bins]) if smooth and _MIN_HUMP_BINS < width < size else None
        if spacing and _MIN_SPACING < spacing / width < _MAX_SPACING:
            ratio = spacing * sample_rate_hz / size / SYMBOL_RATE_HZ
            if abs(ratio - 1) < _MIN_RATE_ERROR:
                break
            if 1 / _MAX_RATE_RATIO < ratio < _MAX_RATE_RATIO:
                return ratio
    return None


def _line_spacing(bins: Samples) -> float | None:
    """In bins, if the square of the signal in them has just two lines."""
    length = fast_size(2 * bins.shape[1])
    samples = np.fft.ifft(bins.astype(complex), length) * np.hanning(length) ** 0.25
    fine = 16
    lines = (np.abs(np.fft.fft(samples**2, fine * length)) ** 2).sum(axis=0)
    places, heights = [], []
    for _ in range(3):
        places.append(place := int(lines.argmax()))
        heights.append(lines[place])
        lines[max(place - 3 * fine, 0) : place + 3 * fine] = 0
    return abs(places[0] - places[1]) / fine if heights[1] > max(heights[0] / 3, 2.5 * heights[2]) else None
