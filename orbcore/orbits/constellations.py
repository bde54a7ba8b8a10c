"""Which signal a satellite in published elements belongs to."""

from collections.abc import Iterable

from orbcore.orbits.elements import ORBCOMM_NAMES, Elements
from orbcore.signals import ORBCOMM, SIGNALS, Signal


def signal_of(elements: Elements) -> Signal | None:
    if elements.catalog_number in ORBCOMM_NAMES or elements.satellite.startswith(ORBCOMM.satellite_prefix):
        return ORBCOMM
    name = elements.name.upper()
    return next((signal for signal in SIGNALS.values() if name.startswith(signal.elements_prefix)), None)


def by_signal(satellites: Iterable[Elements]) -> dict[Signal | None, list[Elements]]:
    """In the order of SIGNALS, and then other constellations under None. No list is empty."""
    groups: dict[Signal | None, list[Elements]] = {signal: [] for signal in (*SIGNALS.values(), None)}
    for each in satellites:
        groups[signal_of(each)].append(each)
    return {signal: group for signal, group in groups.items() if group}
