"""A radio, on the vehicle or at a base: its clock, its phase arcs, and what its observables measure."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from navfilter.journal import RejectionRate
from navfilter.kalman.estimator import Block, Estimator, Measurement, Terms
from navfilter.models.path import Linear, LocalFrame, Path, Reception
from navfilter.settings import Settings
from navfilter.states.clock import Clock
from navfilter.states.process import LearntProcess, RandomWalk
from navfilter.states.satellite import Carrier, FrameGrid, Satellite
from navfilter.states.vehicle import Vehicle
from orbcore.arrays import Floats
from orbcore.atmosphere import ionosphere_m_per_tecu
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.messages.receiver import Observable
from orbcore.signals import ORBCOMM, signal_at
from orbcore.timescale import NS_PER_S

_PHASE_FLOOR_M = 0.003  # No antenna or front end is steadier than this, however strong the signal.
_TOLERATED_REJECTION_SHARE = 0.2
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
    phase_strikes: int = 0  # Consecutive rejections.
    pseudorange_strikes: int = 0
    grid: FrameGrid | None = None
    range_ambiguity_m: float = ORBCOMM.range_ambiguity_m

    @property
    def framing(self) -> Carrier | FrameGrid:
        """What holds the frames' offset: the constellation's grid if there is one."""
        return self.grid or self.carrier


class Station:
    """Its clock runs on its own time tags. UTC is a tag, less a time offset, less bias / c.

    Splitting the offset from the bias keeps a second of uncertainty in the time (3e8 m) out of sums in
    which millimetres count. Each radio on the vehicle has its own offset. A base shares that of the radio
    with whose frames it was aligned: its datum.

    The models are those of Saroufim, Hayek and Kassas, section II-D, undifferenced. ρ is the range, T the
    troposphere's delay, I = 40.3 TEC / f², b and s the station's and the satellite's clock biases, κ the
    carrier's own offset and κ' the tuner's, in m/s. All are in metres, and positive when they add delay.
    """

    def __init__(self, name: str, session: int, vehicle: Vehicle, clock: Clock, time_offset_s: Block) -> None:
        self.name, self.session, self.vehicle, self.clock = name, session, vehicle, clock
        self.time_offset_s = time_offset_s
        self.datum = self
        self.grid = FrameGrid()
        self.start_ns, self.time_sigma_s = clock.time_ns, 0.0  # The tag at which its time had this sigma.
        self.arm_m: Floats | None = None  # From the IMU to its antenna, if that has a place of its own.
        self.tuner_mps = Block(0.0)  # At the first frequency heard.
        self._first_hz = 0
        self.links: dict[tuple[str, int], CarrierTrack] = {}
        self.unshared_m: dict[str, LearntProcess] = {}  # By satellite: what only its own antenna sees.
        self.standing = RejectionRate(_TOLERATED_REJECTION_SHARE)
        self.used_ns = 0
        self.burst_arc: int | None = None  # Changes when its receiver has lost count of the samples.
        self.mistiming_m = 0.0  # What the linear model leaves out of the phase, at this epoch.
        self.refused_mps: deque[float] = deque(maxlen=8)  # Doppler residuals since one was accepted.
        self.refused_m: deque[float] = deque(maxlen=3)  # The same of arrival times on the grid.

    @property
    def is_base(self) -> bool:
        return self.datum is not self

    def enter(self, estimator: Estimator, settings: Settings, bias_sigma_m: float) -> None:
        drift_sigma_mps = settings.clock_sigma_ppm * 1e-6 * SPEED_OF_LIGHT_MPS
        self.clock.enter(estimator, bias_sigma_m, drift_sigma_mps, self.clock.oscillator.warm_up_ppbps)
        estimator.add(self.tuner_mps, settings.tuner_sigma_mps**2)

    def leave(self, estimator: Estimator) -> None:
        optional = [*(link.ambiguity_m for link in self.links.values()), self.grid.frame_bias_m]
        estimator.remove(self.clock, self.tuner_mps, *self.unshared_m.values(), *filter(None, optional))

    def utc_ns(self, tag_ns: int) -> int:
        bias_m, drift_mps = self.clock.mean[:2].tolist()
        ahead_s = (bias_m + drift_mps * self.clock.seconds_to(tag_ns)) / SPEED_OF_LIGHT_MPS
        return tag_ns - round(NS_PER_S * (self.time_offset_s.mean.item() + ahead_s))

    def reception(self, locale: LocalFrame) -> Reception:
        """At the clock's present tag."""
        lateness: Terms = [(self.time_offset_s, -_ONE), (self.clock, -_ONE / SPEED_OF_LIGHT_MPS)]
        return Reception(self.utc_ns(self.clock.time_ns), lateness, self.vehicle, locale, self.arm_m)

    def link(self, satellite: Satellite, carrier: Carrier, frequency_hz: int) -> CarrierTrack:
        key = satellite.name, frequency_hz
        if key not in self.links:
            self._first_hz = self._first_hz or frequency_hz
            m_per_tecu = float(ionosphere_m_per_tecu(frequency_hz))
            self.links[key] = link = CarrierTrack(
                satellite, carrier, m_per_tecu, self._first_hz / frequency_hz
            )
            if satellite.on_grid and (signal := signal_at(frequency_hz)):
                link.grid, link.range_ambiguity_m = self.datum.grid, signal.range_ambiguity_m
        return self.links[key]

    def forget_links(self, estimator: Estimator, satellites: dict[str, Satellite]) -> None:
        """Let go of those whose satellite has left the filter."""
        for (name, frequency_hz), link in list(self.links.items()):
            if satellites.get(name) is not link.satellite:
                self.end_arc(estimator, link)
                del self.links[name, frequency_hz]
                if name in self.unshared_m:
                    estimator.remove(self.unshared_m.pop(name))

    @staticmethod
    def end_arc(estimator: Estimator, link: CarrierTrack) -> None:
        if link.ambiguity_m:
            estimator.remove(link.ambiguity_m)
        link.ambiguity_m, link.phase_strikes = None, 0

    def doppler(self, observable: Observable, link: CarrierTrack, path: Path) -> Measurement:
        """-λ f_D = y + (1 - y / c) db/dt, where y = d(ρ + T - I - s)/dt + κ + κ'.

        Khalife and Kassas, section 2.3, have the opposite sign. The factor counts the receiver's own seconds.
        """
        wavelength_m = SPEED_OF_LIGHT_MPS / observable.frequency_hz
        signal = path.rate_mps + -link.delay_m_per_tecu * path.tec_rate_tecups
        signal += _first_state(link.carrier.offset_mps) + _first_state(self.tuner_mps, link.tuner_share)
        slowing = 1 - signal.value / SPEED_OF_LIGHT_MPS
        predicted = signal + Linear(self.clock.drift_mps * slowing, [(self.clock, np.array([0.0, slowing]))])
        if unshared_m := self.unshared_m.get(link.satellite.name):
            predicted += Linear(unshared_m.mean[1], [(unshared_m, np.array([0.0, 1.0]))])
        sigma_mps = wavelength_m * observable.doppler_sigma_hz
        return Measurement(
            -wavelength_m * observable.doppler_hz - predicted.value, sigma_mps**2, predicted.terms
        )

    def phase(self, observable: Observable, link: CarrierTrack, path: Path) -> Measurement:
        """λφ = ρ + T - I + b - s + κ t_sent + κ' t_received + u + λN, with times since the arc began.

        N is real, and all but constant over an arc. u is what other antennas do not share. Khalife,
        Neinavaie and Kassas, section II-B, leave I and T to the differencing.
        """
        assert observable.phase_cycles is not None and observable.phase_sigma_cycles is not None
        wavelength_m = SPEED_OF_LIGHT_MPS / observable.frequency_hz
        predicted = self._delay_m(path, -link.delay_m_per_tecu, link.ambiguity_m)
        # A carrier's offset runs on the satellite's clock. Between two dongles, that is centimetres a pass.
        received_s = -self.clock.seconds_to(link.arc_start_ns)
        sent_s = received_s - (observable.phase_cycles - link.arc_start_cycles) / observable.frequency_hz
        predicted += _first_state(link.carrier.offset_mps, sent_s)
        predicted += _first_state(self.tuner_mps, received_s * link.tuner_share)
        if unshared_m := self.unshared_m.get(link.satellite.name):
            predicted += _first_state(unshared_m)
        variance = (
            (wavelength_m * observable.phase_sigma_cycles) ** 2 + _PHASE_FLOOR_M**2 + self.mistiming_m**2
        )
        return Measurement(
            wavelength_m * observable.phase_cycles - predicted.value, variance, predicted.terms
        )

    def pseudorange(self, observable: Observable, link: CarrierTrack, path: Path) -> Measurement:
        """P = ρ + T + I + b - s + the frames' offset, modulo the light that one frame spans."""
        assert observable.pseudorange_m is not None and observable.pseudorange_sigma_m is not None
        predicted = self._delay_m(path, link.delay_m_per_tecu, link.framing.frame_bias_m)
        half_m = link.range_ambiguity_m / 2
        residual_m = (observable.pseudorange_m - predicted.value + half_m) % link.range_ambiguity_m - half_m
        return Measurement(residual_m, observable.pseudorange_sigma_m**2, predicted.terms)

    def _delay_m(self, path: Path, m_per_tecu: float, constant_m: Block | None) -> Linear:
        delay = path.length_m + m_per_tecu * path.tec_tecu + _first_state(self.clock)
        return delay + _first_state(constant_m) if constant_m else delay


def _first_state(block: Block, factor: float = 1.0) -> Linear:
    return Linear(factor * block.mean.item(0), [(block, _ONE if factor == 1 else np.array([factor]))])
