"""Turns a scenario's constellations into orbits and carrier frequencies."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from orbcore.arrays import Floats
from orbcore.constants import EARTH_GM_M3PS2, EARTH_RADIUS_M
from orbcore.errors import InputError
from orbcore.frames import EARTH_RATE_ECEF_RADPS, ecef_from_teme, enu_from_ecef, turn_frame
from orbcore.orbcomm.signal import KNOWN_DOWNLINKS_HZ
from orbcore.orbits.elements import ORBCOMM_NAMES, Catalog, Elements, read_elements
from orbcore.signals.iridium import IRIDIUM, RING_ALERT_HZ
from orbcore.timescale import to_ns
from simulator.scenario import Constellation, ElementFile, Iridium, Orbcomm, Pass, Walker

_ORBCOMM_NUMBERS = {name: number for number, name in ORBCOMM_NAMES.items()}
_FIRST_MADE_UP_NUMBER = 900_000_001
_VELOCITY_MISMATCH_MPS = 2.0

_IRIDIUM_SHELL = Walker(IRIDIUM.elements_prefix, 777.7e3, 86.4, 6, 11, (RING_ALERT_HZ,), 3, 6 * 31.6)
_IRIDIUM_REVS_PER_DAY = (14.33, 14.36)  # In service. Spares fly lower, and are silent.
_POLAR_DEG = 85.0
_AIR_IDS = 127
_AIR_ID_STRIDE = 37  # Scatters the ids, which on the air say nothing of a satellite's place or name.


class RingAlerts(NamedTuple):
    air_id: int
    settings: Iridium


class Transmitter(NamedTuple):
    elements: Elements
    frequencies_hz: tuple[int, ...]
    broadcasts: bool
    ring_alerts: RingAlerts | None = None  # What it sends in place of a steady carrier.


def transmitters(
    constellations: tuple[Constellation, ...], start_ns: int, rover_ecef_m: Floats
) -> list[Transmitter]:
    found: dict[str, Transmitter] = {}
    for constellation in constellations:
        count_before = len(found)
        for elements in _orbits(constellation, start_ns, rover_ecef_m):
            name = elements.satellite
            if name in found:
                raise InputError(f"two satellites are named {name}; rename one or leave it out")
            number = elements.catalog_number or _ORBCOMM_NUMBERS.get(name, _FIRST_MADE_UP_NUMBER + len(found))
            numbered = replace(elements, catalog_number=number)
            if isinstance(constellation, Iridium):
                sender = RingAlerts(_next_air_id(list(found.values())), constellation)
                found[name] = Transmitter(numbered, (RING_ALERT_HZ,), False, sender)
            elif frequencies_hz := _given_hz(constellation) or KNOWN_DOWNLINKS_HZ.get(name):
                found[name] = Transmitter(numbered, frequencies_hz, constellation.broadcasts)
        if len(found) == count_before:
            raise InputError(f"no downlink is known for {name}; give its constellation frequencies_hz")
    return list(found.values())


def _given_hz(constellation: Orbcomm | ElementFile | Walker | Pass) -> tuple[int, ...]:
    return () if isinstance(constellation, Orbcomm) else tuple(map(round, constellation.frequencies_hz))


def _next_air_id(earlier: list[Transmitter]) -> int:
    count = sum(each.ring_alerts is not None for each in earlier)
    if count == _AIR_IDS:
        raise InputError(f"ring alerts can name only {_AIR_IDS} satellites; give one Iridium constellation")
    return count * _AIR_ID_STRIDE % _AIR_IDS + 1


def _orbits(constellation: Constellation, start_ns: int, rover_ecef_m: Floats) -> list[Elements]:
    match constellation:
        case Orbcomm():
            return _orbcomm(start_ns)
        case ElementFile():
            return _from_file(constellation, start_ns)
        case Walker():
            return walker_shell(constellation, start_ns)
        case Pass():
            return [_passing(constellation, start_ns, rover_ecef_m)]
        case Iridium():
            return _iridium(constellation.path, start_ns)


def _iridium(path: str | None, start_ns: int) -> list[Elements]:
    if path is None:
        shell = walker_shell(_IRIDIUM_SHELL, start_ns)
        return [
            replace(each, name=f"{_IRIDIUM_SHELL.name} {number}") for number, each in enumerate(shell, 101)
        ]
    slowest, fastest = _IRIDIUM_REVS_PER_DAY
    listed = [each for each in _from_file(ElementFile(path), start_ns) if each.inclination_deg > _POLAR_DEG]
    if in_service := [each for each in listed if slowest < each.mean_motion_revs_per_day < fastest]:
        return in_service
    raise InputError(
        f"{path} has no satellite in Iridium's orbit; give the {IRIDIUM.celestrak_group} elements"
    )


def _circular(
    name: str, epoch_ns: int, height_m: float, inclination_deg: float, node_deg: float, along_deg: float
) -> Elements:
    revs_per_day = float(np.sqrt(EARTH_GM_M3PS2 / (EARTH_RADIUS_M + height_m) ** 3) * 86_400 / (2 * np.pi))
    return Elements(
        name, 0, epoch_ns, revs_per_day, 1e-4, inclination_deg, node_deg % 360, 0.0, along_deg % 360
    )


def _orbcomm(epoch_ns: int) -> list[Elements]:
    """Satellites that share channels are a third of a turn apart in one plane, so never heard together."""
    planes = defaultdict(list)
    for name, frequencies_hz in KNOWN_DOWNLINKS_HZ.items():
        planes[frequencies_hz].append(name)
    return [
        _circular(f"ORBCOMM {name}", epoch_ns, 715e3, 47.0, 90.0 * plane, 120.0 * slot + 35.0 * plane)
        for plane, names in enumerate(planes.values())
        for slot, name in enumerate(names)
    ]


def _from_file(source: ElementFile, time_ns: int) -> list[Elements]:
    catalog = Catalog(read_elements(Path(source.path)))
    chosen = []
    for name in source.satellites:
        if (elements := catalog.find(name, time_ns)) is None:
            raise InputError(f"{source.path} has no satellite {name}; correct the name or leave it out")
        chosen.append(elements)
    # Debris and spares share names, and observables could not tell them apart.
    named = chosen or {elements.satellite: elements for elements in catalog.at(time_ns)}.values()
    flying = [elements for elements in named if _is_flying(elements, time_ns)]
    if not flying or len(flying) < len(chosen):
        raise InputError(
            f"{source.path}: SGP4 fails so far from these elements' epoch; move start nearer to it"
        )
    return flying


def _is_flying(elements: Elements, time_ns: int) -> bool:
    """Far from its epoch, SGP4 lets an orbit decay, or moves it at a speed that it does not report."""
    before, now, after = elements.states_ecef(time_ns, [-0.5, 0.0, 0.5])
    return bool(np.linalg.norm(after[:3] - before[:3] - now[3:]) < _VELOCITY_MISMATCH_MPS)


def walker_shell(shell: Walker, epoch_ns: int) -> list[Elements]:
    return [
        _circular(
            f"{shell.name}-{plane * shell.satellites_per_plane + slot + 1}",
            epoch_ns,
            shell.height_m,
            shell.inclination_deg,
            shell.node_spread_deg * plane / shell.planes,
            360 * (slot + shell.phasing * plane / shell.planes) / shell.satellites_per_plane,
        )
        for plane in range(shell.planes)
        for slot in range(shell.satellites_per_plane)
    ]


def _passing(wanted: Pass, start_ns: int, site_ecef_m: Floats) -> Elements:
    east, north, up = enu_from_ecef(site_ecef_m)
    heading, elevation = np.radians([wanted.heading_deg, wanted.elevation_deg])
    forward = np.sin(heading) * east + np.cos(heading) * north
    aside = np.cross(up, forward) * (1 if wanted.side == "left" else -1)
    line_of_sight = np.cos(elevation) * aside + np.sin(elevation) * up
    radius_m = EARTH_RADIUS_M + wanted.height_m
    position_m = site_ecef_m + _reach(site_ecef_m, line_of_sight, radius_m) * line_of_sight
    carried_mps = np.cross(EARTH_RATE_ECEF_RADPS, position_m)
    velocity_mps = carried_mps + _reach(carried_mps, forward, np.sqrt(EARTH_GM_M3PS2 / radius_m)) * forward

    epoch_ns = start_ns + to_ns(wanted.closest_s)
    equinox_ecef = ecef_from_teme(np.eye(6)[0], epoch_ns)
    position_m, velocity_mps = turn_frame(
        np.array([position_m, velocity_mps]), np.arctan2(equinox_ecef[1], equinox_ecef[0])
    )
    pole = np.cross(position_m, velocity_mps)
    pole /= np.linalg.norm(pole)
    node = np.arctan2(pole[0], -pole[1])
    to_node = np.array([np.cos(node), np.sin(node), 0.0])
    along = np.arctan2(position_m @ np.cross(pole, to_node), position_m @ to_node)
    angles_deg = np.degrees([np.arccos(pole[2]), node, along]).tolist()
    return _circular(wanted.satellite, epoch_ns, wanted.height_m, *angles_deg)


def _reach(start: Floats, direction: Floats, length: float) -> float:
    """How far to go from `start` along a unit direction for the sum to have the given length."""
    along = start @ direction
    return float(np.sqrt(along**2 + length**2 - start @ start) - along)
