"""Base stations in the filter.

A base is one more station with a clock and arcs of its own, whose observables enter undifferenced. The
satellite's orbit, clock and ionosphere are states that all stations share, so the estimator forms the
differences itself, with their correlations, from whatever each station hears whenever it hears it.
"""

import numpy as np

from navfilter.core.integrity.start_check import StartCheck
from navfilter.core.sky import Sky
from navfilter.core.stations.station import CarrierTrack, Station
from navfilter.core.updates.aiding import position_measurements
from navfilter.events import BaseSite, StationEpoch
from navfilter.journal import Journal, RejectionRate
from navfilter.kalman.estimator import Estimator, Measurement
from navfilter.models.path import LocalFrame, trace
from navfilter.settings import Settings
from navfilter.states.clock import Clock
from navfilter.states.vehicle import start_vehicle
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.messages.receiver import Observable
from orbcore.timescale import NS_PER_S

_SILENT_NS = 120 * NS_PER_S
_SET_ASIDE_NS = 60 * NS_PER_S
_FRAMES_PATIENCE_S = 5.0
_ALIGNED_BIAS_SIGMA_M = 1e4  # Loose, since the pseudoranges go on to be updates.
_UNALIGNED_BIAS_SIGMA_M = 1e-3 * SPEED_OF_LIGHT_MPS
_MAX_FRAME_REJECTIONS = 3
_UNSURVEYED_SIGMA_M = 1000.0
_WRONG_SURVEY_CHI_SQUARE = 30.0


class Bases:
    def __init__(self, settings: Settings, estimator: Estimator, sky: Sky, journal: Journal) -> None:
        self._settings, self._estimator, self._sky, self._journal = settings, estimator, sky, journal
        self.stations: dict[str, Station] = {}
        self._sites: dict[str, BaseSite] = {}
        self._rejection_rates: dict[str, RejectionRate] = {}  # Kept while a base is aligned again and again.
        self._surveys: dict[str, StartCheck] = {}  # Of those whose stated position is still believed.
        self._aside_until_ns: dict[str, int] = {}

    def admit(self, epoch: StationEpoch, rover: Station, locale: LocalFrame) -> Station | None:
        """The base's station, once its clock is aligned with the rover's."""
        assert epoch.site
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
        if (survey := self._surveys.get(station.name)) and survey.chi_square > _WRONG_SURVEY_CHI_SQUARE:
            self._retract_survey(station, time_ns)
        if station.standing.failing:
            self._forget(station)
            del self._rejection_rates[station.name]
            self._aside_until_ns[station.name] = until_ns = time_ns + _SET_ASIDE_NS
            text = f"base {station.name} set aside: its measurements do not fit its position; check that"
            self._journal.flag(text, until_ns)
        elif any(link.pseudorange_strikes >= _MAX_FRAME_REJECTIONS for link in station.links.values()):
            self._forget(station)  # Its time has jumped, and must be aligned again.

    def _retract_survey(self, station: Station, time_ns: int) -> None:
        self._surveys.pop(station.name).leave()
        site, vehicle = self._sites[station.name], station.vehicle
        residuals_m = site.position_ecef_m - vehicle.position_m
        # The survey, less a loose prior that stays if the survey is retracted.
        variance = 1 / (_surveyed_sigma_m(site) ** -2 - _UNSURVEYED_SIGMA_M**-2)
        survey = [
            Measurement(residual_m, -variance, [(vehicle, row)])
            for residual_m, row in zip(residuals_m, np.eye(3), strict=True)
        ]
        self._estimator.retract(self._estimator.innovation(survey))
        text = f"the position of base {station.name} set aside: the satellites place it elsewhere"
        self._journal.flag(f"{text}; survey it again", time_ns + _SILENT_NS)

    def forget_silent(self, time_ns: int) -> None:
        for station in list(self.stations.values()):
            if time_ns - station.utc_ns(station.clock.time_ns) > _SILENT_NS:
                self._forget(station)

    def forget_all(self) -> None:
        for station in list(self.stations.values()):
            self._forget(station)

    def forget_aligned_with(self, radio: Station) -> None:
        for station in [each for each in self.stations.values() if each.datum is radio]:
            self._forget(station)

    def _forget(self, station: Station) -> None:
        station.leave(self._estimator)
        self._estimator.remove(station.vehicle)
        del self.stations[station.name], self._sites[station.name]
        if survey := self._surveys.pop(station.name, None):
            survey.leave()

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
        clock = Clock(oscillator, epoch.time_ns, bias_m, self._sky.noise.clock(oscillator, epoch.station))
        position_m, sigma_m, moving = (
            np.array(site.position_ecef_m),
            _surveyed_sigma_m(site),
            bool(site.fix_time_ns),
        )
        vehicle, covariance = start_vehicle(
            self._settings, position_m, sigma_m, sigma_m, site.fix_time_ns or time_ns, moving
        )
        station = Station(epoch.station, epoch.session, vehicle, clock, rover.time_offset_s)
        station.datum = rover

        framed = {key: link for key, link in rover.links.items() if link.framing.frame_bias_m}
        timed = next(
            (o for o in shared if o.pseudorange_m is not None and (o.satellite, o.frequency_hz) in framed),
            None,
        )
        if timed and timed.satellite:
            self._align(station, timed, framed[timed.satellite, timed.frequency_hz], frame)
        elif framed or rover.standing.agreed_s < _FRAMES_PATIENCE_S:
            return None  # Without frames at all, the base's time tags have to be taken as they are.
        self._estimator.add(vehicle, covariance)
        station.enter(
            self._estimator, self._settings, _ALIGNED_BIAS_SIGMA_M if timed else _UNALIGNED_BIAS_SIGMA_M
        )
        self.stations[station.name], self._sites[station.name] = station, site
        station.standing = self._rejection_rates.setdefault(station.name, station.standing)
        if site.fix_time_ns is None:
            self._surveys[station.name] = StartCheck(self._estimator, vehicle)
        return station

    def _align(self, station: Station, observable: Observable, link: CarrierTrack, frame: LocalFrame) -> None:
        """A frame that both hear gives the base's clock to a microsecond, whatever it claimed."""
        for _ in range(3):  # The clock says where the satellite was, which in turn corrects the clock.
            path = trace(station.reception(frame), link.satellite, self._sky.ionosphere, self._settings)
            station.clock.mean[0] += station.pseudorange(observable, link, path).residual

    def _follow(self, station: Station, epoch: StationEpoch, site: BaseSite) -> None:
        station.vehicle.advance(self._estimator, station.utc_ns(epoch.time_ns))
        if site.fix_time_ns is not None and site != self._sites[station.name]:
            self._sites[station.name] = site
            position_m = np.array(site.position_ecef_m)
            fix = position_measurements(
                station.vehicle, site.fix_time_ns, position_m, site.sigma_m, site.sigma_m
            )
            self._estimator.update(self._estimator.innovation(fix), self._settings.gate_sigmas)


def _surveyed_sigma_m(site: BaseSite) -> float:
    return min(max(site.sigma_m, 0.01), _UNSURVEYED_SIGMA_M / 2)
