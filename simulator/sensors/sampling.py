"""When a sensor is read."""

from collections.abc import Iterator

import numpy as np

from orbcore.arrays import Floats
from orbcore.timescale import NS_PER_S
from simulator.world.station import Station

_BATCH = 2000


def sample_times(station: Station, rate_hz: float) -> Iterator[tuple[list[int], Floats]]:
    """Batches of instants from the start to the end, as Unix nanoseconds and as seconds from the start."""
    total = int(station.duration_s * rate_hz + 1e-6) + 1
    for first in range(0, total, _BATCH):
        time_s = np.arange(first, min(first + _BATCH, total)) / rate_hz
        yield (station.start_ns + np.rint(time_s * NS_PER_S).astype(np.int64)).tolist(), time_s
