"""Which of the satellites in published elements can be heard."""

import re
from collections.abc import Sequence

from orbcore.orbcomm.signal import KNOWN_DOWNLINKS_HZ
from orbcore.orbits.constellations import by_signal
from orbcore.orbits.elements import Elements
from orbcore.signals import IRIDIUM, ORBCOMM

_DEAD, _WORKING = "[-]", "[+]"  # CelesTrak's marks, which only some files have.
_IRIDIUM_REVS_PER_DAY = 14.33, 14.36  # In service. Spares wait lower down, and are silent.


def audible(satellites: Sequence[Elements]) -> list[Elements]:
    """Those of orbnav's signals that are in service. If there are none, all."""
    groups = by_signal(satellites)
    orbcomm = [each for each in groups.get(ORBCOMM, ()) if _orbcomm_in_service(each)]
    iridium = [each for each in groups.get(IRIDIUM, ()) if _iridium_in_service(each)]
    return orbcomm + iridium or list(satellites)


def _orbcomm_in_service(each: Elements) -> bool:
    """A second-generation satellite goes by its mark, or else by whether it has ever been heard."""
    if each.name.endswith((_DEAD, _WORKING)) and re.fullmatch(r"FM1\d\d", each.satellite):
        return each.name.endswith(_WORKING)
    return each.satellite in KNOWN_DOWNLINKS_HZ


def _iridium_in_service(each: Elements) -> bool:
    slowest, fastest = _IRIDIUM_REVS_PER_DAY
    return slowest < each.mean_motion_revs_per_day < fastest and not each.name.endswith((_DEAD, " DEB"))
