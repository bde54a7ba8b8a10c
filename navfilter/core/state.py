"""All that one filter holds."""

from navfilter.core.integrity.monitor import Monitor
from navfilter.core.learning import Learning
from navfilter.core.sky import Sky
from navfilter.core.stations.bases import Bases
from navfilter.core.stations.radios import Radios
from navfilter.core.stations.station import Station
from navfilter.core.updates.aiding import Aiding
from navfilter.core.updates.burst_positions import BurstPositions
from navfilter.core.updates.measurement_update import MeasurementUpdate
from navfilter.journal import Journal
from navfilter.kalman.estimator import Estimator
from navfilter.kalman.smoother_log import SmootherLog
from navfilter.models.path import LocalFrame
from navfilter.orbits.ephemeris_store import EphemerisStore
from navfilter.settings import Settings
from navfilter.states.vehicle import Vehicle
from orbcore.arrays import Floats


class FilterState:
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
        self.radios = Radios(settings, self.estimator, self.sky, self.bases)
        self.burst_positions = BurstPositions(settings, self.estimator, self.sky)
        self.monitor = Monitor(self.estimator, self.sky, self.journal)
        self.learning = Learning(self.estimator)
        self.locale = LocalFrame.at(vehicle.position_m)
        self.start_ns = vehicle.time_ns
        self.objection: str | None = None  # Why its start is not to be trusted, if it is not.
        self.mirrors_ecef_m: list[Floats] = []  # The steps from here to other places that fit about as well.

    @property
    def time_ns(self) -> int:
        return self.vehicle.time_ns

    @property
    def rover(self) -> Station | None:
        """The vehicle's first radio."""
        return self.radios.first

    @property
    def stations(self) -> list[Station]:
        return [*self.radios.stations.values(), *self.bases.stations.values()]

    @property
    def time_offset_s(self) -> float:
        """The first radio's, as estimated, wherever the filter is linearised."""
        return self.radios.time_offset_s(self.rover) if self.rover else 0.0

    @property
    def satellite_used_ns(self) -> int:
        """When any radio's measurement last agreed."""
        return max((radio.used_ns for radio in self.radios.stations.values()), default=0)
