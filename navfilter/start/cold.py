"""From no position to one filter: the batch solver proposes places, and a filter at each weighs them."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from navfilter.core.stan import StanFilter
from navfilter.events import BaseSite, Event, StationEpoch
from navfilter.kalman.smoother_log import SmootherLog
from navfilter.models.noise import MAX_ROUGH_HZ
from navfilter.orbits.ephemeris_store import EphemerisStore
from navfilter.settings import Settings
from navfilter.start import batch, hints
from navfilter.start.doppler_batch import spans_enough
from navfilter.start.hypothesis import Hypothesis
from navfilter.states.vehicle import start_vehicle
from orbcore.arrays import Floats
from orbcore.frames import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from orbcore.messages.navigation import Candidate, Solution
from orbcore.messages.sensors import Altitude, ImuSample
from orbcore.timescale import NS_PER_S

_REVIEW_NS = 5 * NS_PER_S
_REVIEW_NS_PER_EVENT = NS_PER_S // 25  # A review may run over all the events again, so they grow rarer.
_MAX_EVENTS = 10_000  # Over an hour of satellites in view.
_MOVING_MEMORY_NS = 300 * NS_PER_S  # Older Doppler tells little of where a vehicle is now.
_GROUND_HEIGHT_M, _GROUND_HEIGHT_SIGMA_M = 300.0, 1500.0  # Where people live, if no height is given.

_KNOWN_SIGMA_M = 15e3  # From this close there is no mirror, and no need of the batch solver.
# A filter starts once the batch solver is this sure. One that cannot be run again needs a closer start.
_HANDOVER_SIGMA_M, _MOVING_HANDOVER_SIGMA_M = 100e3, 20e3
_PRIOR_WIDENING = 3.0  # Of that, so that using the same data again does not count them twice.
_MAX_REPORTED_SIGMA_M = 30e3  # Beyond this, an ellipse is a poor picture of the error.
# At L band both may be this much larger: the filter adds arrival times, and need not learn the sky first.
_L_BAND_SLACK = 3.0
_MIN_SIGMAS_TO_MIRROR = 12.0  # For a fix as wide as that.
_PROPOSAL_COST = 30.0  # The batch solver's model is rough, so only a far worse fit rules a place out.
_DECISIVE_COST = 12.0  # Odds of 160,000 to one, which leaves room for a model that is not quite right.
_MAX_COVERED_M = 300e3  # Under a high pass the two places are this close, and one ellipse can hold both.
_HOPELESS_COST = 25.0  # A later search may still bring it back.
_MAX_RERUNS = 4  # In one review.
_GROWTH = 2.0  # Of the events, after which the search is made again.
_RERUN_STRAY, _MAX_REPORTED_STRAY = 2.5, 5.0  # See Hypothesis.stray.
_SETTLED_SIGMA_M = 150.0  # From this close, linearising at each new estimate does no harm.
_SETTLED_SATELLITES, _PASS_NS = 4, 600 * NS_PER_S


class ColdStart:
    """A bank of filters, one for each hypothesis, compared by the likelihood of their innovations.

    The events are kept until the position is settled, so that each filter can run over them again. A static
    filter is linearised at one fixed place for a whole run, and run again whenever its estimate strays from
    there. That is Gauss-Newton iteration on the filter's full model, and it avoids the false confidence of
    an EKF whose first linearisations were tens of kilometres off.
    """

    def __init__(self, settings: Settings, book: EphemerisStore, tape: SmootherLog | None = None) -> None:
        self._settings, self._store, self._log = settings, book, tape
        self._events: deque[Event] = deque(maxlen=_MAX_EVENTS)
        self._hypotheses: list[Hypothesis] = []
        self._mask: dict[tuple[str, str, int], bool] = {}
        self._review_ns = self._reviews = 0
        self._unreviewed = False
        self._sessions: dict[str, int] = {}
        self._altitude: Altitude | None = None
        self._proposed_from = 0  # How many events the batch solver last saw.
        self._known_place_failed = False
        self._mirror_open = False  # There is one pass, and nothing has ruled out either side of it.
        self._mirror_untried = False  # And the only hypothesis has not been tried against its mirror.
        self._rows: batch.DopplerBatch | None = None  # Of the latest search.
        self.misplaced_bases: dict[str, BaseSite] = {}  # Those that have misled a filter before.
        self._disbelieved: set[str] = set()  # As in Levels.
        self.losses = 0  # How often the measurements have contradicted every hypothesis.
        self.fixes: list[batch.BatchFix] | None = None  # The latest from the batch solver, once it has run.

    @property
    def leader(self) -> StanFilter | None:
        """The best hypothesis's filter, unless another far from it fits about as well."""
        if not self._hypotheses or self._mirror_untried:
            return None
        best, *others = sorted(self._hypotheses, key=_cost)
        if others and others[0].stray > _MAX_REPORTED_STRAY:
            return None
        if any(np.linalg.norm(step_m) > _MAX_COVERED_M for step_m in self._steps_to_mirrors(best)):
            return None
        return best.filter if self._is_near_linear(best) else None

    @property
    def best_sigma_m(self) -> float | None:
        return min(self._hypotheses, key=_cost).horizontal_sigma_m if self._hypotheses else None

    @property
    def settled(self) -> bool:
        """Whether the leader can go on by itself."""
        if len(self._hypotheses) != 1 or self._hypotheses[0].filter.monitor.doubted:
            return False
        if self._can_rerun and not (self._is_good_enough() and self._hypotheses[0].stray < 1):
            return False
        return self.leader is not None

    def release(self) -> StanFilter:
        (only,) = self._hypotheses
        only.filter.tracker.shared_mask = None
        only.filter.estimator.release()
        return only.filter

    def process(self, event: Event) -> list[Solution]:
        self._remember(event)
        self._tell_of_mirrors()
        solutions = {id(each.filter): each.filter.process(event) for each in self._hypotheses}
        due = solutions.get(id(self.leader), []) if any(solutions.values()) else []
        if isinstance(event, StationEpoch) and not event.site and event.time_ns >= self._review_ns:
            self._review_ns = event.time_ns + max(_REVIEW_NS, _REVIEW_NS_PER_EVENT * len(self._events))
            self.review()
        return due

    def review(self) -> None:
        if not self._unreviewed:
            return
        self._unreviewed, self._reviews = False, self._reviews + 1
        self._drop_the_lost()
        # What an early, short arc left out may fit a longer one better, so the search is made again.
        grown = self._can_rerun and len(self._events) > _GROWTH * self._proposed_from
        if (grown or not self._hypotheses) and self._spans_enough():
            self._hypotheses += self._propose()
        self._prune()
        lone_m = self._hypotheses[0].position_m if len(self._hypotheses) == 1 else None
        self._hypotheses += self._missing_mirror()
        self._converge()
        self._tell_of_mirrors()
        self._mirror_untried = self._mirror_open and len(self._hypotheses) == 1
        if self._mirror_untried and lone_m is not None:
            (only,) = self._hypotheses
            self._mirror_untried = bool(np.linalg.norm(only.position_m - lone_m) > only.horizontal_sigma_m)

    def _converge(self) -> None:
        for _ in range(_MAX_RERUNS):
            tolerated = 1.0 if self._is_good_enough() else _RERUN_STRAY
            if not (self._can_rerun and any(each.stray > tolerated for each in self._hypotheses)):
                break
            self._hypotheses = [
                self._run(each.position_m, each.time_offsets_s) if each.stray > tolerated else each
                for each in self._hypotheses
            ]
            self._prune()

    def candidates(self) -> tuple[Candidate, ...]:
        """The places that still fit, likeliest first."""
        if len(self._hypotheses) < 2:
            return ()
        ranked = sorted(self._hypotheses, key=_cost)
        odds = np.exp([ranked[0].cost - each.cost for each in ranked])
        return tuple(
            Candidate(
                lat_deg=float(lat_deg),
                lon_deg=float(lon_deg),
                horizontal_sigma_m=each.horizontal_sigma_m,
                probability=float(share),
            )
            for each, share in zip(ranked, odds / odds.sum(), strict=True)
            for lat_deg, lon_deg, _ in [geodetic_from_ecef(each.position_m)]
        )

    @property
    def _can_rerun(self) -> bool:
        return self._settings.motion == "static" and len(self._events) < _MAX_EVENTS

    @property
    def _handover_sigma_m(self) -> float:
        return _HANDOVER_SIGMA_M if self._settings.motion == "static" else _MOVING_HANDOVER_SIGMA_M

    @property
    def _slack(self) -> float:
        l_band = self._rows and self._rows.frequencies_hz.max() > MAX_ROUGH_HZ
        return _L_BAND_SLACK if l_band and self._can_rerun else 1.0

    def _steps_to_mirrors(self, own: Hypothesis) -> list[Floats]:
        close = (each for each in self._hypotheses if own.lead_over(each) < _DECISIVE_COST)
        return [each.position_m - own.position_m for each in close if each is not own]

    def _tell_of_mirrors(self) -> None:
        for each in self._hypotheses:
            each.filter.mirrors_ecef_m = self._steps_to_mirrors(each)

    def _is_near_linear(self, hypothesis: Hypothesis) -> bool:
        """Whether an ellipse describes its error. A wide one does only if it is far from the ground track."""
        sigma_m, place_m = hypothesis.horizontal_sigma_m, hypothesis.position_m
        if hypothesis.stray >= _MAX_REPORTED_STRAY or not sigma_m < self._slack * _MAX_REPORTED_SIGMA_M:
            return False
        return sigma_m < _MAX_REPORTED_SIGMA_M or bool(
            self._rows
            and np.linalg.norm(self._rows.mirror(place_m) - place_m) > _MIN_SIGMAS_TO_MIRROR * sigma_m
        )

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
            if not event.site and self._sessions.setdefault(event.station, event.session) != event.session:
                self._forget_radio(event)
            if not (event.observables or event.ephemerides):
                return
            self._unreviewed = True
        self._events.append(event)
        while (
            self._settings.motion != "static" and event.time_ns - self._events[0].time_ns > _MOVING_MEMORY_NS
        ):
            self._events.popleft()

    def _forget_radio(self, epoch: StationEpoch) -> None:
        """Its clock was set anew. The hypotheses go on if another radio can carry them."""
        self._sessions[epoch.station], self._review_ns = epoch.session, 0
        others = [
            each
            for each in self._events
            if not (
                isinstance(each, StationEpoch)
                and epoch.station == (each.datum if each.site else each.station)
            )
        ]
        if not any(isinstance(each, StationEpoch) for each in others):
            self._hypotheses, others = [], []
        self._events = deque(others, maxlen=_MAX_EVENTS)

    def _drop_the_lost(self) -> None:
        """If all are lost twice, the fault is in the data, so the older half of them is given up."""
        kept = [each for each in self._hypotheses if not each.filter.monitor.lost]
        if self._hypotheses and not kept:
            self.losses, self._known_place_failed = self.losses + 1, True
            for each in self._hypotheses:
                self.misplaced_bases |= each.filter.bases.misplaced
            for _ in range(len(self._events) // 2 if self.losses > 1 else 0):
                self._events.popleft()
        self._hypotheses = kept

    def _is_good_enough(self) -> bool:
        """After several passes, the error of linearising any one of them no longer counts for much."""
        if len(self._hypotheses) != 1:
            return False
        (only,) = self._hypotheses
        span_ns = self._events[-1].time_ns - self._events[0].time_ns
        several_passes = len(only.filter.journal.satellites) >= _SETTLED_SATELLITES and span_ns > _PASS_NS
        return several_passes or only.horizontal_sigma_m < _SETTLED_SIGMA_M

    def _spans_enough(self) -> bool:
        heard = [each for epoch in self._radio_epochs() for each in epoch.observables]
        return bool(heard) and (self._known_place(self._prior()) is not None or spans_enough(heard))

    def _prior(self) -> batch.Prior:
        settings = self._settings
        height = _GROUND_HEIGHT_M, _GROUND_HEIGHT_SIGMA_M
        if settings.height_m is not None:
            height = settings.height_m, settings.height_sigma_m
        elif self._altitude:  # The filter takes the readings themselves.
            height = self._altitude.height_m, _GROUND_HEIGHT_SIGMA_M
        time_sigma_s = max(
            (each.time_prior_sigma_s for each in self._radio_epochs()), default=settings.time_sigma_s
        )
        if settings.start_geodetic is None:
            return batch.Prior(*height, time_sigma_s)
        near_m = ecef_from_geodetic(*settings.start_geodetic)
        return batch.Prior(*height, time_sigma_s, near_m, settings.start_sigma_m)

    def _known_place(self, prior: batch.Prior) -> Floats | None:
        """The user's position, if it is good enough to do without the batch solver."""
        return (
            prior.near_ecef_m
            if prior.near_sigma_m <= _KNOWN_SIGMA_M and not self._known_place_failed
            else None
        )

    def _radio_epochs(self) -> list[StationEpoch]:
        return [each for each in self._events if isinstance(each, StationEpoch) and not each.site]

    def _propose(self) -> list[Hypothesis]:
        """Those that are not yet among the hypotheses."""
        prior, self._proposed_from = self._prior(), len(self._events)
        if not self._hypotheses:
            self._mask = {}
        if (known_m := self._known_place(prior)) is not None:
            return [] if self._hypotheses else [self._run(known_m, {})]
        rows = batch.DopplerBatch.gather(self._radio_epochs(), self._store)
        if rows is None:
            return []
        self.fixes = batch.solve(rows, prior, self._settings)
        self._rows = rows
        if not self._hypotheses:
            self._mirror_open = self._can_rerun and not np.ptp(rows.passes)
        plausible = [fix for fix in self.fixes if fix.cost < self.fixes[0].cost + _PROPOSAL_COST]
        if not (
            plausible and plausible[0].fits and plausible[0].sigma_m < self._slack * self._handover_sigma_m
        ):
            return []
        return [
            self._run(fix.position_ecef_m, fix.time_offsets_s)
            for fix in plausible
            if all(
                np.linalg.norm(fix.position_ecef_m - each.position_m)
                > min(3 * fix.sigma_m, _HANDOVER_SIGMA_M)
                for each in self._hypotheses
            )
        ]

    def _missing_mirror(self) -> list[Hypothesis]:
        """Near the ground track, two hypotheses can meet on one side, and then part from the true place."""
        if not (self._mirror_open and self._rows and len(self._hypotheses) == 1):
            return []
        (only,) = self._hypotheses
        mirror_m = self._rows.mirror(only.position_m)
        if len(only.filter.journal.satellites) > 1:
            self._mirror_open = False  # This trial will settle it.
        apart = np.linalg.norm(mirror_m - only.position_m) > only.horizontal_sigma_m
        return [self._run(mirror_m, only.time_offsets_s)] if apart else []

    def _run(self, position_m: Floats, time_offsets_s: Mapping[str, float]) -> Hypothesis:
        settings, prior = self._settings, self._prior()
        lat_deg, lon_deg, height_m = geodetic_from_ecef(position_m)
        anchor_m = ecef_from_geodetic(
            lat_deg, lon_deg, height_m if settings.height_m is None else settings.height_m
        )
        known_m = self._known_place(prior)
        sigma_m = _PRIOR_WIDENING * self._handover_sigma_m if known_m is None else prior.near_sigma_m
        moving = settings.motion != "static"
        vehicle, covariance = start_vehicle(
            settings, anchor_m, sigma_m, prior.height_sigma_m, self._events[0].time_ns, moving
        )
        vehicle.anchored = not moving
        stan = StanFilter(settings, self._store, vehicle, covariance, self._log and self._log.fork())
        # The prior stays where it is, wherever the filter is linearised.
        centre_m = anchor_m if known_m is None else known_m
        stan.estimator.error[:3] = _on_tangent_plane(anchor_m, centre_m, prior.height_m)
        stan.radios.offset_guesses_s, stan.tracker.shared_mask = dict(time_offsets_s), self._mask
        stan.estimator.levels.disbelieved |= self._disbelieved
        stan.bases.misplaced |= self.misplaced_bases
        if known_m is not None:
            stan.monitor.check_start(vehicle)
        stan.silent = self._log is None  # A smoother wants the solutions that were never reported, too.
        for event in self._events:
            stan.process(event)
        stan.silent = False
        return Hypothesis(stan, review=self._reviews)

    def _weigh_hints(self) -> None:
        prior, places_m = self._prior(), np.array([each.position_m for each in self._hypotheses])
        beam_costs = hints.beam_costs(places_m, self._radio_epochs()).tolist()
        for each, beam_cost in zip(self._hypotheses, beam_costs, strict=True):
            each.prior_cost = prior.distance_cost(each.position_m) + beam_cost
            each.filter.objection = None
            if prior.near_ecef_m is not None and prior.near_sigma_m > _KNOWN_SIGMA_M:
                distance_m = float(np.linalg.norm(each.position_m - prior.near_ecef_m))
                if hints.contradicts(distance_m, prior.near_sigma_m, each.horizontal_sigma_m):
                    each.filter.objection = (
                        "the place that fits is far from the one given; are the times UTC"
                        " (if not, see --time-offset), and are --near and the elements right?"
                    )

    def _make_comparable(self) -> None:
        """Costs compare only over the same measurements, and from the same priors.

        A later run knows orbits that an earlier one had to wait for, and pays for what they let it use. And
        of two filters that find an oven to be drifting, the one that finds it later pays more.
        """
        if len(self._hypotheses) < 2 or not self._can_rerun:
            return
        if found := min(self._hypotheses, key=_cost).filter.estimator.levels.disbelieved - self._disbelieved:
            self._disbelieved |= found
            self._hypotheses = [self._run(each.position_m, each.time_offsets_s) for each in self._hypotheses]
        elif fresh := {each.measurements for each in self._hypotheses if each.review == self._reviews}:
            self._hypotheses = [
                each if each.measurements in fresh else self._run(each.position_m, each.time_offsets_s)
                for each in self._hypotheses
            ]

    def _prune(self) -> None:
        """Drop those that are far behind, and those that have come to the same place as a better one."""
        self._make_comparable()
        self._weigh_hints()
        kept: list[Hypothesis] = []
        for each in sorted(self._hypotheses, key=_cost):
            behind = kept and kept[0].lead_over(each) > _HOPELESS_COST
            hopeless = behind and (
                not self._can_rerun or max(kept[0].stray, each.stray) < _MAX_REPORTED_STRAY
            )
            twin = any(
                np.linalg.norm(each.position_m - other.position_m) < other.horizontal_sigma_m
                for other in kept
            )
            if not (hopeless or twin):
                kept.append(each)
            elif not twin:
                self._mirror_open = False
        self._hypotheses = kept


def _cost(hypothesis: Hypothesis) -> float:
    return hypothesis.cost


def _on_tangent_plane(anchor_m: Floats, point_m: Floats, height_m: float) -> Floats:
    """The step from the anchor that a linear model takes to reach a point's place at a height."""
    axes = enu_from_ecef(anchor_m)
    return np.append(axes[:2] @ (point_m - anchor_m), height_m - geodetic_from_ecef(anchor_m)[2]) @ axes
