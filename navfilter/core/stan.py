"""The filter itself: it takes events in time order, and keeps one estimate of everything."""

from collections.abc import Sequence

from navfilter.core.relinearising import feed_back, move_clock_datum
from navfilter.core.solution import solution_of
from navfilter.core.state import FilterState
from navfilter.core.stations.station import Station
from navfilter.events import ROVER, CustomMeasurement, Event, StationEpoch
from navfilter.kalman.estimator import Terms
from navfilter.kalman.smoother_log import SmootherLog
from navfilter.models.custom import linearised
from navfilter.orbits.ephemeris_store import EphemerisStore
from navfilter.settings import Settings
from navfilter.states.inertial import Inertial
from navfilter.states.vehicle import Static, Vehicle
from orbcore.arrays import Floats
from orbcore.messages.navigation import Residual, Solution
from orbcore.messages.sensors import ImuSample
from orbcore.timescale import NS_PER_S

_RELINEARISE_NS = 1_500_000_000
_STATIC_RELINEARISE_NS = 8 * NS_PER_S
_SETTLING_NS = 10 * NS_PER_S  # After a station or a satellite has come.
_IDLE_STEP_S = 2.0  # An empty sky needs few steps.
_GNSS_VOUCHES_NS = 600 * NS_PER_S
_MAX_SILENCE_NS = 3600 * NS_PER_S  # A longer gap in all the inputs is not filled with solutions.


class StanFilter(FilterState):
    """Simultaneous tracking and navigation: one extended Kalman filter for the vehicle and the satellites.

    Saroufim, Hayek and Kassas, section II-E. A deep copy is an independent filter.
    """

    def __init__(
        self,
        settings: Settings,
        book: EphemerisStore,
        vehicle: Vehicle,
        covariance: Floats,
        tape: SmootherLog | None = None,
    ) -> None:
        super().__init__(settings, book, vehicle, covariance, tape)
        self.silent = False  # While it catches up on old events, it spares itself the solutions.
        self.solution_due_ns = self._next_solution_ns(vehicle.time_ns)
        self.latest_input_ns = self._relinearised_ns = self._changed_ns = vehicle.time_ns

    @property
    def time_offset_guess_s(self) -> float:
        """Where the first radio's clock is first taken to be."""
        return self.radios.offset_guesses_s.get(ROVER, 0.0)

    @time_offset_guess_s.setter
    def time_offset_guess_s(self, offset_s: float) -> None:
        if ROVER not in self.radios.stations:
            self.radios.offset_guesses_s[ROVER] = offset_s

    def utc_ns(self, event: Event) -> int:
        """When an event happened, as far as the filter knows the clock that it was stamped by."""
        if not isinstance(event, StationEpoch):
            return event.time_ns
        station = (self.bases if event.site else self.radios).stations.get(event.station)
        if station and station.session == event.session:
            return station.utc_ns(event.time_ns)
        radio_tag_ns = event.time_ns - round(event.ahead_of_rover_s * NS_PER_S)
        radio = self.radios.stations.get(event.datum) if event.site else None
        return radio.utc_ns(radio_tag_ns) if radio else radio_tag_ns

    def process(self, event: Event) -> list[Solution]:
        """Take in an event, and return the solutions that fell due before it."""
        solutions = self.solutions_before(self.utc_ns(event))
        if isinstance(event, StationEpoch):
            self._observe(event)
        elif isinstance(event, CustomMeasurement):
            self._take_custom(event)
        else:
            self.sky.noise.imu_heard |= isinstance(event, ImuSample)
            self.aiding.take(event, self.vehicle)
        if self.is_stale(self.time_ns):
            self.relinearise()
        return solutions

    def solutions_before(self, time_ns: int) -> list[Solution]:
        self.latest_input_ns = max(self.latest_input_ns, time_ns)
        if self.silent or time_ns - self.solution_due_ns > _MAX_SILENCE_NS:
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
        for radio in self.radios.stations.values():
            radio.vehicle = vehicle

    def solution(self, time_ns: int | None = None) -> Solution:
        if self.is_stale(self.time_ns) or isinstance(self.vehicle, Inertial):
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

    def is_stale(self, time_ns: int) -> bool:
        """Whether it is time to relinearise. A site that stands still has little to feed back."""
        settled = isinstance(self.vehicle, Static) and time_ns - self._changed_ns > _SETTLING_NS
        return time_ns - self._relinearised_ns > (_STATIC_RELINEARISE_NS if settled else _RELINEARISE_NS)

    def relinearise(self) -> None:
        self._relinearised_ns = self.time_ns
        stations = self.stations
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
        radio = (
            self.radios.stations.get(epoch.datum) if epoch.site else self.radios.admit(epoch, self.vehicle)
        )
        if radio is None:
            return
        if not (epoch.observables or epoch.ephemerides) and (
            epoch.site or radio.clock.seconds_to(epoch.time_ns) < _IDLE_STEP_S
        ):
            return
        time_ns = self.utc_ns(epoch)
        self.advance(time_ns)
        self.sky.advance(time_ns)
        self.bases.forget_silent(time_ns)
        station = self.bases.admit(epoch, radio, self.locale) if epoch.site else radio
        if station is None:
            return
        if epoch.observables or not epoch.ephemerides:
            station.clock.advance(self.estimator, epoch.time_ns)
        if epoch.observables:
            self._measure(station, epoch, time_ns)
        for ephemeris in epoch.ephemerides:
            self.sky.take_broadcast(ephemeris, station.name)
        if station.is_base:
            self.bases.review(station, time_ns)
            if self.bases.is_misplaced(station.name):
                self.monitor.contradict()

    def _measure(self, station: Station, epoch: StationEpoch, time_ns: int) -> None:
        first = station.used_ns == 0
        self.monitor.faults.expect(station, epoch.observables[0])
        heard = self.tracker.listen(station, epoch, self.locale)
        rows = self.tracker.update(station, heard, self.locale)
        self.monitor.gnss_vouches = time_ns - self.aiding.gnss_used_ns < _GNSS_VOUCHES_NS
        self.monitor.review(station, rows, time_ns)
        for each in heard:
            satellite, position_m = each.link.satellite, each.observable.satellite_position_m
            if position_m and self.tracker.reception and satellite.name in self.sky.satellites:
                self.burst_positions.take(satellite, position_m, self.tracker.reception, station.name)
        if first or any(not each.link.satellite.standing.agreed_s for each in heard):
            self._changed_ns = time_ns
        if rows:
            self.learning.after_update(time_ns)
            if first:
                self.relinearise()  # Until the drift is fed back, the time tags are off by up to 60 ppm.
