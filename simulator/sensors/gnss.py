"""A GNSS receiver's fixes and pseudoranges."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from orbcore.arrays import Floats, as_vector
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.frames import azimuth_elevation_deg, enu_from_ecef, geodetic_from_ecef
from orbcore.messages.sensors import GnssFix, GnssRange, GnssRanges
from orbcore.orbits.elements import Elements
from simulator.scenario import Effects, Gnss, Walker
from simulator.sensors.sampling import sample_times
from simulator.world.clocks import TrueClock
from simulator.world.constellations import walker_shell
from simulator.world.propagation import light_path
from simulator.world.station import Station, outside

_GPS = Walker("G", 20_182e3, 55.0, planes=6, satellites_per_plane=5, frequencies_hz=(1_575.42e6,))
_GPS_MASK_DEG = 10.0


def gnss_fixes(station: Station, gnss: Gnss, effects: Effects) -> Iterator[GnssFix]:
    random = station.seed.random("gnss fixes")
    for time_ns, time_s in sample_times(station, gnss.rate_hz):
        measured_m = random.normal(_shown_ecef_m(station, gnss, time_s), gnss.sigma_m * effects.sensor_errors)
        places = np.column_stack(geodetic_from_ecef(measured_m)).tolist()
        for index in np.flatnonzero(outside(gnss.outages_s, time_s)):
            lat_deg, lon_deg, height_m = places[index]
            yield GnssFix(
                time_ns=time_ns[index],
                lat_deg=lat_deg,
                lon_deg=lon_deg,
                height_m=height_m,
                sigma_m=gnss.sigma_m,
            )


def gnss_ranges(station: Station, gnss: Gnss, effects: Effects) -> Iterator[GnssRanges]:
    """Pseudoranges to a constellation like GPS, free of its clocks and of the atmosphere."""
    random, sigma_m = station.seed.random("gnss ranges"), gnss.pseudorange_sigma_m
    clock = TrueClock.from_settings(gnss.clock, station.duration_s, station.seed.child("gnss clock"))
    orbits = walker_shell(_GPS, station.start_ns)
    for time_ns, time_s in sample_times(station, gnss.rate_hz):
        antenna_ecef_m = _shown_ecef_m(station, gnss, time_s)
        clock_m = clock.error_s(time_s) * SPEED_OF_LIGHT_MPS * effects.receiver_clocks
        ranges: list[list[GnssRange]] = [[] for _ in time_ns]
        for number, elements in enumerate(orbits, 1):
            orbit = partial(_position_ecef_m, elements, station.start_ns)
            sender_ecef_m, line_of_sight_m = light_path(orbit, time_s, antenna_ecef_m, effects)
            measured_m = random.normal(
                np.linalg.norm(line_of_sight_m, axis=1) + clock_m, sigma_m * effects.sensor_errors
            )
            high = azimuth_elevation_deg(antenna_ecef_m, sender_ecef_m)[1] > _GPS_MASK_DEG
            for index in np.flatnonzero(high & outside(gnss.outages_s, time_s)):
                ranges[index].append(
                    GnssRange(
                        satellite=f"G{number:02d}",
                        pseudorange_m=float(measured_m[index]),
                        sigma_m=sigma_m,
                        position_m=as_vector(sender_ecef_m[index]),
                    )
                )
        for sample_ns, heard in zip(time_ns, ranges, strict=True):
            if heard:
                yield GnssRanges(time_ns=sample_ns, ranges=tuple(heard))


def _position_ecef_m(elements: Elements, start_ns: int, time_s: Floats) -> Floats:
    return elements.states_ecef(start_ns, time_s)[:, :3]


def _shown_ecef_m(station: Station, gnss: Gnss, time_s: Floats) -> Floats:
    """The antenna's position, moved by any faults."""
    position_ecef_m = station.trajectory.position_ecef_m(time_s)
    error_enu_m = np.zeros_like(position_ecef_m)
    for fault in gnss.faults:
        active = ~outside(((fault.start_s, np.inf if fault.end_s is None else fault.end_s),), time_s)
        error_enu_m[active] += (
            np.outer(time_s[active] - fault.start_s, fault.drift_enu_mps) + fault.jump_enu_m
        )
    return position_ecef_m + np.einsum("ni,nij->nj", error_enu_m, enu_from_ecef(position_ecef_m))
