"""When satellites rise and set at a site, and the windows in which there is something to hear."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from orbcore.arrays import Floats
from orbcore.frames import azimuth_elevation_deg
from orbcore.orbcomm.signal import KNOWN_DOWNLINKS_HZ
from orbcore.orbits.constellations import signal_of
from orbcore.orbits.elements import Catalog, Elements
from orbcore.signals import IRIDIUM, Signal
from orbcore.signals.iridium import RING_ALERT_HZ
from orbcore.timescale import NS_PER_S, to_ns
from planner.selection import audible

DEFAULT_MASK_DEG = 5.0
_MAX_WINDOW_S = 3600.0  # A large constellation never leaves the sky empty.
_THIRD_CARRIERS_HZ: dict[str, tuple[int, ...]] = {"FM109": (137_200_000,)}  # In power sweeps of 2019.

_STEP_S = 60.0
_MARGIN_S = 1800.0  # Longer than a pass in low orbit, so those at either end of the search are whole.
_HALVINGS = 13  # Of a step or two, to a hundredth of a second.


@dataclass(frozen=True)
class Pass:
    """One satellite's time above the mask. Elevations are geometric, with no refraction."""

    elements: Elements
    rise_ns: int
    peak_ns: int
    set_ns: int
    peak_elevation_deg: float
    rise_azimuth_deg: float
    peak_azimuth_deg: float
    set_azimuth_deg: float

    @property
    def satellite(self) -> str:
        return self.elements.satellite

    @property
    def signal(self) -> Signal | None:
        return signal_of(self.elements)

    @property
    def frequencies_hz(self) -> tuple[int, ...]:
        """Its downlinks, if they are known."""
        if self.signal is IRIDIUM:
            return (RING_ALERT_HZ,)
        return _THIRD_CARRIERS_HZ.get(self.satellite, ()) + KNOWN_DOWNLINKS_HZ.get(self.satellite, ())


@dataclass(frozen=True)
class Window:
    """An unbroken time in which at least one satellite is up."""

    start_ns: int
    end_ns: int
    passes: tuple[Pass, ...]

    @classmethod
    def among(cls, passes: Iterable[Pass], start_ns: int, end_ns: int) -> "Window":
        """With those passes that are under way at some time in it."""
        return cls(start_ns, end_ns, tuple(p for p in passes if p.rise_ns < end_ns and p.set_ns > start_ns))

    def overlaps_ns(self) -> list[tuple[int, int]]:
        """From and until when two or more satellites are up."""
        edges = [(max(each.rise_ns, self.start_ns), 1) for each in self.passes]
        edges += [(min(each.set_ns, self.end_ns), -1) for each in self.passes]
        up, changes_ns = 0, []
        for time_ns, change in sorted(edges):
            if {up, up + change} == {1, 2}:
                changes_ns.append(time_ns)
            up += change
        return list(zip(changes_ns[::2], changes_ns[1::2], strict=True))


def next_pass(
    catalog: Catalog, site_ecef_m: Floats, time_ns: int, mask_deg: float = DEFAULT_MASK_DEG
) -> Pass | None:
    """The first pass of an audible satellite to rise after this time, within a day.

    It takes some milliseconds for each satellite, and holds until the pass has risen.
    """
    satellites = audible(catalog.at(time_ns))
    for hours in (2, 24):
        for found in find_passes(satellites, site_ecef_m, time_ns, hours * 3600, mask_deg):
            if found.rise_ns > time_ns:
                return found
    return None


def find_passes(
    satellites: Iterable[Elements],
    site_ecef_m: Floats,
    start_ns: int,
    duration_s: float,
    mask_deg: float = DEFAULT_MASK_DEG,
) -> list[Pass]:
    """Every pass that is under way at some time in the span, in order of rising."""
    grid_s = np.arange(-_MARGIN_S, duration_s + _MARGIN_S + _STEP_S, _STEP_S)
    end_ns = start_ns + to_ns(duration_s)
    passes = [
        found
        for elements in satellites
        for found in _passes_of(elements, site_ecef_m, start_ns, grid_s, mask_deg)
        if found.set_ns > start_ns and found.rise_ns < end_ns
    ]
    return sorted(passes, key=lambda found: found.rise_ns)


def find_windows(
    satellites: Iterable[Elements],
    site_ecef_m: Floats,
    start_ns: int,
    duration_s: float,
    mask_deg: float = DEFAULT_MASK_DEG,
) -> list[Window]:
    """Every window that is open at some time in the span, with its passes before and after the span too."""
    early_ns, end_ns = start_ns - to_ns(_MARGIN_S), start_ns + to_ns(duration_s)
    passes = find_passes(satellites, site_ecef_m, early_ns, duration_s + 2 * _MARGIN_S, mask_deg)
    return [each for each in _join(passes) if each.end_ns > start_ns and each.start_ns < end_ns]


def _join(passes: Sequence[Pass]) -> list[Window]:
    """Very long windows are cut into equal parts."""
    spans_ns: list[list[int]] = []
    for each in passes:
        if spans_ns and each.rise_ns < spans_ns[-1][1]:
            spans_ns[-1][1] = max(spans_ns[-1][1], each.set_ns)
        else:
            spans_ns.append([each.rise_ns, each.set_ns])
    windows = []
    for first_ns, last_ns in spans_ns:
        parts = int((last_ns - first_ns) / NS_PER_S / _MAX_WINDOW_S) + 1
        cuts_ns = [first_ns + (last_ns - first_ns) * part // parts for part in range(parts + 1)]
        windows += [Window.among(passes, *ends_ns) for ends_ns in pairwise(cuts_ns)]
    return windows


def _passes_of(
    elements: Elements, site_ecef_m: Floats, start_ns: int, grid_s: Floats, mask_deg: float
) -> list[Pass]:
    def look_deg(time_s: Floats) -> tuple[Floats, Floats]:
        return azimuth_elevation_deg(site_ecef_m, elements.states_ecef(start_ns, time_s)[:, :3])

    def clearance_deg(time_s: Floats) -> Floats:
        return np.nan_to_num(look_deg(time_s)[1], nan=-90.0) - mask_deg  # NaN once it has decayed.

    # A pass may be shorter than a step, so every summit near the horizon joins the grid.
    coarse_deg = clearance_deg(grid_s)
    inner_deg = coarse_deg[1:-1]
    summits_s = grid_s[1:-1][
        (inner_deg > coarse_deg[:-2]) & (inner_deg >= coarse_deg[2:]) & (inner_deg + mask_deg > -5)
    ]
    summits_s = _zeros(
        lambda at_s: clearance_deg(at_s + 0.5) - clearance_deg(at_s - 0.5),
        summits_s - _STEP_S,
        summits_s + _STEP_S,
    )
    time_s = np.sort(np.concatenate([grid_s, summits_s]))
    above_deg = clearance_deg(time_s)
    edges = np.flatnonzero(np.diff(above_deg > 0, prepend=False, append=False))
    crossings_s = _zeros(clearance_deg, time_s.take(edges - 1, mode="clip"), time_s.take(edges, mode="clip"))

    passes = []
    for (first, beyond), (rise_s, set_s) in zip(
        edges.reshape(-1, 2), crossings_s.reshape(-1, 2), strict=True
    ):
        events_s = np.array([rise_s, time_s[first + np.argmax(above_deg[first:beyond])], set_s])
        azimuths_deg, elevations_deg = look_deg(events_s)
        rise_ns, peak_ns, set_ns = (start_ns + to_ns(each) for each in events_s.tolist())
        passes.append(
            Pass(elements, rise_ns, peak_ns, set_ns, float(elevations_deg[1]), *azimuths_deg.tolist())
        )
    return passes


def _zeros(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Bisect many brackets at once."""
    if not len(low):
        return low
    starts_positive = function(low) > 0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        unchanged = (function(middle) > 0) == starts_positive
        low, high = np.where(unchanged, middle, low), np.where(unchanged, high, middle)
    return (low + high) / 2
