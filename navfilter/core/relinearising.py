"""Redefinitions of the filter's state that keep it consistent. The stations list radios first."""

import numpy as np

from navfilter.core.sky import Sky
from navfilter.core.stations.station import Station
from navfilter.kalman.estimator import Block, Estimator, Terms
from navfilter.models.path import Linear, LocalFrame, trace
from navfilter.settings import Settings
from navfilter.states.vehicle import Vehicle
from orbcore.constants import SPEED_OF_LIGHT_MPS

_ONE = np.ones(1)


def feed_back(
    estimator: Estimator,
    sky: Sky,
    stations: list[Station],
    vehicle: Vehicle,
    locale: LocalFrame,
    settings: Settings,
) -> LocalFrame:
    """Move the estimated errors into the nominal values, leaving each predicted phase as it was.

    Linearising about a point that is a kilometre away changes a range by metres, which the carrier phase
    would take for information. The satellite's clock bias, whose value is arbitrary anyway, is redefined to
    absorb the change at the first station that hears it, and the others' ambiguities to absorb the rest of
    the change at each. Only the far smaller change in range rate remains. Returns the new local frame.
    """
    for station in stations:
        station.forget_links(estimator, sky.satellites)
    before, pending = _phase_paths(sky, stations, locale, settings), estimator.error.copy()
    estimator.feed_back()
    locale = locale.following(vehicle.position_m)
    if not before:
        return locale
    after = _phase_paths(sky, stations, locale, settings)
    old, new = (estimator.matrix([path.terms for path in paths.values()]) for paths in (before, after))
    values_m = np.array([after[key].value - path.value for key, path in before.items()])
    # Each row is a change of the prediction: its value, then how it depends on the errors.
    changes = np.column_stack([values_m - old @ (pending - estimator.error), new - old])
    first: dict[str, np.ndarray] = {}
    absorbed: list[tuple[Block, np.ndarray]] = []
    for (station, name), change in zip(before, changes, strict=True):
        if name not in first:
            first[name] = change
            absorbed.append((sky.satellites[name].clock, change))
            continue
        arcs = (link.ambiguity_m for link in station.links.values() if link.satellite.name == name)
        absorbed += [(ambiguity_m, first[name] - change) for ambiguity_m in arcs if ambiguity_m]
    for block, change in absorbed:
        block.mean[0] += change[0]
    estimator.shear_by([block for block, _ in absorbed], np.array([change[1:] for _, change in absorbed]))
    return locale


def move_clock_datum(estimator: Estimator, sky: Sky, stations: list[Station]) -> None:
    """Only differences between clocks are measured, so the uncertainty that they share would grow for ever.

    It goes into the time offsets, which are the one place where it matters. Stations that share no satellite
    share no datum. A frame grid keeps its own time, and its offset stands in for its satellites' clocks.
    """
    changes: list[tuple[Block, Terms]] = []
    for group in _sharing_clocks(stations):
        datum = group[0].clock
        heard = {name for station in group for name, _ in station.links} & sky.satellites.keys()
        clocks = [each.clock for name, each in sky.satellites.items() if name in heard and not each.on_grid]
        changes += [(clock, [(datum, -_ONE)]) for clock in (*(each.clock for each in group), *clocks)]
        for radio in (each for each in group if not each.is_base):
            changes.append((radio.time_offset_s, [(datum, _ONE / SPEED_OF_LIGHT_MPS)]))
            if radio.grid.frame_bias_m:
                changes.append((radio.grid.frame_bias_m, [(datum, _ONE)]))
    estimator.shear(changes)


def _sharing_clocks(stations: list[Station]) -> list[list[Station]]:
    """The groups of stations that a time offset or a satellite's free clock ties together."""
    groups: list[tuple[set[object], list[Station]]] = []
    for station in stations:
        ties: set[object] = {link.satellite.name for link in station.links.values() if not link.grid}
        ties.add(station.datum)
        joined = [group for group in groups if group[0] & ties]
        groups = [group for group in groups if not group[0] & ties]
        members = [member for _, members in joined for member in members]
        groups.append((ties.union(*(tied for tied, _ in joined)), [*members, station]))
    return [members for _, members in groups]


def _phase_paths(
    sky: Sky, stations: list[Station], frame: LocalFrame, settings: Settings
) -> dict[tuple[Station, str], Linear]:
    paths = {}
    for station in stations:
        arcs = {
            name: hz
            for (name, hz), link in station.links.items()
            if link.ambiguity_m and link.satellite.orbit
        }
        if arcs:
            reception = station.reception(frame)
            for name, frequency_hz in arcs.items():
                path = trace(reception, sky.satellites[name], sky.ionosphere, settings)
                paths[station, name] = path.phase_length_m(frequency_hz)
    return paths
