"""The life of a solution: from a cold start, through the running filter, to a fresh start if it is lost."""

import msgspec

from navfilter.core.integrity.gnss_guard import GnssGuard
from navfilter.core.solution import diagnostics_of
from navfilter.core.stan import StanFilter
from navfilter.events import Event, StationEpoch
from navfilter.journal import Journal
from navfilter.kalman.smoother_log import SmootherLog
from navfilter.models.gnss import as_fix
from navfilter.orbits.ephemeris_store import EphemerisStore
from navfilter.settings import Settings
from navfilter.start.aligner import Aligner
from navfilter.start.cold import ColdStart
from navfilter.states.inertial import Inertial
from navfilter.states.vehicle import start_vehicle
from orbcore.arrays import Vector
from orbcore.frames import ecef_from_geodetic
from orbcore.messages.navigation import Diagnostics, Solution
from orbcore.messages.sensors import GnssFix, GnssRanges, ImuSample
from orbcore.timescale import NS_PER_S

Report = Solution | Diagnostics

_WARM_SIGMA_M = 300.0  # From this close, the filter needs no help to start.
_FIRST_FIX_SLACK = 30.0  # The first GNSS fix goes on to be an update, so as a prior it counts for nothing.
_LOST_POSITION_M = 30e3  # Further than this the models are too far from linear to find their way back.
_RADIO_SILENCE_NS = 10 * NS_PER_S
_TIME_REVERSAL_NS = 10 * NS_PER_S


class Navigator:
    """Takes events in time order. A deep copy is an independent navigator."""

    def __init__(self, settings: Settings, book: EphemerisStore, tape: SmootherLog | None = None) -> None:
        self._settings, self._store, self._log = settings, book, tape
        self.cold: ColdStart | None = ColdStart(settings, book, tape)
        self._running: StanFilter | None = None
        self._adrift: StanFilter | None = None  # Too uncertain for satellites, so it coasts.
        self._guard = GnssGuard()
        self._aligner: Aligner | None = None
        self.past = Journal()  # Of the filters that were given up.
        self.imu_aligned = False
        self._time_suspect = False
        self._sessions: dict[str, int] = {}  # Of each radio.
        self._radios_heard_ns: dict[str, int] = {}
        self.reported_ns = self._diagnosed_ns = 0

    @property
    def filter(self) -> StanFilter | None:
        """The filter whose solutions are reported."""
        return (self.cold.leader or self._adrift) if self.cold else self._running

    def utc_ns(self, event: Event) -> int:
        if stan := self.filter:
            return stan.utc_ns(event)
        return event.time_ns - round(
            NS_PER_S * event.ahead_of_rover_s if isinstance(event, StationEpoch) else 0
        )

    def starts_session(self, event: Event) -> bool:
        """Whether the only radio's clock has just been set, so that the time may have gone anywhere."""
        if (
            not isinstance(event, StationEpoch)
            or event.site
            or event.session == self._sessions.get(event.station)
        ):
            return False
        latest_ns = max(self._radios_heard_ns.values(), default=0)
        return all(
            name == event.station or heard_ns < latest_ns - _RADIO_SILENCE_NS
            for name, heard_ns in self._radios_heard_ns.items()
        )

    def process(self, event: Event) -> list[Report]:
        if isinstance(event, ImuSample) and self._only_stores(event):
            return []
        if isinstance(event, StationEpoch) and not event.site and not self._follow_radio(event):
            return []
        if self._time_suspect and isinstance(event, StationEpoch):
            event = msgspec.structs.replace(event, time_suspect=True)
        if isinstance(event, GnssFix | GnssRanges) and (reason := self._guard.restart_reason(event.time_ns)):
            self._restart(reason)
        if self.cold:
            self._start_warm(event)
        return self._report(self._search(self.cold, event) if self.cold else self._navigate(event))

    def finish(self) -> list[Report]:
        """The last solution, from all the data."""
        if self.cold:
            self.cold.review()
        if not (stan := self.filter):
            return []
        stan.advance(stan.latest_input_ns)
        return self._report([stan.solution(max(stan.time_ns, self.reported_ns + 1_000_000))])

    def _only_stores(self, sample: ImuSample) -> bool:
        """Most of a run's events are IMU samples with no solution due, so they take the shortest way."""
        stan = self._running
        if not (stan and isinstance(stan.vehicle, Inertial) and sample.time_ns <= stan.solution_due_ns):
            return False
        if stan.is_stale(sample.time_ns):
            return False
        stan.latest_input_ns = max(stan.latest_input_ns, sample.time_ns)
        self._guard.follow(stan, sample)
        stan.aiding.take(sample, stan.vehicle)
        return True

    def _follow_radio(self, epoch: StationEpoch) -> bool:
        """Whether its time can be used."""
        if epoch.session != self._sessions.get(epoch.station):
            went_back = bool(self._sessions) and epoch.time_ns < self.reported_ns - _TIME_REVERSAL_NS
            if went_back and not self.starts_session(epoch):
                self.past.notice(
                    f"the time of {epoch.station} was far behind the other radios'; check its clock"
                )
                return False
            if went_back:
                self._restart("the time went back, so the solution started again", keep_start=True)
                self.reported_ns = self._diagnosed_ns = 0
                self._radios_heard_ns.clear()
            self._sessions[epoch.station] = epoch.session
        self._radios_heard_ns[epoch.station] = epoch.time_ns
        return True

    def _search(self, cold: ColdStart, event: Event) -> list[Solution]:
        solutions = cold.process(event)
        if cold.settled:
            self._run(cold.release())
        elif self._adrift and not cold.leader:
            unheard = (
                msgspec.structs.replace(event, observables=()) if isinstance(event, StationEpoch) else event
            )
            return self._adrift.process(unheard)
        return solutions

    def _navigate(self, event: Event) -> list[Solution]:
        assert self._running
        stan, believed = self._running, True
        if (
            isinstance(event, ImuSample)
            and self._settings.motion == "inertial"
            and not isinstance(stan.vehicle, Inertial)
        ):
            self._aligner = self._aligner or Aligner(self._settings)
        if isinstance(event, GnssFix | GnssRanges) and self._settings.gnss_guard:
            solutions = stan.solutions_before(event.time_ns)
            stan, believed = self._guard.judge(stan, event)
        else:
            solutions = []
            self._guard.follow(stan, event)
        if believed:
            if self._aligner:
                self._aligner.remember(stan, event)
            solutions += stan.process(event)
        self._running = stan
        if self._aligner and (inertial := self._aligner.aligned(stan)):
            self._running, self._aligner, self._guard, self.imu_aligned = inertial, None, GnssGuard(), True
        elif solutions:
            self._check_health(stan, solutions[-1])
        return solutions

    def _check_health(self, stan: StanFilter, solution: Solution) -> None:
        if stan.monitor.lost:
            self._time_suspect = True
            self._restart(
                "the satellites kept contradicting the position, so the search for it started again"
            )
            return
        if isinstance(stan.vehicle, Inertial):
            if stan.vehicle.attitude_lost:
                stan.journal.notice("the attitude was lost, so the IMU had to be aligned again")
                self._settings = msgspec.structs.replace(self._settings, start_heading_deg=None)
                stan.replace_vehicle(*stan.vehicle.without_imu())
                self._guard = GnssGuard()
        elif solution.horizontal_sigma_m > _LOST_POSITION_M and not stan.sky.satellites:
            self._restart(None)
            self._adrift = stan

    def _restart(self, notice: str | None, keep_start: bool = False) -> None:
        if stan := self.filter:
            self.past.take_over(stan.journal)
        if notice:
            self.past.notice(notice)
        if not keep_start:
            self._settings = msgspec.structs.replace(
                self._settings, start_geodetic=None, start_heading_deg=None
            )
        self._running = self._adrift = None
        self.cold, self._guard = ColdStart(self._settings, self._store, self._log), GnssGuard()
        if stan:
            self.cold.misplaced_bases |= stan.bases.misplaced

    def _start_warm(self, event: Event) -> None:
        settings = self._settings
        if settings.start_geodetic and settings.start_sigma_m <= _WARM_SIGMA_M:
            self._start(settings.start_geodetic, settings.start_sigma_m, self.utc_ns(event))
            assert self._running
            self._running.monitor.check_start(self._running.vehicle)
        elif isinstance(event, GnssFix | GnssRanges) and (fix := as_fix(event)):
            sigma_m = _FIRST_FIX_SLACK * max(fix.sigma_m, fix.vertical_sigma_m or 0, 1.0)
            self._start((fix.lat_deg, fix.lon_deg, fix.height_m), sigma_m, fix.time_ns)

    def _start(self, geodetic: Vector, sigma_m: float, time_ns: int) -> None:
        settings = self._settings
        lat_deg, lon_deg, height_m = geodetic
        height_sigma_m = sigma_m
        if settings.height_m is not None:
            height_m, height_sigma_m = settings.height_m, settings.height_sigma_m
        position_m, moving = ecef_from_geodetic(lat_deg, lon_deg, height_m), settings.motion != "static"
        vehicle, covariance = start_vehicle(settings, position_m, sigma_m, height_sigma_m, time_ns, moving)
        self._run(StanFilter(settings, self._store, vehicle, covariance, self._log and self._log.fork()))

    def _run(self, stan: StanFilter) -> None:
        self._running, self.cold, self._adrift = stan, None, None
        self._aligner = None

    def _report(self, solutions: list[Solution]) -> list[Report]:
        fresh = [solution for solution in solutions if solution.time_ns > self.reported_ns]
        if not fresh:
            return []
        self.reported_ns = fresh[-1].time_ns
        if self.reported_ns - self._diagnosed_ns < NS_PER_S or not (stan := self.filter):
            return [*fresh]
        self._diagnosed_ns = self.reported_ns
        return [*fresh, diagnostics_of(stan, self.reported_ns)]
