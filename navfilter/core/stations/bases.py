"""Base stations in the filter.

A base is one more station with a clock and arcs of its own, whose observables enter undifferenced. The
satellite's orbit, clock and ionosphere are states that all stations share, so the estimator forms the
differences itself, with their correlations, from whatever each station hears whenever it hears it.
"""

import numpy as np

from navfilter.core.sky import Sky
from navfilter.core.stations.station import CarrierTrack, Station
from navfilter.core.stations.survey import Survey
from navfilter.core.updates.aiding import position_measurements
from navfilter.events import BaseSite, StationEpoch
from navfilter.journal import Journal, RejectionRate
from navfilter.kalman.estimator import Estimator, Terms
from navfilter.models.path import LocalFrame, trace
from navfilter.settings import Settings
from navfilter.states.clock import Clock
from navfilter.states.vehicle import Vehicle, start_vehicle
from orbcore.arrays import Floats
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.messages.receiver import Observable
from orbcore.timescale import NS_PER_DAY, NS_PER_S

_SILENT_NS = 120 * NS_PER_S
_SET_ASIDE_NS = 60 * NS_PER_S
_FRAMES_PATIENCE_S = 5.0
_ALIGNED_BIAS_SIGMA_M = 1e4  # Loose, since the pseudoranges go on to be updates.
_UNALIGNED_BIAS_SIGMA_M = 1e-3 * SPEED_OF_LIGHT_MPS
_MAX_FRAME_REJECTIONS = 3
_MAX_SURVEY_SIGMA_M = 500.0
_SURVEY_MEMORY_NS = NS_PER_DAY  # Longer than any wait for a pass.


class Bases:
    def __init__(self, settings: Settings, estimator: Estimator, sky: Sky, journal: Journal) -> None:
        self._settings, self._estimator, self._sky, self._journal = settings, estimator, sky, journal
        self.stations: dict[str, Station] = {}
        self._sites: dict[str, BaseSite] = {}
        self._rejection_rates: dict[str, RejectionRate] = {}  # Kept while a base is aligned again and again.
        self._surveys: dict[str, Survey] = {}
        self._aside_until_ns: dict[str, int] = {}
        self.misplaced: dict[str, BaseSite] = {}  # Not used until they give another position.

    def admit(self, epoch: StationEpoch, rover: Station, locale: LocalFrame) -> Station | None:
        """The base's station, once its clock is aligned with the rover's."""
        assert epoch.site
        if self.misplaced.get(epoch.station) == epoch.site:
            self._flag_survey(epoch.station, rover.utc_ns(rover.clock.time_ns))
            return None
        station = self.stations.get(epoch.station)
        moved = epoch.site.fix_time_ns is None and self._sites.get(epoch.station) != epoch.site
        if station and (station.session != epoch.session or station.datum is not rover or moved):
            self._forget(station)
            station = None
        if station is None:
            return self._enter(epoch, epoch.site, rover, locale)
        if epoch.site.fix_time_ns is not None:
            self._follow(station, epoch, epoch.site)
        return station

    def review(self, station: Station, time_ns: int) -> None:
        if (survey := self._surveys.get(station.name)) and survey.disproved:
            if survey.far_off:
                self.misplaced[station.name] = survey.site
            survey.retract()
            self._flag_survey(station.name, time_ns)
        if self.is_misplaced(station.name):
            self._forget(station)
        elif station.standing.failing:
            self._set_aside(station, time_ns)
        elif any(link.pseudorange_strikes >= _MAX_FRAME_REJECTIONS for link in station.links.values()):
            self._forget(station)  # Its time has jumped, and must be aligned again.

    def is_misplaced(self, name: str) -> bool:
        return name in self._surveys and self.misplaced.get(name) == self._surveys[name].site

    def _flag_survey(self, name: str, time_ns: int) -> None:
        text = f"the position of base {name} set aside: the satellites place it elsewhere"
        self._journal.flag(f"{text}; survey it again", time_ns + _SILENT_NS)

    def _set_aside(self, station: Station, time_ns: int) -> None:
        """What it has told the rover is void too. When it returns, a survey that was not disproved holds."""
        self._forget(station)
        if (survey := self._surveys.get(station.name)) and survey.believed:
            survey.retract()
            self._surveys.pop(station.name).leave()
        del self._rejection_rates[station.name]
        self._aside_until_ns[station.name] = until_ns = time_ns + _SET_ASIDE_NS
        text = f"base {station.name} set aside: its measurements do not fit its position; check that"
        self._journal.flag(text, until_ns)

    @property
    def absent(self) -> set[str]:
        """Those that were set aside, and have not come back."""
        return (self._aside_until_ns.keys() | self.misplaced.keys()) - self.stations.keys()

    def forget_silent(self, time_ns: int) -> None:
        for station in list(self.stations.values()):
            if time_ns - station.utc_ns(station.clock.time_ns) > _SILENT_NS:
                self._forget(station)
        for name, survey in list(self._surveys.items()):
            if name in self.stations:
                survey.vehicle.advance(self._estimator, time_ns)
            elif time_ns - survey.vehicle.time_ns > _SURVEY_MEMORY_NS:
                self._surveys.pop(name).leave()

    def forget_all(self) -> None:
        for station in list(self.stations.values()):
            self._forget(station)

    def forget_aligned_with(self, radio: Station) -> None:
        for station in [each for each in self.stations.values() if each.datum is radio]:
            self._forget(station)

    def _forget(self, station: Station) -> None:
        station.leave(self._estimator)
        del self.stations[station.name], self._sites[station.name]
        if station.name not in self._surveys:
            self._estimator.remove(station.vehicle)

    def _enter(
        self, epoch: StationEpoch, site: BaseSite, rover: Station, frame: LocalFrame
    ) -> Station | None:
        rover_tag_ns = epoch.time_ns - round(epoch.ahead_of_rover_s * NS_PER_S)
        time_ns = rover.utc_ns(rover_tag_ns)
        shared = [o for o in epoch.observables if (o.satellite, o.frequency_hz) in rover.links]
        if not shared:
            return None
        if time_ns < self._aside_until_ns.get(epoch.station, 0):
            self._estimator.forgo(len(shared), self._settings.gate_sigmas)
            return None
        bias_m = ((epoch.time_ns - time_ns) / NS_PER_S - rover.time_offset_s.mean[0]) * SPEED_OF_LIGHT_MPS
        oscillator = self._settings.base_clock or self._settings.clock
        levels = self._sky.noise.clock(oscillator, epoch.station, is_base=True)
        clock = Clock(oscillator, epoch.time_ns, bias_m, levels)
        vehicle, covariance = self._place(epoch.station, site, time_ns)
        station = Station(epoch.station, epoch.session, vehicle, clock, rover.time_offset_s)
        station.datum = rover

        framed = {key: link for key, link in rover.links.items() if link.framing.frame_bias_m}
        timed = next(
            (o for o in shared if o.pseudorange_m is not None and (o.satellite, o.frequency_hz) in framed),
            None,
        )
        alignment: Terms = []
        if timed and timed.satellite:
            alignment = self._align(station, timed, framed[timed.satellite, timed.frequency_hz], frame)
        elif framed or rover.standing.agreed_s < _FRAMES_PATIENCE_S:
            return None  # Without frames at all, the base's time tags have to be taken as they are.
        if covariance is not None:
            self._estimator.add(vehicle, covariance)
            if site.fix_time_ns is None:
                self._surveys[station.name] = Survey(self._estimator, site, vehicle)
        station.enter(
            self._estimator, self._settings, _ALIGNED_BIAS_SIGMA_M if timed else _UNALIGNED_BIAS_SIGMA_M
        )
        self._estimator.shear([(clock, alignment)])
        self.stations[station.name], self._sites[station.name] = station, site
        station.standing = self._rejection_rates.setdefault(station.name, station.standing)
        return station

    def _place(self, name: str, site: BaseSite, time_ns: int) -> tuple[Vehicle, Floats | None]:
        """With its covariance, unless it is in the filter already."""
        if survey := self._surveys.get(name):
            if survey.site == site:
                return survey.vehicle, None
            self._surveys.pop(name).leave()
        position_m, moving = np.array(site.position_ecef_m), bool(site.fix_time_ns)
        sigma_m = min(max(site.sigma_m, 0.01), _MAX_SURVEY_SIGMA_M)
        return start_vehicle(
            self._settings, position_m, sigma_m, sigma_m, site.fix_time_ns or time_ns, moving
        )

    def _align(
        self, station: Station, observable: Observable, link: CarrierTrack, frame: LocalFrame
    ) -> Terms:
        """A frame that both hear gives the base's clock, whatever it claimed. Returns that clock's error.

        It is as wrong as the rover's place, and taken as independent it would pin the rover to its guess.
        """
        for _ in range(3):  # The clock says where the satellite was, which in turn corrects the clock.
            path = trace(station.reception(frame), link.satellite, self._sky.ionosphere, self._settings)
            pseudorange = station.pseudorange(observable, link, path)
            station.clock.mean[0] += pseudorange.residual
        return [(block, -values) for block, values in pseudorange.terms if block is not station.clock]

    def _follow(self, station: Station, epoch: StationEpoch, site: BaseSite) -> None:
        station.vehicle.advance(self._estimator, station.utc_ns(epoch.time_ns))
        if site.fix_time_ns is not None and site != self._sites[station.name]:
            self._sites[station.name] = site
            position_m = np.array(site.position_ecef_m)
            fix = position_measurements(
                station.vehicle, site.fix_time_ns, position_m, site.sigma_m, site.sigma_m
            )
            self._estimator.update(self._estimator.innovation(fix), self._settings.gate_sigmas)
