"""The measurements of one epoch, and the noise and the faults that they share."""

from dataclasses import dataclass

import numpy as np

from navfilter.core.stations.station import CarrierTrack, Station
from navfilter.kalman.estimator import Measurement
from navfilter.kalman.levels import LearntNoise, Level
from navfilter.models import noise as sources
from navfilter.models.noise import NoiseModel
from navfilter.models.path import Path
from navfilter.settings import Kind
from orbcore.arrays import Bools, Floats
from orbcore.messages.receiver import EPOCH_INTERVAL_NS, Observable
from orbcore.timescale import NS_PER_S

_STATED_SHARE = 0.01  # Of a stated variance, what stays when its size is learnt.


@dataclass(slots=True)
class Heard:
    observable: Observable
    link: CarrierTrack
    path: Path


@dataclass(slots=True)
class Row:
    kind: Kind
    heard: Heard
    measurement: Measurement
    innovation: float = 0.0
    accepted: bool = False


def fault_groups(rows: list[Row]) -> Bools | None:
    """A fault in the receiver strikes all rows of a kind, and one in a satellite all of its own."""
    groups: dict[object, list[int]] = {}
    for index, row in enumerate(rows):
        for key in (row.kind, (row.kind, row.heard.link.satellite.name)):
            groups.setdefault(key, []).append(index)
    several = [members for members in groups.values() if len(members) > 1]
    marks = np.zeros((len(several), len(rows)), bool)
    for mark, members in zip(marks, several, strict=True):
        mark[members] = True
    return marks if several else None


def correlated_noise(
    station: Station, rows: list[Row], model: NoiseModel
) -> tuple[Floats | None, LearntNoise]:
    """The covariance that the rows have besides their own variances: what is fixed, and what is learnt.

    Scintillation is the same on all of a satellite's carriers, and multipath is not. The clocks' white
    frequency noise is no state, so Doppler sees it as noise that the carriers share. Where a stated sigma
    is all there is to go by, its size is learnt too, and moves from the row's variance to a level.
    """
    satellites = np.array([id(row.heard.link.satellite) for row in rows])
    same_satellite = np.equal.outer(satellites, satellites)
    is_phase, is_doppler = (np.array([row.kind == kind for row in rows]) for kind in ("phase", "doppler"))
    fixed = None
    if is_doppler.any():
        own_m2ps = np.array([row.heard.link.satellite.clock.oscillator.bias_psd_m2ps for row in rows])
        psds_m2ps = station.clock.oscillator.bias_psd_m2ps + own_m2ps * same_satellite
        fixed = np.outer(is_doppler, is_doppler) * psds_m2ps * (NS_PER_S / EPOCH_INTERVAL_NS)
    if not model.learns:
        return fixed, []

    learnt: list[tuple[Level | None, Floats]] = []
    tracked = np.array([row.heard.observable.phase_cycles is not None for row in rows])
    for chosen, size in (
        (is_phase, sources.scintillation_m),
        (is_doppler & tracked, sources.scintillation_mps),
    ):
        if chosen.any():
            sizes = chosen * [size(row.heard.observable) for row in rows]
            learnt.append((model.level(sources.SCINTILLATION), np.outer(sizes, sizes) * same_satellite))
    if is_phase.any():
        learnt.append((model.level(sources.MULTIPATH), np.diag(is_phase.astype(float))))
    is_arrival = np.array([row.kind == "pseudorange" and row.heard.link.grid is not None for row in rows])
    for chosen, source in ((is_doppler & ~tracked, sources.DOPPLER), (is_arrival, sources.ARRIVAL_TIME)):
        if chosen.any():
            stated = chosen * [row.measurement.variance for row in rows]
            learnt.append((model.level(source, station.name), np.diag(stated)))
            for row in (row for row, its in zip(rows, chosen, strict=True) if its):
                row.measurement.variance *= _STATED_SHARE
    return fixed, [(level, covariance) for level, covariance in learnt if level]


def white_phase_variance(observable: Observable, model: NoiseModel) -> float:
    """What `correlated_noise` adds to one phase, at the present levels."""
    scintillation, multipath = model.level(sources.SCINTILLATION), model.level(sources.MULTIPATH)
    if not (scintillation and multipath):
        return 0.0
    return scintillation.variance * sources.scintillation_m(observable) ** 2 + multipath.variance
