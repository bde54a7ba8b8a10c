"""Single differences: the rover's phase, less the base's at the moment when it heard the same frames."""

from bisect import bisect
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from navfilter.events import StationEpoch
from navfilter.inputs.intake import Intake
from orbcore.arrays import Floats
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.receiver import Ephemeris, Epoch, Observable, StreamInfo
from orbcore.timescale import NS_PER_S, to_ns

_NODES = 4  # A cubic through epochs a second apart follows a zenith pass to a millimetre.
_REACH_NS = 3 * NS_PER_S
_EPHEMERIS_PATIENCE_NS = 20 * NS_PER_S
_PHASE_FLOOR_CYCLES = 0.0015  # No antenna or front end is steadier than this, however strong the signal.


class Lock(NamedTuple):
    """It stays the same while neither receiver reports a break in a carrier's phase."""

    satellite: str
    frequency_hz: int
    rover_arc: int
    base_arc: int


class SingleDifference(NamedTuple):
    lock: Lock
    phase_cycles: float
    variance_cycles2: float
    step_cycles: float  # Of its ambiguity.
    rover_doppler_hz: float


@dataclass(frozen=True)
class PairedEpoch:
    time_ns: int  # On the rover's clock.
    time_sigma_s: float  # Of that clock, at the start of its session.
    elapsed_s: float  # Since then.
    sessions: tuple[int, int]
    differences: list[SingleDifference]
    frame_shares: dict[str, float]  # Each satellite's weight in aligning the clocks.
    alignment_sigma_s: float
    unseen_s: float  # Interpolation misses as much of a satellite clock's random walk as gathers in this.
    ephemerides: list[Ephemeris]  # Confirmed at either end since the pair before.


class _Carrier(NamedTuple):
    lock: Lock
    rover: Observable
    base: list[Observable]  # At each node.


class Pairer:
    """Pairs the two receivers once a second. It holds only a few seconds of either."""

    def __init__(self, intake: Intake, base: Iterable[BaseEpoch]) -> None:
        self._intake = intake
        self._base = (epoch for message in base for epoch in intake.base(message))
        self._newest: StationEpoch | None = None
        self._recent: deque[StationEpoch] = deque()
        self._ephemerides: deque[Ephemeris] = deque(maxlen=1000)
        self.shared_a_carrier = False

    def pair(self, rover: Iterable[StreamInfo | Epoch]) -> Iterator[PairedEpoch]:
        for epoch in self._checked(epoch for message in rover for epoch in self._intake.rover(message)):
            self._read_base_around(epoch.time_ns)
            if paired := self._align(epoch):
                self._ephemerides.clear()
                yield paired

    def _checked(self, epochs: Iterable[StationEpoch]) -> Iterator[StationEpoch]:
        """Each waits for an ephemeris to bear out its time, or a wrong one would use up the base's log."""
        waiting: list[StationEpoch] = []
        for epoch in epochs:
            self._ephemerides += epoch.ephemerides
            if waiting and waiting[0].session != epoch.session:
                waiting = []
            if epoch.observables and epoch.time_ns % NS_PER_S == 0:
                waiting.append(epoch)
            if waiting and (epoch.ephemerides or epoch.time_ns - waiting[0].time_ns > _EPHEMERIS_PATIENCE_NS):
                yield from waiting
                waiting = []
        yield from waiting

    def _read_base_around(self, time_ns: int) -> None:
        while self._newest is None or _rover_tag_ns(self._newest) < time_ns + _REACH_NS:
            if (epoch := next(self._base, None)) is None:
                return
            if self._newest and self._newest.session != epoch.session:
                self._recent.clear()
            self._newest = epoch
            self._ephemerides += epoch.ephemerides
            if epoch.observables:
                self._recent.append(epoch)
            while self._recent and _rover_tag_ns(self._recent[0]) < time_ns - _REACH_NS:
                self._recent.popleft()

    def _align(self, rover: StationEpoch) -> PairedEpoch | None:
        """The ephemerides gave the second. Within it, find where the base heard what the rover is hearing."""
        if not self._recent:
            return None
        ahead_s, epochs = self._recent[-1].ahead_of_rover_s, list(self._recent)
        tags_s = [(each.time_ns - rover.time_ns) / NS_PER_S for each in epochs]
        for _ in range(3):  # Each round divides the error by 10,000.
            first = bisect(tags_s, ahead_s) - _NODES // 2
            if not 0 <= first <= len(epochs) - _NODES:
                return None
            nodes_s = np.array(tags_s[first : first + _NODES])
            carriers = _shared(rover, epochs[first : first + _NODES])
            self.shared_a_carrier |= bool(carriers)
            framed = [each for each in carriers if all(map(_has_frames, [each.rover, *each.base]))]
            if not framed:
                return None
            residuals_s, variances_s2 = _frame_residuals_s(framed, _lagrange(nodes_s, ahead_s), ahead_s)
            ahead_s += float(np.average(residuals_s, weights=1 / variances_s2))

        variance_s2, weights = 1 / np.sum(1 / variances_s2), _lagrange(nodes_s, ahead_s)
        shares = dict.fromkeys((each.lock.satellite for each in framed), 0.0)
        for each, share in zip(framed, variance_s2 / variances_s2, strict=True):
            shares[each.lock.satellite] += share
        before_s, after_s = np.abs(nodes_s[1:3] - ahead_s)
        return PairedEpoch(
            time_ns=rover.time_ns,
            time_sigma_s=rover.time_sigma_s,
            elapsed_s=(rover.time_ns - rover.session_start_ns) / NS_PER_S,
            sessions=(rover.session, epochs[0].session),
            differences=[_difference(each, weights) for each in carriers],
            frame_shares=shares,
            alignment_sigma_s=float(variance_s2**0.5),
            unseen_s=float(before_s * after_s / (before_s + after_s)),
            ephemerides=list(self._ephemerides),
        )


def _rover_tag_ns(base: StationEpoch) -> int:
    return base.time_ns - to_ns(base.ahead_of_rover_s)


def _has_frames(observable: Observable) -> bool:
    return observable.pseudorange_m is not None and bool(observable.pseudorange_sigma_m)


def _phases(epoch: StationEpoch) -> dict[tuple[str, int], Observable]:
    return {
        (each.satellite, each.frequency_hz): each
        for each in epoch.observables
        if each.satellite and each.phase_cycles is not None and each.phase_sigma_cycles is not None
    }


def _shared(rover: StationEpoch, nodes: list[StationEpoch]) -> list[_Carrier]:
    """The rover's carriers that the base holds in one arc through all the nodes."""
    at_nodes, carriers = [_phases(each) for each in nodes], []
    for key, observable in _phases(rover).items():
        base = [each[key] for each in at_nodes if key in each]
        if len(base) == _NODES and len({each.arc for each in base}) == 1:
            carriers.append(_Carrier(Lock(*key, observable.arc, base[0].arc), observable, base))
    return carriers


def _lagrange(nodes_s: Floats, at_s: float) -> Floats:
    """The weights of the nodes in the polynomial through them."""
    return np.linalg.solve(np.vander(nodes_s - at_s, increasing=True).T, np.eye(_NODES)[0])


def _frame_residuals_s(carriers: list[_Carrier], weights: Floats, ahead_s: float) -> tuple[Floats, Floats]:
    """By how much the base's clock is further ahead, according to each carrier, and the variance of that."""
    rows = [(each.rover, *each.base) for each in carriers]
    delays_s = np.array([[each.pseudorange_m for each in row] for row in rows]) / SPEED_OF_LIGHT_MPS
    sigmas_s = np.array([[each.pseudorange_sigma_m for each in row[:2]] for row in rows]) / SPEED_OF_LIGHT_MPS
    residuals_s = (delays_s[:, 1:] - delays_s[:, :1] - ahead_s + 0.5) % 1 - 0.5
    return residuals_s @ weights, np.sum(sigmas_s**2, axis=1)


def _difference(carrier: _Carrier, weights: Floats) -> SingleDifference:
    lock, rover, base = carrier
    phases, sigmas = np.array([(each.phase_cycles, each.phase_sigma_cycles) for each in (rover, *base)]).T
    return SingleDifference(
        lock,
        float((phases[0] - phases[1:]) @ weights),
        float(sigmas[0] ** 2 + sigmas[1:] ** 2 @ weights**2 + 2 * _PHASE_FLOOR_CYCLES**2),
        min(rover.ambiguity_cycles, base[0].ambiguity_cycles),
        rover.doppler_hz,
    )
