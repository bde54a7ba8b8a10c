"""All that the compiled loops know about one carrier, as records. Kernels call the STATE `s`.

A batch is the run of symbols between two corrections of the loops. A window is the coherent integration time
around one epoch. A lock segment is a run of epochs through which the phase cannot have broken.
"""

import math
from typing import NamedTuple

import numpy as np

from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from orbcore.signals import ORBCOMM

WINDOW_S = ORBCOMM.integration_time_s  # Also the interval between epochs, so that the windows abut.
WINDOW_SYMBOLS = WINDOW_S * SYMBOL_RATE_HZ
MAX_BATCH_SYMBOLS = 32
S4_WINDOWS = 40
NO_EPOCH = -(2**62)


def _fields(kind: type, *names: str) -> list[tuple[str, type]]:
    return [(name, kind) for name in names]


# Over one window. t is seconds from the epoch, z = I + jQ the symbol, z' its slope, d its soft decision.
SUMS = np.dtype(
    _fields(
        float,
        "symbols",
        "batches",
        "slope",  # The phase discriminator's derivative by radians. It weights the next six.
        "t",
        "t2",
        "symbol_index",  # Taken back to the epoch.
        "phase",  # The oscillator's, in cycles from `phase_origin`.
        "phase_t",
        "rate",  # The loop's frequency rate, in Hz/s.
        "error",  # Im(z d*), the phase discriminator.
        "error_t",
        "error2",
        "timing_error",  # Re(z' d*)
        "timing_cross",  # Im(z' d*), which leaks in when the phase lags.
        "decision2",  # |d|²
        "in_phase2",
        "quadrature2",
        "misaligned2",  # The part of Q² that each batch's own phase error explains. 0 for QPSK.
        "in_phase_lagged",  # I times that of the symbol before.
        "power2",  # |z|⁴
        "batch_power2",  # The same, with each |z|² replaced by the mean of its batch.
        "power_lagged",  # |z|² times that of the symbol before.
        "fourth",  # Re z⁴
        "phase_origin",
    )
)
SUM_COUNT = SUMS.itemsize // np.dtype(float).itemsize


class Reading(NamedTuple):
    """One epoch. Phase and frequency are relative to the track's first bin, and rise together."""

    segment: int = 0  # The number of its lock segment.
    epoch: int = NO_EPOCH
    phase_cycles: float = math.nan
    phase_sigma_cycles: float = math.nan
    frequency_hz: float = math.nan
    frequency_sigma_hz: float = math.nan
    symbols: float = math.nan  # The index, with fraction, of the symbol arriving.
    symbols_sigma: float = math.nan
    cn0_dbhz: float = math.nan
    rate_hzps: float = math.nan
    lag_symbols: float = math.nan  # The timing loop's.
    s4: float = math.nan  # NaN until known.


READING = np.dtype(list(Reading.__annotations__.items()))

# Of |z|² over one window. `mean_square` is net of noise, and `noise_variance` is what noise leaves in it.
INTENSITY = np.dtype(_fields(float, "mean", "mean_square", "noise_variance", "noise_power"))

STATE = np.dtype(
    [
        # The loops. Each is a Kalman filter: a value and its two derivatives, above their covariance.
        ("carrier", float, (4, 3)),  # Cycles from the first bin at the next symbol, by seconds.
        ("timing", float, (4, 3)),  # The next symbol's place in samples from the chunk's start, by symbols.
        ("carrier_noise", float, 3),  # The density of the noise that drives each derivative.
        ("timing_noise", float, 3),
        ("sums", SUMS),
        ("work", np.float32, (4, MAX_BATCH_SYMBOLS + 1)),  # I, Q and their slopes, after the last symbol.
        *_fields(float, "rate_hz", "radio_hz", "bandwidth_hz", "epoch_position", "mean_rate_hzps"),
        *_fields(np.int64, "index", "batch"),
        *_fields(np.bool_, "qpsk", "svr"),
        # The levels, and what `tune` derives from them.
        *_fields(float, "signal_power", "noise_power", "svr_signal_power", "svr_noise_power", "cn0_dbhz"),
        *_fields(float, "amplitude", "scale", "slope", "decision2", "power", "slope_trust"),
        ("averaged", np.int64),  # Windows since the levels last jumped.
        ("intensities", INTENSITY, S4_WINDOWS),  # A ring.
        ("intensity_count", np.int64),
        # Lock.
        ("last", READING),  # The latest window that was in lock.
        ("timing_lag", float),  # The mean of `lag_symbols` over the latest few.
        ("loss_llr", float),  # The log-likelihood ratio that the signal has gone.
        ("faded", np.bool_),  # Whether it has surely gone at some time since `last`.
        *_fields(np.int64, "epoch", "segment", "rejections"),  # The last counts consecutive epochs.
    ],
    align=True,
)
