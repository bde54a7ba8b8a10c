"""The passes that are under way and the next one, from elements and a position."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from orbcore.arrays import Floats, Vector
from orbcore.frames import azimuth_elevation_deg, ecef_from_geodetic
from orbcore.orbits.constellations import by_signal, signal_of
from orbcore.orbits.elements import Catalog, Elements, read_elements
from orbcore.signals import Signal
from orbcore.timescale import NS_PER_DAY, NS_PER_S
from planner.passes import Pass, audible, find_passes, next_pass

_USEFUL_AGE_NS = 30 * NS_PER_DAY
_MAX_HOLD_NS = 600 * NS_PER_S  # The antenna may move, and the files may be updated.


@dataclass(frozen=True)
class Forecast:
    site_ecef_m: Floats
    time_ns: int
    under_way: Sequence[Pass]
    upcoming: Pass | None  # None if there is none within a day.
    elements_are_old: bool
    signals: frozenset[Signal] = frozenset()  # What the radios are tuned to.

    def holds_at(self, time_ns: int) -> bool:
        risen = self.upcoming and time_ns >= self.upcoming.rise_ns
        return not risen and abs(time_ns - self.time_ns) < _MAX_HOLD_NS

    def look_deg(self, during: Pass, from_ns: int) -> tuple[Floats, Floats]:
        """Azimuth and elevation, from a time until the satellite sets."""
        offsets_s = np.linspace(0, (during.set_ns - from_ns) / NS_PER_S, 40)
        return azimuth_elevation_deg(self.site_ecef_m, during.elements.states_ecef(from_ns, offsets_s)[:, :3])


def forecast(
    elements: Sequence[Path], site_geodetic: Vector, time_ns: int, signals: frozenset[Signal] = frozenset()
) -> Forecast:
    """Of the signals' satellites. Those that send bursts are always up, so the next pass is of others."""
    catalog = Catalog(chain.from_iterable(map(read_elements, elements)))
    groups = by_signal(catalog.at(time_ns))
    tuned = [groups[signal] for signal in signals if signal in groups] if signals else groups.values()
    heard = [each for group in tuned or [groups.get(None, [])] for each in audible(group)]
    fresh = [each for each in heard if abs(each.epoch_ns - time_ns) < _USEFUL_AGE_NS]
    awaited = [each for each in fresh if not sends_bursts(each)] or fresh
    site_ecef_m = ecef_from_geodetic(*site_geodetic)
    under_way = find_passes(fresh, site_ecef_m, time_ns, 0.0)
    upcoming = next_pass(Catalog(awaited), site_ecef_m, time_ns)
    return Forecast(site_ecef_m, time_ns, under_way, upcoming, bool(heard) and not fresh, signals)


def sends_bursts(satellite: Elements) -> bool:
    signal = signal_of(satellite)
    return signal is not None and signal.bursts
