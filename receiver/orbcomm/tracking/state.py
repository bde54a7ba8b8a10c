"""All that the compiled loops know about one carrier, as a record."""

import numpy as np

from orbcore.messages.receiver import EPOCH_INTERVAL_NS
from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from orbcore.timescale import NS_PER_S

WINDOW_S = EPOCH_INTERVAL_NS / NS_PER_S
WINDOW_SYMBOLS = WINDOW_S * SYMBOL_RATE_HZ
MAX_BATCH_SYMBOLS = 32
S4_WINDOWS = 40


def _fields(kind: type, *names: str) -> list[tuple[str, type]]:
    return [(name, kind) for name in names]


# Over the symbols of one epoch's window. `t` is seconds from the epoch, and `z` the symbol.
SUMS = np.dtype(
    _fields(
        float,
        "symbols",
        "slope",  # The phase discriminator's derivative by radians. It weights the next six.
        "t",
        "t2",
        "symbol_index",  # Taken back to the epoch.
        "phase",  # The oscillator's, in cycles from `phase_origin`.
        "phase_t",
        "rate",  # The loop's frequency rate, in Hz/s.
        "error",  # The phase discriminator.
        "error_t",
        "error2",
        "timing_error",
        "timing_cross",  # Its imaginary part, which leaks in when the phase lags.
        "decision2",
        "in_phase2",
        "quadrature2",
        "in_phase_lagged",  # Times that of the symbol before.
        "power2",  # |z|^4
        "power_lagged",
        "fourth",  # Re z^4
        "batches",
        "misaligned2",  # The part of `quadrature2` that each batch's own phase error explains.
        "batch_power2",  # As `power2`, with each |z|^2 replaced by the mean of its batch.
        "phase_origin",
    )
)
SUM_COUNT = SUMS.itemsize // 8

# One epoch. Phase and frequency are relative to the track's first bin, and rise together.
READING = np.dtype(
    [
        *_fields(np.int64, "stretch", "epoch"),  # The stretch changes whenever the phase may have broken.
        *_fields(float, "phase_cycles", "phase_sigma_cycles", "frequency_hz", "frequency_sigma_hz"),
        *_fields(float, "symbols", "symbols_sigma"),  # The index, with fraction, of the symbol arriving.
        *_fields(float, "cn0_dbhz", "rate_hzps", "lag_symbols"),  # The last is the timing loop's.
        ("s4", float),  # NaN until known.
    ]
)
Reading = tuple[int, int, float, float, float, float, float, float, float, float, float, float]
NO_EPOCH = -(2**62)

# Of |z|^2 over one window. `mean_square` is net of noise, and `noise_variance` is what noise leaves in it.
INTENSITY = np.dtype(_fields(float, "mean", "mean_square", "noise_variance", "noise_power"))

STATE = np.dtype(
    [
        # The loops. Each is a Kalman filter: a value and its two derivatives, above their covariance.
        ("carrier", float, (4, 3)),  # Cycles from the first bin at the next symbol, by seconds.
        ("timing", float, (4, 3)),  # The next symbol's place in samples from the chunk's start, by symbols.
        ("carrier_noise", float, 3),  # The density of the noise that drives each derivative.
        ("timing_noise", float, 3),
        ("sums", float, SUM_COUNT),
        (
            "work",
            np.float32,
            (4, MAX_BATCH_SYMBOLS + 1),
        ),  # I, Q and their slopes, after the last symbol.
        *_fields(float, "rate_hz", "radio_hz", "bandwidth_hz", "epoch_position", "mean_rate_hzps"),
        *_fields(np.int64, "index", "batch"),
        *_fields(np.bool_, "qpsk", "svr"),
        # The levels, and what follows from them.
        *_fields(float, "signal_power", "noise_power", "svr_signal_power", "svr_noise_power", "cn0_dbhz"),
        *_fields(float, "amplitude", "scale", "slope", "decision2", "power", "agility"),
        ("intensities", INTENSITY, S4_WINDOWS),  # A ring.
        ("intensity_count", np.int64),
        # Lock.
        ("last", READING),  # The latest window that was in lock.
        ("timing_lag", float),  # The mean of `lag_symbols` over the latest few.
        ("absence", float),  # The log-likelihood ratio that the signal has gone.
        ("faded", np.bool_),
        *_fields(np.int64, "epoch", "stretch", "misses", "averaged"),
    ],
    align=True,
)
