"""The life of a solution: from a cold start, through the running filter, to a fresh start if it is lost."""

import msgspec

from navfilter.core.solution import diagnostics_of
from navfilter.core.stan import StanFilter
from navfilter.events import Event, StationEpoch
from navfilter.journal import Journal
from navfilter.kalman.tape import Tape
from navfilter.models.gnss import as_fix
from navfilter.orbits.book import OrbitBook
from navfilter.settings import Settings
from navfilter.start.cold import ColdStart
from navfilter.states.vehicle import start_vehicle
from orbcore.arrays import Vector
from orbcore.frames import ecef_from_geodetic
from orbcore.messages.navigation import Diagnostics, Solution
from orbcore.messages.sensors import GnssFix, GnssRanges
from orbcore.timescale import NS_PER_S

Report = Solution | Diagnostics

_WARM_SIGMA_M = 300.0  # From this close, the filter needs no help to start.
_FIRST_FIX_SLACK = 30.0  # The first GNSS fix goes on to be an update, so as a prior it counts for nothing.


class Navigator:
    """Takes events in time order. A deep copy is an independent navigator."""

    def __init__(self, settings: Settings, book: OrbitBook, tape: Tape | None = None) -> None:
        self._settings, self._book, self._tape = settings, book, tape
        self.cold: ColdStart | None = ColdStart(settings, book, tape)
        self._running: StanFilter | None = None
        self.past = Journal()  # Of the filters that were given up.
        self._reported_ns = 0
        self._diagnosed_ns = 0

    @property
    def filter(self) -> StanFilter | None:
        """The filter whose solutions are reported."""
        return self.cold.leader if self.cold else self._running

    def utc_ns(self, event: Event) -> int:
        if stan := self.filter:
            return stan.utc_ns(event)
        return event.time_ns - (
            round(event.ahead_of_rover_s * NS_PER_S) if isinstance(event, StationEpoch) else 0
        )

    def process(self, event: Event) -> list[Report]:
        if self.cold:
            self._start_warm(event)
        if self.cold:
            solutions = self.cold.process(event)
            if self.cold.settled:
                self._running, self.cold = self.cold.release(), None
            return self._report(solutions)
        assert self._running
        reports = self._report(self._running.process(event))
        if self._running.monitor.lost:
            self.past.notice("the satellites kept contradicting the position, so the search started again")
            self._settings = msgspec.structs.replace(self._settings, start_geodetic=None)
            self._running, self.cold = None, ColdStart(self._settings, self._book, self._tape)
        return reports

    def finish(self) -> list[Report]:
        """The last solution, from all the data."""
        if self.cold:
            self.cold.review()
        if not (stan := self.filter):
            return []
        return self._report([stan.solution(max(stan.time_ns, self._reported_ns + 1_000_000))])

    def _start_warm(self, event: Event) -> None:
        settings = self._settings
        if settings.start_geodetic and settings.start_sigma_m <= _WARM_SIGMA_M:
            self._start(settings.start_geodetic, settings.start_sigma_m, self.utc_ns(event))
        elif isinstance(event, GnssFix | GnssRanges) and (fix := as_fix(event)):
            sigma_m = _FIRST_FIX_SLACK * max(fix.sigma_m, fix.vertical_sigma_m or 0)
            self._start((fix.lat_deg, fix.lon_deg, fix.height_m), sigma_m, fix.time_ns)

    def _start(self, geodetic: Vector, sigma_m: float, time_ns: int) -> None:
        settings = self._settings
        lat_deg, lon_deg, height_m = geodetic
        height = (
            (height_m, sigma_m) if settings.height_m is None else (settings.height_m, settings.height_sigma_m)
        )
        position_m = ecef_from_geodetic(lat_deg, lon_deg, height[0])
        vehicle, covariance = start_vehicle(
            settings, position_m, sigma_m, height[1], time_ns, settings.motion != "static"
        )
        self._running = StanFilter(
            settings, self._book, vehicle, covariance, self._tape and self._tape.fork()
        )
        self.cold = None

    def _report(self, solutions: list[Solution]) -> list[Report]:
        fresh = [solution for solution in solutions if solution.time_ns > self._reported_ns]
        if not fresh:
            return []
        self._reported_ns = fresh[-1].time_ns
        if self._reported_ns - self._diagnosed_ns < NS_PER_S or not (stan := self.filter):
            return [*fresh]
        self._diagnosed_ns = self._reported_ns
        return [*fresh, diagnostics_of(stan, self._reported_ns)]
