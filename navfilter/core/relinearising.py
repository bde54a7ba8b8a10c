"""Redefinitions of the filter's state that keep it consistent. The first of the stations is the rover."""

import numpy as np

from navfilter.core.sky import Sky
from navfilter.core.station import Station
from navfilter.kalman.estimator import Block, Estimator, Terms
from navfilter.models.path import Linear, LocalFrame, trace
from navfilter.settings import Settings
from navfilter.states.vehicle import Vehicle
from orbcore.constants import SPEED_OF_LIGHT_MPS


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
    absorb the change at the rover, and a base's ambiguities to absorb the rest of the change there. Only the
    far smaller change in range rate remains. Returns the vehicle's new surroundings.
    """
    before, pending = _phase_paths(sky, stations, locale, settings), estimator.error.copy()
    estimator.feed_back()
    locale = LocalFrame.at(vehicle.position_m)
    if not before:
        return locale
    after = _phase_paths(sky, stations, locale, settings)
    shifts_m = estimator.matrix([path.terms for path in before.values()]) @ (pending - estimator.error)
    changes = {
        key: after[key] + -1.0 * old + Linear(-shift_m, [])
        for (key, old), shift_m in zip(before.items(), shifts_m, strict=True)
    }
    rover, *bases = stations
    absorbed: list[tuple[Block, Linear]] = [
        (sky.satellites[name].clock, change)
        for (station, name), change in changes.items()
        if station is rover
    ]
    absorbed += [
        (link.ambiguity_m, changes[rover, name] + -1.0 * changes[base, name])
        for base in bases
        for (name, _), link in base.links.items()
        if link.ambiguity_m and (base, name) in changes
    ]
    for block, change in absorbed:
        block.mean[0] += change.value
    estimator.shear([(block, change.terms) for block, change in absorbed])
    return locale


def move_clock_datum(estimator: Estimator, sky: Sky, stations: list[Station]) -> None:
    """Only differences between clocks are measured, so the doubt that they share would grow for ever.

    It goes into the time offset, which is the one place where it matters.
    """
    rover = stations[0]
    clocks = [each.clock for each in stations] + [each.clock for each in sky.satellites.values()]
    changes: list[tuple[Block, Terms]] = [(clock, [(rover.clock, -np.ones(1))]) for clock in clocks]
    changes.append((rover.time_offset_s, [(rover.clock, np.ones(1) / SPEED_OF_LIGHT_MPS)]))
    estimator.shear(changes)


def _phase_paths(
    sky: Sky, stations: list[Station], locale: LocalFrame, settings: Settings
) -> dict[tuple[Station, str], Linear]:
    satellites = [each for each in sky.satellites.values() if each.orbit and each.carriers]
    paths = {}
    for station in stations if satellites else []:
        reception = station.reception(locale)
        for each in satellites:
            path = trace(reception, each, sky.ionosphere, settings)
            paths[station, each.name] = path.phase_length_m(next(iter(each.carriers)))
    return paths
