"""A receiver, at the rover or a base: its clock, its phase arcs, and what its observables measure."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from navfilter.core.sky import Carrier, Satellite
from navfilter.journal import RejectionRate
from navfilter.kalman.estimator import Block, Estimator, Measurement, Terms
from navfilter.models.path import Linear, LocalFrame, Path, Reception
from navfilter.settings import Settings
from navfilter.states.clock import Clock
from navfilter.states.process import RandomWalk
from navfilter.states.vehicle import Vehicle
from orbcore.atmosphere import ionosphere_m_per_tecu
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.messages.receiver import Observable
from orbcore.timescale import NS_PER_S

_PHASE_FLOOR_M = 0.003  # No antenna or front end is steadier than this, however strong the signal.
_ONE = np.ones(1)


@dataclass
class CarrierTrack:
    """One carrier as one station hears it."""

    satellite: Satellite
    carrier: Carrier
    delay_m_per_tecu: float
    tuner_share: float  # A tuner errs by the same hertz on every channel, which is not the same m/s.
    ambiguity_m: RandomWalk | None = None
    arc: int = 0
    arc_start_ns: int = 0
    arc_start_cycles: float = 0.0
    pseudorange_ns: int = 0  # When one was last used.
    framed_arc: int | None = None  # The arc in which one last agreed.
    phase_strikes: int = 0
    pseudorange_strikes: int = 0


class Station:
    """Its clock runs on its own time tags. UTC is a tag, less a time offset that all share, less bias / c.

    Splitting the offset from the bias keeps a second of doubt about the time (3e8 m) out of sums in which
    millimetres count.
    """

    def __init__(self, name: str, session: int, vehicle: Vehicle, clock: Clock, time_offset_s: Block) -> None:
        self.name, self.session, self.vehicle, self.clock = name, session, vehicle, clock
        self.time_offset_s = time_offset_s
        self.tuner_mps = Block(0.0)  # At the first frequency heard.
        self._first_hz = 0
        self.links: dict[tuple[str, int], CarrierTrack] = {}
        self.standing = RejectionRate(tolerated_share=0.2)
        self.used_ns = 0
        self.mistiming_m = 0.0  # What the linear model leaves out of the phase, at this epoch.
        self.refused_mps: deque[float] = deque(maxlen=8)  # Doppler residuals since one was accepted.

    def enter(self, estimator: Estimator, settings: Settings, bias_sigma_m: float) -> None:
        drift_sigma_mps = settings.clock_sigma_ppm * 1e-6 * SPEED_OF_LIGHT_MPS
        estimator.add(self.clock, np.diag([bias_sigma_m**2, drift_sigma_mps**2]))
        estimator.add(self.tuner_mps, settings.tuner_sigma_mps**2)

    def leave(self, estimator: Estimator) -> None:
        ambiguities = [link.ambiguity_m for link in self.links.values() if link.ambiguity_m]
        estimator.remove(self.clock, self.tuner_mps, *ambiguities)

    def utc_ns(self, tag_ns: int) -> int:
        bias_m = self.clock.bias_m + self.clock.drift_mps * self.clock.seconds_to(tag_ns)
        return tag_ns - round(NS_PER_S * (self.time_offset_s.mean[0] + bias_m / SPEED_OF_LIGHT_MPS))

    def reception(self, locale: LocalFrame) -> Reception:
        """At the clock's present tag."""
        lateness: Terms = [(self.time_offset_s, -_ONE), (self.clock, -_ONE / SPEED_OF_LIGHT_MPS)]
        return Reception(self.utc_ns(self.clock.time_ns), lateness, self.vehicle, locale)

    def link(self, satellite: Satellite, carrier: Carrier, frequency_hz: int) -> CarrierTrack:
        key = satellite.name, frequency_hz
        if key not in self.links:
            self._first_hz = self._first_hz or frequency_hz
            m_per_tecu = float(ionosphere_m_per_tecu(frequency_hz))
            self.links[key] = CarrierTrack(satellite, carrier, m_per_tecu, self._first_hz / frequency_hz)
        return self.links[key]

    def forget_links(self, estimator: Estimator, satellites: dict[str, Satellite]) -> None:
        """Let go of those whose satellite has left the filter."""
        for key, link in list(self.links.items()):
            if satellites.get(key[0]) is not link.satellite:
                self.end_arc(estimator, link)
                del self.links[key]

    @staticmethod
    def end_arc(estimator: Estimator, link: CarrierTrack) -> None:
        if link.ambiguity_m:
            estimator.remove(link.ambiguity_m)
        link.ambiguity_m, link.phase_strikes = None, 0

    def doppler(self, observable: Observable, link: CarrierTrack, path: Path) -> Measurement:
        """Range rate is -wavelength x Doppler, counted in the receiver's own seconds."""
        wavelength_m = SPEED_OF_LIGHT_MPS / observable.frequency_hz
        signal = path.rate_mps + -link.delay_m_per_tecu * path.tec_rate_tecups
        signal += _first_state(link.carrier.offset_mps) + link.tuner_share * _first_state(self.tuner_mps)
        slowing = 1 - signal.value / SPEED_OF_LIGHT_MPS
        predicted = signal + Linear(self.clock.drift_mps * slowing, [(self.clock, np.array([0.0, slowing]))])
        sigma_mps = wavelength_m * observable.doppler_sigma_hz
        return Measurement(
            -wavelength_m * observable.doppler_hz - predicted.value, sigma_mps**2, predicted.terms
        )

    def phase(self, observable: Observable, link: CarrierTrack, path: Path) -> Measurement:
        """The ionosphere advances the phase."""
        assert observable.phase_cycles is not None and observable.phase_sigma_cycles is not None
        wavelength_m = SPEED_OF_LIGHT_MPS / observable.frequency_hz
        predicted = self._delay_m(path, -link.delay_m_per_tecu, link.ambiguity_m)
        # A carrier's offset runs on the satellite's clock. Between two dongles, that is centimetres a pass.
        received_s = -self.clock.seconds_to(link.arc_start_ns)
        sent_s = received_s - (observable.phase_cycles - link.arc_start_cycles) / observable.frequency_hz
        predicted += sent_s * _first_state(link.carrier.offset_mps)
        predicted += received_s * link.tuner_share * _first_state(self.tuner_mps)
        variance = (
            (wavelength_m * observable.phase_sigma_cycles) ** 2 + _PHASE_FLOOR_M**2 + self.mistiming_m**2
        )
        return Measurement(
            wavelength_m * observable.phase_cycles - predicted.value, variance, predicted.terms
        )

    def pseudorange(self, observable: Observable, link: CarrierTrack, path: Path) -> Measurement:
        """The ionosphere delays the symbols. Frames repeat every light-second."""
        assert observable.pseudorange_m is not None and observable.pseudorange_sigma_m is not None
        predicted = self._delay_m(path, link.delay_m_per_tecu, link.carrier.frame_bias_m)
        half_m = SPEED_OF_LIGHT_MPS / 2
        residual_m = (observable.pseudorange_m - predicted.value + half_m) % SPEED_OF_LIGHT_MPS - half_m
        return Measurement(residual_m, observable.pseudorange_sigma_m**2, predicted.terms)

    def _delay_m(self, path: Path, m_per_tecu: float, constant_m: Block | None) -> Linear:
        delay = path.length_m + m_per_tecu * path.tec_tecu + _first_state(self.clock)
        return delay + _first_state(constant_m) if constant_m else delay


def _first_state(block: Block) -> Linear:
    return Linear(float(block.mean[0]), [(block, _ONE)])
