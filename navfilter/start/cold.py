"""From no position to one filter: the batch solver proposes places, and a filter at each weighs them."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from navfilter.core.stan import StanFilter
from navfilter.events import ROVER, Event, StationEpoch
from navfilter.kalman.smoother_log import SmootherLog
from navfilter.orbits.ephemeris_store import EphemerisStore
from navfilter.settings import Settings
from navfilter.start import batch
from navfilter.states.vehicle import start_vehicle
from orbcore.arrays import Floats
from orbcore.frames import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from orbcore.messages.navigation import Candidate, Solution
from orbcore.messages.sensors import Altitude, ImuSample
from orbcore.timescale import NS_PER_S

_REVIEW_NS = 10 * NS_PER_S
_MAX_EVENTS = 20_000  # Half an hour of satellites in view.
_MOVING_MEMORY_NS = 300 * NS_PER_S
_GROUND_HEIGHT_M, _GROUND_HEIGHT_SIGMA_M = 300.0, 1500.0

_HANDOVER_SIGMA_M = 15e3
_RIVAL_PRIOR_SIGMA_M = 50e3  # So wide that using the same data again does not count them twice.
_RIVAL_COST = 30.0  # The batch solver's model is rough, so only a far worse fit rules a place out.
_DECISIVE_COST = 12.0  # Odds of 160,000 to one, which leaves room for a model that is not quite right.
_HOPELESS_COST = 60.0
_SETTLED_SIGMA_M = 150.0
_PASS_NS = 600 * NS_PER_S
_ORBITAL_SPEED_MPS = 7500.0


@dataclass
class _Rival:
    filter: StanFilter
    prior_cost: float

    @property
    def cost(self) -> float:
        return self.prior_cost + self.filter.estimator.cost

    @property
    def position_m(self) -> Floats:
        return self.filter.vehicle.position_m + self.filter.estimator.error[self.filter.vehicle.span][:3]

    @property
    def horizontal_sigma_m(self) -> float:
        up = self.position_m / np.linalg.norm(self.position_m)
        covariance = self.filter.estimator.covariance_of(self.filter.vehicle)[:3, :3]
        return max(float(np.trace(covariance) - up @ covariance @ up), 0.0) ** 0.5

    def has_strayed(self) -> bool:
        """Whether linearising where it does costs more than a small part of its sigma."""
        off_m = np.linalg.norm(self.position_m - self.filter.vehicle.position_m)
        rover = self.filter.rover
        off_s = self.filter.estimator.error[rover.time_offset_s.start] if rover else 0.0
        return bool(np.hypot(off_m, _ORBITAL_SPEED_MPS * off_s) > 40 * self.horizontal_sigma_m**0.5)


class ColdStart:
    """Keeps the events until the position is settled, so that each filter can run over them again.

    A static filter is linearised at one fixed place for a whole run, and run again whenever its estimate
    strays from there. That is Gauss-Newton iteration on the filter's full model, and it avoids the false
    confidence of an EKF whose first linearisations were tens of kilometres off.
    """

    def __init__(self, settings: Settings, book: EphemerisStore, tape: SmootherLog | None = None) -> None:
        self._settings, self._book, self._tape = settings, book, tape
        self._events: deque[Event] = deque(maxlen=_MAX_EVENTS)
        self._rivals: list[_Rival] = []
        self._mask: dict[tuple[str, str, int], bool] = {}
        self._review_ns = 0
        self._unreviewed = False
        self._session = 0
        self._altitude: Altitude | None = None
        self.fixes: list[batch.BatchFix] | None = None  # The latest from the batch solver, once it has run.

    @property
    def leader(self) -> StanFilter | None:
        """The best filter, if no other is a serious rival."""
        costs = [rival.cost for rival in self._rivals]
        if not costs or sum(cost < min(costs) + _DECISIVE_COST for cost in costs) > 1:
            return None
        best = self._rivals[int(np.argmin(costs))]
        return best.filter if best.horizontal_sigma_m < 2 * _HANDOVER_SIGMA_M else None

    @property
    def settled(self) -> bool:
        """Whether the leader can go on by itself."""
        if len(self._rivals) != 1:
            return False
        (rival,) = self._rivals
        # After several passes, the error of linearising any one of them no longer counts for much.
        span_ns = self._events[-1].time_ns - self._events[0].time_ns
        several_passes = len(rival.filter.journal.satellites) >= 4 and span_ns > _PASS_NS
        enough = rival.horizontal_sigma_m < _SETTLED_SIGMA_M or several_passes
        return not self._can_rerun or (enough and not rival.has_strayed())

    def release(self) -> StanFilter:
        (rival,) = self._rivals
        rival.filter.tracker.shared_mask = None
        rival.filter.estimator.release()
        return rival.filter

    def process(self, event: Event) -> list[Solution]:
        self._remember(event)
        solutions = {id(rival.filter): rival.filter.process(event) for rival in self._rivals}
        due = solutions.get(id(self.leader), [])
        if isinstance(event, StationEpoch) and event.station == ROVER and event.time_ns >= self._review_ns:
            self._review_ns = event.time_ns + _REVIEW_NS * (1 + len(self._events) // 2000)
            self.review()
        return due

    def review(self) -> None:
        if not self._unreviewed:
            return
        self._unreviewed = False
        self._rivals = [rival for rival in self._rivals if not rival.filter.monitor.lost]
        if not self._rivals:
            self._mask = {}
            self._rivals = self._propose()
        self._prune()
        for _ in range(4):
            if not (self._can_rerun and any(rival.has_strayed() for rival in self._rivals)):
                break
            self._rivals = [
                self._run(rival.position_m, rival.filter.time_offset_s) if rival.has_strayed() else rival
                for rival in self._rivals
            ]
            self._prune()

    def candidates(self) -> tuple[Candidate, ...]:
        """The places that still fit, likeliest first."""
        places = [(rival.cost, rival.position_m, rival.horizontal_sigma_m) for rival in self._rivals]
        if len(places) < 2:
            return ()
        places.sort(key=lambda place: place[0])
        odds = np.exp([places[0][0] - cost for cost, _, _ in places])
        return tuple(
            Candidate(
                lat_deg=float(lat_deg),
                lon_deg=float(lon_deg),
                horizontal_sigma_m=sigma_m,
                probability=float(share),
            )
            for (_, position_m, sigma_m), share in zip(places, odds / odds.sum(), strict=True)
            for lat_deg, lon_deg, _ in [geodetic_from_ecef(position_m)]
        )

    @property
    def _can_rerun(self) -> bool:
        return self._settings.motion == "static" and len(self._events) < _MAX_EVENTS

    def _remember(self, event: Event) -> None:
        if isinstance(event, ImuSample):
            return
        if isinstance(event, Altitude):
            # A second apart is often enough, and leaves the room to the satellites.
            if not self._unreviewed or (self._altitude and event.time_ns - self._altitude.time_ns < NS_PER_S):
                self._altitude = self._altitude or event
                return
            self._altitude = event
        elif isinstance(event, StationEpoch):
            if event.station == ROVER and event.session != self._session:
                self._session, self._rivals, self._review_ns = event.session, [], 0
                self._events.clear()
            if not (event.observables or event.ephemerides):
                return
            self._unreviewed = True
        self._events.append(event)
        while (
            self._settings.motion != "static" and event.time_ns - self._events[0].time_ns > _MOVING_MEMORY_NS
        ):
            self._events.popleft()

    def _prior(self) -> batch.Prior:
        settings = self._settings
        height = _GROUND_HEIGHT_M, _GROUND_HEIGHT_SIGMA_M
        if settings.height_m is not None:
            height = settings.height_m, settings.height_sigma_m
        elif self._altitude:
            height = (
                self._altitude.height_m,
                _GROUND_HEIGHT_SIGMA_M,
            )  # The filter takes the readings themselves.
        time_sigma_s = next((epoch.time_sigma_s for epoch in self._rover_epochs()), settings.time_sigma_s)
        if settings.start_geodetic is None:
            return batch.Prior(*height, time_sigma_s)
        return batch.Prior(
            *height, time_sigma_s, ecef_from_geodetic(*settings.start_geodetic), settings.start_sigma_m
        )

    def _rover_epochs(self) -> list[StationEpoch]:
        return [each for each in self._events if isinstance(each, StationEpoch) and each.station == ROVER]

    def _propose(self) -> list[_Rival]:
        prior = self._prior()
        if (known_m := _known_place(prior)) is not None:
            return [self._run(known_m, 0.0)]
        rows = batch.DopplerBatch.gather(self._rover_epochs(), self._book)
        if rows is None:
            return []
        self.fixes = batch.solve(rows, prior, self._settings)
        plausible = [fix for fix in self.fixes if fix.cost < self.fixes[0].cost + _RIVAL_COST]
        if not (
            plausible and plausible[0].fits and all(fix.sigma_m < _HANDOVER_SIGMA_M for fix in plausible)
        ):
            return []
        return [self._run(fix.position_ecef_m, fix.time_offset_s) for fix in plausible]

    def _run(self, position_m: Floats, time_offset_s: float) -> _Rival:
        settings, prior = self._settings, self._prior()
        lat_deg, lon_deg, height_m = geodetic_from_ecef(position_m)
        anchor_m = ecef_from_geodetic(
            lat_deg, lon_deg, height_m if settings.height_m is None else settings.height_m
        )
        known_m = _known_place(prior)
        sigma_m = _RIVAL_PRIOR_SIGMA_M if known_m is None else prior.near_sigma_m
        moving = settings.motion != "static"
        vehicle, covariance = start_vehicle(
            settings, anchor_m, sigma_m, prior.height_sigma_m, self._events[0].time_ns, moving
        )
        vehicle.anchored = not moving
        stan = StanFilter(settings, self._book, vehicle, covariance, self._tape and self._tape.fork())
        # The prior stays where it is, wherever the filter is linearised.
        centre_m = anchor_m if known_m is None else known_m
        stan.estimator.error[:3] = _on_tangent_plane(anchor_m, centre_m, prior.height_m)
        stan.time_offset_guess_s, stan.tracker.shared_mask = time_offset_s, self._mask
        for event in self._events:
            stan.process(event)
        return _Rival(stan, prior.distance_cost(anchor_m) if known_m is None else 0.0)

    def _prune(self) -> None:
        """Drop those that are far behind, and those that have come to the same place as a better one."""
        kept: list[_Rival] = []
        for rival in sorted(self._rivals, key=lambda rival: rival.cost):
            hopeless = (
                kept
                and rival.cost > kept[0].cost + _HOPELESS_COST
                and not kept[0].has_strayed()
                and not rival.has_strayed()
            )
            twin = any(
                np.linalg.norm(rival.position_m - other.position_m) < other.horizontal_sigma_m
                for other in kept
            )
            if not (hopeless or twin):
                kept.append(rival)
        self._rivals = kept


def _on_tangent_plane(anchor_m: Floats, point_m: Floats, height_m: float) -> Floats:
    """The step from the anchor that a linear model takes to reach a point's place at a height."""
    axes = enu_from_ecef(anchor_m)
    return np.append(axes[:2] @ (point_m - anchor_m), height_m - geodetic_from_ecef(anchor_m)[2]) @ axes


def _known_place(prior: batch.Prior) -> Floats | None:
    """The user's position, if it is good enough to do without the batch solver."""
    return prior.near_ecef_m if prior.near_sigma_m <= _HANDOVER_SIGMA_M else None
