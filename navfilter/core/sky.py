"""The satellites in the filter, which enter when they are heard and leave when they have set."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from navfilter.events import ROVER
from navfilter.journal import Journal
from navfilter.kalman.estimator import Block, Estimator, Innovation, Measurement
from navfilter.models.noise import MAX_ROUGH_HZ, WAVES, WAVES_ORDER, WAVES_TIME_S, NoiseModel, priors_at
from navfilter.models.path import MEAN_VERTICAL_TEC_TECU
from navfilter.orbits.ephemeris_store import OLDEST_ELEMENTS_DAYS, EphemerisStore, Timing
from navfilter.settings import Settings
from navfilter.states.clock import Clock
from navfilter.states.orbit import Orbit
from navfilter.states.process import LearntProcess, SmoothProcess
from navfilter.states.satellite import Carrier, Satellite
from orbcore.arrays import Floats
from orbcore.clocks import Oscillator
from orbcore.messages.navigation import Residual
from orbcore.messages.receiver import Ephemeris, Observable
from orbcore.orbits import dynamics
from orbcore.signals import ORBCOMM
from orbcore.timescale import NS_PER_DAY, NS_PER_S

_SET_AFTER_NS = 30 * NS_PER_S
_SPARSE_SET_AFTER_NS = 180 * NS_PER_S  # Gaps between bursts reach a minute.
_SET_ASIDE_NS = 60 * NS_PER_S
_MIN_STEP_NS = 100_000  # Stations whose epochs are this close share one step.
_MAX_BROADCAST_LAG_S = 15.0
# Elements that are held bend the range, at every station alike. A satellite clock that is looser by this, for
# each square metre of their error, takes that up as a difference between the stations would.
_HELD_H_MINUS2_PER_M2 = 2e-22

_IONOSPHERE_SIGMAS_TECU = 22.0, 4.0, 4.0  # Vertical content, and its east and north gradients.
_IONOSPHERE_TIME_S = 7200.0
# What a sloping shell leaves out even on a calm day.
_RIPPLE_SIGMA_TECU = 0.3
_RIPPLE_TIME_S = 200.0

__all__ = ["MEAN_VERTICAL_TEC_TECU", "Carrier", "Satellite", "Sky"]


class Sky:
    def __init__(
        self, settings: Settings, book: EphemerisStore, estimator: Estimator, journal: Journal
    ) -> None:
        self._settings, self.book, self._estimator, self._journal = settings, book, estimator, journal
        self.noise = NoiseModel(settings, estimator)
        self.satellites: dict[str, Satellite] = {}
        self.ionosphere: SmoothProcess | None = None
        self._time_ns = 0
        self._aside_until_ns: dict[str, int] = {}
        self._aside_until_broadcast: set[str] = set()  # Those of them whose elements may be to blame.
        self._passes: Counter[tuple[str, int]] = Counter()  # Flown on each element set.

    def advance(self, time_ns: int) -> None:
        if time_ns - self._time_ns < _MIN_STEP_NS:
            return
        self._time_ns = time_ns
        for satellite in self.satellites.values():
            for process in satellite.processes:
                process.advance(self._estimator, time_ns)
        if self.ionosphere and self.satellites:
            self.ionosphere.advance(self._estimator, time_ns)

    def drop_those_set(self, time_ns: int) -> None:
        for satellite in list(self.satellites.values()):
            if time_ns - satellite.heard_ns > (_SPARSE_SET_AFTER_NS if satellite.sparse else _SET_AFTER_NS):
                self.drop(satellite)

    def heard(
        self,
        name: str,
        time_ns: int,
        table_state: Floats | None,
        observable: Observable | None = None,
        timing: Timing | None = None,
    ) -> Satellite | None:
        """The satellite of that name, if it is in the filter or can enter it."""
        satellite = self.satellites.get(name)
        if satellite is None and time_ns < self._aside_until_ns.get(name, 0):
            self._estimator.forgo(1, self._settings.gate_sigmas)
        elif satellite is None:
            satellite = self._enter(name, time_ns, table_state, observable, timing)
        if satellite is None or (satellite.orbit is None and table_state is None):
            return None
        satellite.heard_ns, satellite.table_state = time_ns, table_state
        return satellite

    def carrier(self, satellite: Satellite, frequency_hz: int, radio: str = ROVER) -> Carrier:
        if (radio, frequency_hz) not in satellite.carriers:
            satellite.carriers[radio, frequency_hz] = carrier = Carrier(Block(0.0))
            self._estimator.add(carrier.offset_mps, satellite.priors.carrier_offset_sigma_mps**2)
        return satellite.carriers[radio, frequency_hz]

    def drop(self, satellite: Satellite) -> None:
        self._estimator.remove(*satellite.processes, *_blocks_of(satellite.carriers.values()))
        del self.satellites[satellite.name]

    def forget_radio(self, radio: str) -> None:
        for satellite in list(self.satellites.values()):
            own = [satellite.carriers.pop(key) for key in list(satellite.carriers) if key[0] == radio]
            self._estimator.remove(*_blocks_of(own))
            if not satellite.carriers:
                self.drop(satellite)

    def drop_all(self) -> None:
        """For a new time base, which may lie before the last step."""
        for satellite in list(self.satellites.values()):
            self.drop(satellite)
        self._time_ns = 0

    def aside(self, time_ns: int) -> tuple[str, ...]:
        return tuple(sorted(name for name, until_ns in self._aside_until_ns.items() if time_ns < until_ns))

    def set_aside(self, satellite: Satellite) -> None:
        self.drop(satellite)
        self._aside_until_ns[satellite.name] = until_ns = self._time_ns + _SET_ASIDE_NS
        if satellite.source == "elements" and satellite.broadcast_ns is None:
            self._aside_until_broadcast.add(satellite.name)
        self._journal.flag(f"{satellite.name} set aside: its measurements do not fit its orbit", until_ns)

    def take_broadcast(self, ephemeris: Ephemeris, station: str) -> None:
        """A broadcast position is an update. The velocity is too biased to be one."""
        if self._settings.broadcast and ephemeris.satellite in self._aside_until_broadcast:
            self._aside_until_broadcast.remove(ephemeris.satellite)
            del self._aside_until_ns[ephemeris.satellite]
        satellite = self.satellites.get(ephemeris.satellite)
        if not (self._settings.broadcast and satellite and (orbit := satellite.orbit)):
            return
        ahead_s = orbit.seconds_to(ephemeris.state_time_ns)
        if ephemeris.state_time_ns <= (satellite.broadcast_ns or 0) or abs(ahead_s) > _MAX_BROADCAST_LAG_S:
            return
        residuals_m = ephemeris.position_m - orbit.state_after(ahead_s)[:3]
        rows = dynamics.transition(orbit.mean, ahead_s, orbit.j2)[:3]
        variance = self._settings.broadcast_sigma_m**2
        innovation = self._estimator.innovation(
            [
                Measurement(residual_m, variance, [(orbit, row)])
                for residual_m, row in zip(residuals_m, rows, strict=True)
            ]
        )
        accepted = self.admits_broadcast(innovation, satellite, station)
        if accepted and orbit.considered and satellite.source == "elements":
            self.drop(satellite)  # It enters again, held to the broadcast.
            return
        if accepted:
            held, orbit.considered = orbit.considered, False
            self._estimator.update(innovation)
            orbit.considered = held
            satellite.broadcast_ns, satellite.broadcast_strikes = ephemeris.state_time_ns, 0
            return
        self._estimator.forgo(1, self._settings.gate_sigmas)
        satellite.broadcast_strikes += 1
        contradicts_elements = satellite.source == "elements" and satellite.broadcast_ns is None
        # Within their own sigma, the elements are not to blame, but linearising about them is.
        prior = contradicts_elements and self.book.from_elements(satellite.name, self._time_ns)
        if prior and (off_m := np.linalg.norm(innovation.value)) > 3 * prior.sigma_rac_m.max():
            text = f"the elements of {satellite.name} set aside: they are {off_m / 1e3:.0f} km off"
            self._journal.flag(f"{text}; get newer ones", self._time_ns + _SET_ASIDE_NS)
        if contradicts_elements or satellite.broadcast_strikes >= 3:
            self.drop(satellite)  # It enters again, from the broadcast.

    def admits_broadcast(self, innovation: Innovation, satellite: Satellite, station: str) -> bool:
        """The three coordinates of a broadcast position stand or fall together."""
        accepted = innovation.chi_square() < (self._settings.gate_sigmas + 1) ** 2
        self._journal.record(
            Residual(
                kind="broadcast",
                station=station,
                satellite=satellite.name,
                value=float(np.linalg.norm(innovation.value)),
                sigma=float(np.trace(innovation.covariance) ** 0.5),
                accepted=accepted,
            )
        )
        return accepted

    def _enter(
        self,
        name: str,
        time_ns: int,
        table_state: Floats | None,
        observable: Observable | None,
        timing: Timing | None,
    ) -> Satellite | None:
        settings, estimator = self._settings, self._estimator
        frequency_hz = observable.frequency_hz if observable else ORBCOMM.default_center_hz
        sparse = observable is not None and observable.phase_cycles is None
        priors = priors_at(frequency_hz, settings, has_phase=not sparse)
        rough = frequency_hz < MAX_ROUGH_HZ
        clock = Clock(priors.clock, time_ns, levels=self.noise.satellite_clock(priors.clock, rough))
        satellite = Satellite(name, "table", None, clock, None, time_ns, priors=priors, sparse=sparse)
        if table_state is None and not self._add_orbit(satellite, time_ns, timing):
            return None
        # Off a grid the bias starts from zero: each carrier's phase and frames have their own offset.
        clock.enter(
            estimator, priors.grid_bias_sigma_m or 0.0, priors.drift_sigma_mps, priors.drift_rate_sigma_ppbps
        )
        if settings.ionosphere:
            self._add_ionosphere(satellite, time_ns, rough)
        self.satellites[name] = satellite
        return satellite

    def _add_ionosphere(self, satellite: Satellite, time_ns: int, rough: bool) -> None:
        if self.ionosphere is None:
            self.ionosphere = SmoothProcess(_IONOSPHERE_SIGMAS_TECU, _IONOSPHERE_TIME_S, time_ns)
            self.ionosphere.enter(self._estimator)
        self.ionosphere.advance(self._estimator, time_ns)
        if rough or not satellite.sparse:
            satellite.ripple = SmoothProcess((_RIPPLE_SIGMA_TECU,), _RIPPLE_TIME_S, time_ns)
            satellite.ripple.enter(self._estimator)
        if rough and (level := self.noise.level(WAVES)):
            satellite.waves = LearntProcess(WAVES_ORDER, WAVES_TIME_S, time_ns, {level: 1.0})
            satellite.waves.enter(self._estimator)

    def _add_orbit(self, satellite: Satellite, time_ns: int, timing: Timing | None) -> bool:
        prior = self.book.prior(satellite.name, time_ns, timing)
        elements = self.book.elements(satellite.name, time_ns)
        if prior is None:
            if elements and abs(time_ns - elements.epoch_ns) > OLDEST_ELEMENTS_DAYS * NS_PER_DAY:
                text = f"elements more than {OLDEST_ELEMENTS_DAYS:.0f} days from the recording are set aside"
                self._journal.flag(f"{text}; get some of the right date", time_ns + _SET_ASIDE_NS)
            return False
        covariance = prior.covariance()
        if elements and prior.source == "elements":
            # An element set makes much the same error on each pass, so further passes must count for less.
            self._passes[satellite.name, elements.epoch_ns] += 1
            covariance *= self._passes[satellite.name, elements.epoch_ns]
        satellite.source, satellite.orbit = prior.source, Orbit(prior.state, time_ns, self._settings.j2)
        satellite.orbit.considered = self._settings.orbits == "held"
        if satellite.orbit.considered and prior.source == "elements":
            own, looser = satellite.clock.oscillator, _HELD_H_MINUS2_PER_M2 * prior.sigma_rac_m.max() ** 2
            satellite.clock.oscillator = Oscillator(own.h0, own.h_minus2 + float(looser))
        self._estimator.add(satellite.orbit, covariance)
        return True


def _blocks_of(carriers: Iterable[Carrier]) -> list[Block]:
    return [block for each in carriers for block in (each.offset_mps, each.frame_bias_m) if block]
