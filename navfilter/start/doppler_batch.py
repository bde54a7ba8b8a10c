"""A sample of the Doppler heard so far, with the satellites' states, for the batch solver."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from navfilter.events import StationEpoch
from navfilter.models.noise import MAX_ROUGH_HZ
from navfilter.orbits.ephemeris_store import EphemerisStore, Timing
from orbcore.arrays import Bools, Floats
from orbcore.constants import EARTH_J2, SPEED_OF_LIGHT_MPS
from orbcore.messages.receiver import Observable
from orbcore.orbits import dynamics
from orbcore.timescale import NS_PER_S

MIN_ROWS = 8  # There are five unknowns, and some rows may be wild.
_MAX_ROWS, _MIN_ROWS_A_PASS, _MAX_PASSES = 100, 4, 40  # The solver's cost is the cube of the rows.
_PASS_GAP_S = 300.0
_MAX_DRIFT = 60e-6
# A short arc fits many places, and cannot yet show how rough the sky is. The search waits until the
# satellites' arcs add up to the first of these and one reaches the second. At L band the second is enough.
_MIN_TOTAL_ARC_NS, _MIN_ARC_NS = 50 * NS_PER_S, 20 * NS_PER_S


class _Row(NamedTuple):
    """As DopplerBatch has them."""

    time_s: float
    rate_mps: float
    sigma_mps: float
    frequency_hz: int
    state: Floats
    pass_number: int
    along_sigma_s: float
    timed: bool


class _Sample(NamedTuple):
    epoch: StationEpoch
    observable: Observable


@dataclass(frozen=True)
class DopplerBatch:
    """Range rates, each with its satellite's state at its time tag."""

    times_s: Floats  # Since the receiver's clock was set.
    rates_mps: Floats
    sigmas_mps: Floats
    frequencies_hz: Floats
    states: Floats
    passes: Floats  # A number for each pass of each satellite.
    along_sigmas_s: Floats  # The orbit's error along track, as a time.
    timed: Bools  # Whether the state depends on the receiver's clock.
    stations: tuple[str, ...] = ()  # Each row's, if not all are the first radio's.

    def mirror(self, position_ecef_m: Floats) -> Floats:
        """Its image across the ground track of the satellite that came nearest."""
        nearest = self.states[np.argmin(np.linalg.norm(self.states[:, :3] - position_ecef_m, axis=1))]
        normal = np.cross(nearest[:3], nearest[3:])
        return position_ecef_m - 2 * (position_ecef_m @ normal) / (normal @ normal) * normal

    @classmethod
    def gather(cls, epochs: Iterable[StationEpoch], book: EphemerisStore) -> "DopplerBatch | None":
        """An even sample of the observables whose satellites have an orbit, or None if they are too few."""
        rows, stations = [], []
        passes = _passes(epochs)
        for number, flown in enumerate(passes):
            epoch, first = flown[0]
            name, middle_ns = str(first.satellite), flown[len(flown) // 2].observable.time_ns
            drifted_s = _MAX_DRIFT * (middle_ns - epoch.session_start_ns) / NS_PER_S
            prior = book.prior(
                name, middle_ns, Timing(epoch.station, 0, epoch.time_prior_sigma_s + drifted_s)
            )
            # Each pass has its share of the rows, so that sparse bursts are not lost among carriers.
            count = min(len(flown), max(_MAX_ROWS // len(passes), _MIN_ROWS_A_PASS))
            for epoch, each in (flown[round(pick)] for pick in np.linspace(0, len(flown) - 1, count)):
                if name in epoch.states:
                    state, along_sigma_s = np.array(epoch.states[name]), 0.0
                elif prior:
                    state = dynamics.propagate(prior.state, (each.time_ns - middle_ns) / NS_PER_S, EARTH_J2)
                    along_sigma_s = prior.sigma_rac_m[1] / np.linalg.norm(state[3:])
                else:
                    continue
                wavelength_m = SPEED_OF_LIGHT_MPS / each.frequency_hz
                row = _Row(
                    time_s=(each.time_ns - epoch.session_start_ns) / NS_PER_S,
                    rate_mps=-wavelength_m * each.doppler_hz,
                    sigma_mps=wavelength_m * each.doppler_sigma_hz,
                    frequency_hz=each.frequency_hz,
                    state=state,
                    pass_number=number,
                    along_sigma_s=along_sigma_s,
                    timed=name not in epoch.states,
                )
                rows.append(row)
                stations.append(epoch.station)
        if len(rows) < MIN_ROWS:
            return None
        return replace(cls(*map(np.array, zip(*rows, strict=True))), stations=tuple(stations))  # type: ignore[arg-type]


def spans_enough(heard: Iterable[Observable]) -> bool:
    """Whether a search is worth making."""
    l_band_ns: list[int] = []
    vhf_ns: dict[str, list[int]] = defaultdict(list)
    for each in heard:
        if each.satellite:
            (l_band_ns if each.frequency_hz > MAX_ROUGH_HZ else vhf_ns[each.satellite]).append(each.time_ns)
    if l_band_ns and l_band_ns[-1] - l_band_ns[0] >= _MIN_ARC_NS:
        return True
    arcs_ns = [times_ns[-1] - times_ns[0] for times_ns in vhf_ns.values()]
    return sum(arcs_ns) >= _MIN_TOTAL_ARC_NS and max(arcs_ns) >= _MIN_ARC_NS


def _passes(epochs: Iterable[StationEpoch]) -> list[list[_Sample]]:
    """The latest passes, each of one satellite as one radio heard it."""
    passes: list[list[_Sample]] = []
    current: dict[tuple[str, str], list[_Sample]] = {}
    for epoch in epochs:
        for each in epoch.observables:
            if each.satellite:
                flown = current.get((epoch.station, each.satellite))
                if not flown or each.time_ns - flown[-1].observable.time_ns > _PASS_GAP_S * NS_PER_S:
                    passes.append(flown := [])
                    current[epoch.station, each.satellite] = flown
                flown.append(_Sample(epoch, each))
    return passes[-_MAX_PASSES:]
