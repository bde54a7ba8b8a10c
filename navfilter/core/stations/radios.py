"""The vehicle's own radios, each a station with its own clock and time offset."""

import numpy as np

from navfilter.core.sky import Sky
from navfilter.core.stations.bases import Bases
from navfilter.core.stations.station import Station
from navfilter.events import ROVER, StationEpoch, radio_of
from navfilter.kalman.estimator import Block, Estimator
from navfilter.settings import Settings
from navfilter.states.clock import Clock
from navfilter.states.vehicle import Vehicle


class Radios:
    def __init__(self, settings: Settings, estimator: Estimator, sky: Sky, bases: Bases) -> None:
        self._settings, self._estimator, self._sky, self._bases = settings, estimator, sky, bases
        self.stations: dict[str, Station] = {}
        self.offset_guesses_s: dict[str, float] = {}  # Where each clock is first taken to be.

    @property
    def first(self) -> Station | None:
        return self.stations.get(ROVER) or next(iter(self.stations.values()), None)

    def admit(self, epoch: StationEpoch, vehicle: Vehicle) -> Station:
        """The radio's station, which is a new one whenever its clock has been set."""
        station = self.stations.get(epoch.station)
        if station and station.session == epoch.session:
            return station
        if station:
            self._forget(station)
        return self._enter(epoch, vehicle)

    def time_offset_s(self, station: Station) -> float:
        """As estimated, wherever the filter is linearised."""
        return float(station.time_offset_s.mean[0] + self._estimator.error[station.time_offset_s.start])

    def _enter(self, epoch: StationEpoch, vehicle: Vehicle) -> Station:
        settings, estimator = self._settings, self._estimator
        own = settings.for_radio(radio_of(epoch.station))
        time_offset_s = Block(self.offset_guesses_s.pop(epoch.station, 0.0))
        time_offset_s.anchored = vehicle.anchored
        # The prior is centred on zero, wherever the models are linearised.
        estimator.add(time_offset_s, epoch.time_prior_sigma_s**2)
        estimator.error[time_offset_s.span] = -time_offset_s.mean
        oscillator = own.clock or settings.clock
        clock = Clock(
            oscillator, epoch.session_start_ns, levels=self._sky.noise.clock(oscillator, epoch.station)
        )
        self.stations[epoch.station] = station = Station(
            epoch.station, epoch.session, vehicle, clock, time_offset_s
        )
        station.time_sigma_s = epoch.time_sigma_s
        if own.lever_arm_m is not None:
            station.arm_m = np.array(own.lever_arm_m, float)
        station.enter(estimator, settings, bias_sigma_m=0.0)
        return station

    def _forget(self, station: Station) -> None:
        """With it go its bases, and the satellites that no other radio hears."""
        self._bases.forget_aligned_with(station)
        station.leave(self._estimator)
        self._estimator.remove(station.time_offset_s)
        del self.stations[station.name]
        self._sky.forget_radio(station.name)
        if not self.stations:
            self._sky.drop_all()
