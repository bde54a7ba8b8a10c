"""What each signal offers at a site: its windows, and the fix to expect from each."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from orbcore.arrays import Floats
from orbcore.orbits.constellations import signal_of
from orbcore.orbits.elements import Elements
from orbcore.signals import IRIDIUM
from orbcore.timescale import NS_PER_S, to_ns
from planner.accuracy import Equipment, horizontal_sigma_m
from planner.passes import Window, find_passes, find_windows

LISTENING_TIMES_S = 120, 600, 3600
_SWITCH_ONS = 7  # Spread over the span, for a median.


@dataclass(frozen=True)
class Outlook:
    """Sigmas are horizontal, one for each window."""

    windows: list[Window]  # Of Orbcomm, and of any other satellites with continuous carriers.
    sigmas_m: list[float]
    with_iridium_m: list[float] = field(default_factory=list)  # Were a second radio to listen meanwhile.
    iridium_windows: list[Window] = field(default_factory=list)
    iridium_sigmas_m: list[float] = field(default_factory=list)
    iridium_after_m: dict[int, float] = field(default_factory=dict)  # The median, by seconds of listening.


def outlook(
    satellites: Sequence[Elements],
    site_ecef_m: Floats,
    start_ns: int,
    duration_s: float,
    mask_deg: float,
    equipment: Equipment,
) -> Outlook:
    def sigmas_m(windows: Sequence[Window]) -> list[float]:
        return [horizontal_sigma_m(window, site_ecef_m, equipment) for window in windows]

    iridium = [each for each in satellites if signal_of(each) is IRIDIUM]
    carriers = [each for each in satellites if signal_of(each) is not IRIDIUM]
    windows = find_windows(carriers, site_ecef_m, start_ns, duration_s, mask_deg)
    if not (iridium_windows := find_windows(iridium, site_ecef_m, start_ns, duration_s, mask_deg)):
        return Outlook(windows, sigmas_m(windows))

    longest_s = max(LISTENING_TIMES_S)
    passes = find_passes(
        iridium, site_ecef_m, start_ns - to_ns(longest_s), duration_s + 2 * longest_s, mask_deg
    )
    joint = [Window.among([*each.passes, *passes], each.start_ns, each.end_ns) for each in windows]
    switch_ons_ns = [start_ns + to_ns(s) for s in np.linspace(0, duration_s, _SWITCH_ONS, endpoint=False)]
    after_m = {
        seconds: median(sigmas_m([Window.among(passes, ns, ns + seconds * NS_PER_S) for ns in switch_ons_ns]))
        for seconds in LISTENING_TIMES_S
    }
    return Outlook(
        windows, sigmas_m(windows), sigmas_m(joint), iridium_windows, sigmas_m(iridium_windows), after_m
    )
