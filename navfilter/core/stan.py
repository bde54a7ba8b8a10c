"""The filter itself: it takes events in time order, and keeps one estimate of everything."""

from collections.abc import Sequence

from navfilter.core.aiding import Aiding
from navfilter.core.bases import Bases
from navfilter.core.measurement_update import MeasurementUpdate
from navfilter.core.monitor import Monitor
from navfilter.core.relinearising import feed_back, move_clock_datum
from navfilter.core.sky import Sky
from navfilter.core.solution import solution_of
from navfilter.core.station import Station
from navfilter.events import ROVER, CustomMeasurement, Event, StationEpoch
from navfilter.journal import Journal
from navfilter.kalman.estimator import Block, Estimator, Terms
from navfilter.kalman.smoother_log import SmootherLog
from navfilter.models.custom import linearised
from navfilter.models.path import LocalFrame
from navfilter.orbits.ephemeris_store import EphemerisStore
from navfilter.settings import Settings
from navfilter.states.clock import Clock
from navfilter.states.inertial import Inertial
from navfilter.states.vehicle import Vehicle
from orbcore.arrays import Floats
from orbcore.messages.navigation import Residual, Solution
from orbcore.timescale import NS_PER_S

_RELINEARISE_NS = NS_PER_S
_MAX_SILENCE_NS = 3600 * NS_PER_S  # A longer gap in all the inputs is not filled with solutions.


class StanFilter:
    """Simultaneous tracking and navigation. A deep copy is an independent filter."""

    def __init__(
        self,
        settings: Settings,
        book: EphemerisStore,
        vehicle: Vehicle,
        covariance: Floats,
        tape: SmootherLog | None = None,
    ) -> None:
        self.settings, self.vehicle = settings, vehicle
        self.journal = Journal()
        self.estimator = Estimator(tape)
        self.estimator.add(vehicle, covariance)
        self.sky = Sky(settings, book, self.estimator, self.journal)
        self.tracker = MeasurementUpdate(settings, self.estimator, self.sky, self.journal)
        self.aiding = Aiding(settings, self.estimator, self.journal)
        self.bases = Bases(settings, self.estimator, self.sky, self.journal)
        self.monitor = Monitor(self.estimator, self.sky, self.journal)
        self.rover: Station | None = None
        self.locale = LocalFrame.at(vehicle.position_m)
        self.time_offset_guess_s = 0.0  # Where the rover's clock is first taken to be.
        self.solution_due_ns = self._next_solution_ns(vehicle.time_ns)
        self.start_ns = self.latest_input_ns = self._relinearised_ns = vehicle.time_ns

    @property
    def time_ns(self) -> int:
        return self.vehicle.time_ns

    @property
    def time_offset_s(self) -> float:
        """As estimated, wherever the filter is linearised."""
        if self.rover is None:
            return 0.0
        return float(self.rover.time_offset_s.mean[0] + self.estimator.error[self.rover.time_offset_s.start])

    def utc_ns(self, event: Event) -> int:
        """When an event happened, as far as the filter knows the clock that it was stamped by."""
        if not isinstance(event, StationEpoch):
            return event.time_ns
        station = self.rover if event.station == ROVER else self.bases.stations.get(event.station)
        if station and station.session == event.session:
            return station.utc_ns(event.time_ns)
        rover_tag_ns = event.time_ns - round(event.ahead_of_rover_s * NS_PER_S)
        return self.rover.utc_ns(rover_tag_ns) if self.rover and event.station != ROVER else rover_tag_ns

    def process(self, event: Event) -> list[Solution]:
        """Take in an event, and return the solutions that fell due before it."""
        solutions = self.solutions_before(self.utc_ns(event))
        if isinstance(event, StationEpoch):
            self._observe(event)
        elif isinstance(event, CustomMeasurement):
            self._take_custom(event)
        else:
            self.aiding.take(event, self.vehicle)
        if self.time_ns - self._relinearised_ns > _RELINEARISE_NS:
            self.relinearise()
        return solutions

    def solutions_before(self, time_ns: int) -> list[Solution]:
        self.latest_input_ns = max(self.latest_input_ns, time_ns)
        if time_ns - self.solution_due_ns > _MAX_SILENCE_NS:
            self.solution_due_ns = self._next_solution_ns(time_ns)
        solutions = []
        while self.solution_due_ns < time_ns:
            self.advance(self.solution_due_ns)
            solutions.append(self.solution(self.solution_due_ns))
            self.solution_due_ns = self._next_solution_ns(self.solution_due_ns)
        return solutions

    def replace_vehicle(self, vehicle: Vehicle, covariance: Floats, depends_on: Sequence[Terms]) -> None:
        """Change the motion model, keeping all that is known of everything else."""
        self.estimator.add(vehicle, covariance, depends_on)
        self.estimator.remove(self.vehicle)
        self.vehicle = vehicle
        if self.rover:
            self.rover.vehicle = vehicle

    def solution(self, time_ns: int | None = None) -> Solution:
        self.relinearise()
        return solution_of(self, time_ns or self.time_ns)

    def _next_solution_ns(self, time_ns: int) -> int:
        interval_ns = round(self.settings.solution_interval_s * NS_PER_S)
        return (time_ns // interval_ns + 1) * interval_ns

    def advance(self, time_ns: int) -> None:
        self.vehicle.advance(self.estimator, time_ns)
        self.aiding.hold_height(self.vehicle)
        self.sky.drop_those_set(time_ns)
        if isinstance(self.vehicle, Inertial) and self.vehicle.in_gap:
            self.journal.flag("the IMU had a gap, in which the motion was unknown", time_ns + NS_PER_S)

    def relinearise(self) -> None:
        self._relinearised_ns = self.time_ns
        stations = [self.rover, *self.bases.stations.values()] if self.rover else []
        self.locale = feed_back(self.estimator, self.sky, stations, self.vehicle, self.locale, self.settings)
        if stations:
            move_clock_datum(self.estimator, self.sky, stations)

    def _take_custom(self, custom: CustomMeasurement) -> None:
        self.advance(custom.time_ns)
        innovation = self.estimator.innovation([linearised(custom, self.vehicle)])
        (accepted,) = self.estimator.update(innovation, self.settings.gate_sigmas)
        kind = type(custom).__name__
        self.journal.record(
            Residual.of_vehicle(kind, innovation.value[0], innovation.covariance[0, 0], accepted)
        )

    def _observe(self, epoch: StationEpoch) -> None:
        if epoch.station == ROVER and not (self.rover and self.rover.session == epoch.session):
            self._start_rover(epoch)
        if self.rover is None:
            return
        time_ns = self.utc_ns(epoch)
        if not (epoch.observables or epoch.ephemerides) and self.rover.clock.seconds_to(epoch.time_ns) < 1:
            return  # An empty sky needs no more than a step a second.
        self.advance(time_ns)
        self.sky.advance(time_ns)
        self.bases.forget_silent(time_ns)
        station = self.rover if epoch.station == ROVER else self.bases.admit(epoch, self.rover, self.locale)
        if station is None:
            return
        station.clock.advance(self.estimator, epoch.time_ns)
        first = station.used_ns == 0
        rows = self.tracker.update(station, self.tracker.listen(station, epoch, self.locale), self.locale)
        for ephemeris in epoch.ephemerides:
            self.sky.take_broadcast(ephemeris, station.name)
        self.monitor.review(station, rows, time_ns)
        if station is not self.rover:
            self.bases.review(station, time_ns)
        if first and rows:
            self.relinearise()  # Until the drift is fed back, the time tags are off by up to 60 ppm.

    def _start_rover(self, epoch: StationEpoch) -> None:
        if self.rover:
            self.bases.forget_all()
            self.sky.drop_all()
            self.rover.leave(self.estimator)
            self.estimator.remove(self.rover.time_offset_s)
        time_offset_s = Block(0.0 if self.rover else self.time_offset_guess_s)
        time_offset_s.anchored = self.vehicle.anchored
        # The prior is centred on zero, wherever the models are linearised.
        self.estimator.add(time_offset_s, epoch.time_sigma_s**2)
        self.estimator.error[time_offset_s.span] = -time_offset_s.mean
        clock = Clock(self.settings.clock, epoch.session_start_ns)
        self.rover = Station(ROVER, epoch.session, self.vehicle, clock, time_offset_s)
        self.rover.enter(self.estimator, self.settings, bias_sigma_m=0.0)
