"""One station's epoch of observables, taken into the filter."""

import math

import numpy as np

from navfilter.core.sky import Satellite, Sky
from navfilter.core.stations.station import CarrierTrack, Station
from navfilter.core.updates.rows import Heard, Row, correlated_noise, fault_groups, white_phase_variance
from navfilter.events import ROVER, StationEpoch
from navfilter.journal import Journal
from navfilter.kalman.estimator import Block, Estimator
from navfilter.models.noise import CARRIER_WANDER
from navfilter.models.path import LocalFrame, Path, Reception, trace
from navfilter.orbits.ephemeris_store import Timing
from navfilter.settings import Settings
from navfilter.states.process import RandomWalk
from navfilter.states.vehicle import Static
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.frames import enu_from_ecef
from orbcore.messages.navigation import Residual
from orbcore.messages.receiver import PSEUDORANGE_CORRELATION_S, Observable
from orbcore.timescale import NS_PER_S

# Antennas and filters let one carrier creep against another, which must not pass for information.
_AMBIGUITY_PSD_M2PS = 1e-7
# In the nominal model, this stands for the ripples of the ionosphere that a base does not share.
_UNSHARED_TECU_PER_M_RTS, _UNSHARED_BASELINE_M = 1.5e-7, 20e3
_CREEP_STEP_S = 0.9
_MANOEUVRE_MPS2 = 2.0
_SLIP_REJECTIONS = 2  # One refusal is an outlier. This many in a row are a slip.
_PSEUDORANGE_INTERVAL_NS = round(PSEUDORANGE_CORRELATION_S * NS_PER_S)
# A satellite that is heard far below the horizon is evidence against the solution, so it is not masked.
_LOWEST_MASKED_SINE = -0.05


__all__ = ["Heard", "MeasurementUpdate", "Row"]


class MeasurementUpdate:
    def __init__(self, settings: Settings, estimator: Estimator, sky: Sky, journal: Journal) -> None:
        self._settings, self._estimator, self._sky, self._journal = settings, estimator, sky, journal
        # Likelihoods compare only over the same measurements, so hypotheses share what the mask hides.
        self.shared_mask: dict[tuple[str, str, int], bool] | None = None
        self.reception: Reception | None = None  # Of the latest epoch.

    def listen(self, station: Station, epoch: StationEpoch, locale: LocalFrame) -> list[Heard]:
        """Model each carrier of a satellite that is in the filter or can enter it."""
        station.forget_links(self._estimator, self._sky.satellites)
        self.reception = reception = station.reception(locale)
        up = enu_from_ecef(reception.antenna[:3])[2] if station.is_base else locale.enu[2]
        paths: dict[str, Path] = {}
        heard = []
        for observable in epoch.observables:
            if (name := observable.satellite) is None:
                continue
            state = np.array(epoch.states[name]) if name in epoch.states else None
            timing = None if name in self._sky.satellites else self._timing(station.datum)
            if not (satellite := self._sky.heard(name, reception.time_ns, state, observable, timing)):
                continue
            if name not in paths:
                paths[name] = trace(reception, satellite, self._sky.ionosphere, self._settings)
            if not self._is_masked(epoch, name, paths[name].direction_ecef @ up):
                if not (satellite.carriers or satellite.on_grid):
                    self._gather_uncertainty(station, satellite, paths[name], observable.frequency_hz)
                carrier = self._sky.carrier(satellite, observable.frequency_hz, station.datum.name)
                heard.append(
                    Heard(observable, station.link(satellite, carrier, observable.frequency_hz), paths[name])
                )
        return heard

    def update(self, station: Station, heard: list[Heard], locale: LocalFrame) -> list[Row]:
        station.mistiming_m = self._mistiming_m(station)
        for unshared_m in station.unshared_m.values():
            unshared_m.advance(self._estimator, station.clock.time_ns)
        rows = [row for each in heard for row in self._rows(station, each)]
        if rows:
            fixed, learnt = correlated_noise(station, rows, self._sky.noise)
            innovation = self._estimator.innovation([row.measurement for row in rows], fixed, learnt)
            accepted = self._estimator.update(
                innovation, self._settings.gate_sigmas, fault_groups(rows)
            ).tolist()
            sigmas = np.sqrt(np.abs(np.diagonal(innovation.covariance))).tolist()
            for row, value, sigma, verdict in zip(
                rows, innovation.value.tolist(), sigmas, accepted, strict=True
            ):
                row.innovation, row.accepted = value, verdict
                self._record(station, row, sigma)
        refused = {id(row.heard) for row in rows if not row.accepted}
        for each in heard:
            if id(each) not in refused:
                self._define_offsets(station, each, locale)
        return rows

    def _timing(self, radio: Station) -> Timing:
        covariance = self._estimator.covariance
        offset, bias = radio.time_offset_s.start, radio.clock.start
        variance = covariance[offset, offset] + covariance[bias, bias] / SPEED_OF_LIGHT_MPS**2
        sigma_s = math.hypot(max(variance, 0.0) ** 0.5, self._estimator.error[offset])
        return Timing(radio.name, radio.clock.time_ns - radio.utc_ns(radio.clock.time_ns), sigma_s)

    def _mistiming_m(self, station: Station) -> float:
        """While the time is uncertain, a vehicle was not quite where its estimated velocity would put it."""
        if isinstance(station.vehicle, Static):
            return 0.0
        sigma_s = abs(self._estimator.covariance_of(station.time_offset_s).item()) ** 0.5
        sigma_mps = abs(self._estimator.covariance_of(station.vehicle)[3:6, 3:6].trace() / 3) ** 0.5
        return sigma_s * (sigma_mps + _MANOEUVRE_MPS2 * sigma_s)

    def _is_masked(self, epoch: StationEpoch, satellite: str, elevation_sine: float) -> bool:
        mask_sine = math.sin(math.radians(self._settings.elevation_mask_deg))
        masked = bool(_LOWEST_MASKED_SINE < elevation_sine < mask_sine)
        if self.shared_mask is None:
            return masked
        return self.shared_mask.setdefault((epoch.station, satellite, epoch.time_ns // NS_PER_S), masked)

    def _gather_uncertainty(
        self, station: Station, satellite: Satellite, path: Path, frequency_hz: int
    ) -> None:
        """Let a new satellite's clock bias, whose value is arbitrary, take all the uncertainty of its range.

        If each ambiguity took it, the millimetres between two carriers would be a difference of variances
        of square kilometres, and rounding would make it negative.
        """
        phase_path = path.phase_length_m(frequency_hz)
        self._estimator.shear([(satellite.clock, [*phase_path.terms, (station.clock, np.ones(1))])])

    def _rows(self, station: Station, heard: Heard) -> list[Row]:
        """Phase while an arc runs, and Doppler, which is the same information, while none does."""
        observable, link = heard.observable, heard.link
        if link.arc != observable.arc or link.phase_strikes >= _SLIP_REJECTIONS:
            station.end_arc(self._estimator, link)
            link.arc = observable.arc
        rows = []
        if link.ambiguity_m and self._has_phase(observable):
            if link.ambiguity_m.seconds_to(station.clock.time_ns) >= _CREEP_STEP_S:
                link.ambiguity_m.advance(self._estimator, station.clock.time_ns)
            rows.append(Row("phase", heard, station.phase(observable, link, heard.path)))
        elif "doppler" in self._settings.measurements:
            rows.append(Row("doppler", heard, station.doppler(observable, link, heard.path)))
        if link.framing.frame_bias_m and self._has_fresh_pseudorange(observable, link):
            link.pseudorange_ns = observable.time_ns
            rows.append(Row("pseudorange", heard, station.pseudorange(observable, link, heard.path)))
        return rows

    def _define_offsets(self, station: Station, heard: Heard, frame: LocalFrame) -> None:
        """The first phase of an arc, and a carrier's first pseudorange, only tell their own offsets."""
        observable, link = heard.observable, heard.link
        if link.ambiguity_m is None and self._has_phase(observable):
            link.arc_start_ns, link.arc_start_cycles = station.clock.time_ns, observable.phase_cycles or 0.0
            self._add_unshared_path(station, link, frame)
            phase = station.phase(observable, link, heard.path)
            phase.variance += white_phase_variance(observable, self._sky.noise)
            creep_m2ps, wander = (
                self._creep_m2ps(station, link, frame),
                self._sky.noise.level(CARRIER_WANDER),
            )
            link.ambiguity_m = RandomWalk(0.0, link.arc_start_ns, creep_m2ps, wander)
            self._estimator.define(link.ambiguity_m, phase)
            self._journal.counts["arcs"] += 1
        if link.framing.frame_bias_m is None and self._has_fresh_pseudorange(observable, link):
            link.pseudorange_ns, link.framed_arc = observable.time_ns, link.arc
            pseudorange = station.pseudorange(observable, link, heard.path)
            link.framing.frame_bias_m = Block(0.0)
            self._estimator.define(link.framing.frame_bias_m, pseudorange)

    def _add_unshared_path(self, station: Station, link: CarrierTrack, frame: LocalFrame) -> None:
        """What the first radio's antenna adds passes for the satellite's clock; any other's is its own."""
        name, noise = link.satellite.name, self._sky.noise
        if station.name != ROVER and name not in station.unshared_m and noise.learns:
            baseline_m = math.dist(station.vehicle.position_m, frame.origin_m)
            m_per_tecu = link.delay_m_per_tecu if link.satellite.waves else 0.0
            station.unshared_m[name] = noise.unshared_path(
                station.name, baseline_m, m_per_tecu, station.clock.time_ns
            )
            station.unshared_m[name].enter(self._estimator)

    def _creep_m2ps(self, station: Station, link: CarrierTrack, frame: LocalFrame) -> float:
        if self._sky.noise.learns or not (station.is_base and self._settings.ionosphere):
            return _AMBIGUITY_PSD_M2PS
        baseline_m = min(math.dist(station.vehicle.position_m, frame.origin_m), _UNSHARED_BASELINE_M)
        return _AMBIGUITY_PSD_M2PS + (_UNSHARED_TECU_PER_M_RTS * baseline_m * link.delay_m_per_tecu) ** 2

    def _record(self, station: Station, row: Row, sigma: float) -> None:
        link, observable = row.heard.link, row.heard.observable
        if row.kind == "phase":
            link.phase_strikes = 0 if row.accepted else link.phase_strikes + 1
        elif row.kind == "pseudorange":
            link.pseudorange_strikes = 0 if row.accepted else link.pseudorange_strikes + 1
            link.framed_arc = link.arc if row.accepted else link.framed_arc
        self._journal.record(
            Residual(
                kind=row.kind,
                station=station.name,
                satellite=observable.satellite,
                frequency_hz=observable.frequency_hz,
                value=row.innovation,
                sigma=sigma,
                accepted=row.accepted,
            )
        )

    def _has_phase(self, observable: Observable) -> bool:
        given = observable.phase_cycles is not None and observable.phase_sigma_cycles is not None
        return given and "phase" in self._settings.measurements

    def _has_fresh_pseudorange(self, observable: Observable, link: CarrierTrack) -> bool:
        given = observable.pseudorange_m is not None and observable.pseudorange_sigma_m is not None
        fresh = link.grid is not None or observable.time_ns - link.pseudorange_ns >= _PSEUDORANGE_INTERVAL_NS
        return given and fresh and "pseudorange" in self._settings.measurements
