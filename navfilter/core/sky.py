"""The satellites in the filter, which enter when they are heard and leave when they have set."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from navfilter.journal import Journal, RejectionRate
from navfilter.kalman.estimator import Block, Estimator, Measurement
from navfilter.orbits.ephemeris_store import OLDEST_ELEMENTS_DAYS, EphemerisStore
from navfilter.settings import Settings
from navfilter.states.clock import Clock
from navfilter.states.orbit import Orbit
from navfilter.states.process import Process, SmoothProcess
from orbcore.arrays import Floats
from orbcore.clocks import Oscillator
from orbcore.messages.navigation import Residual
from orbcore.messages.receiver import Ephemeris
from orbcore.orbits import dynamics
from orbcore.timescale import NS_PER_S

_SET_AFTER_NS = 30 * NS_PER_S
_SET_ASIDE_NS = 60 * NS_PER_S
_MIN_STEP_NS = 100_000  # Stations whose epochs are this close share one step.
_MAX_BROADCAST_LAG_S = 15.0
# Elements that are held bend the range, at every station alike. A satellite clock that is looser by this, for
# each square metre of their error, takes that up as a difference between the stations would.
_HELD_H_MINUS2_PER_M2 = 2e-22

MEAN_VERTICAL_TEC_TECU = 15.0
_IONOSPHERE_SIGMAS_TECU = 15.0, 3.0, 3.0  # Vertical content, and its east and north gradients.
_IONOSPHERE_TIME_S = 7200.0
# What a sloping shell leaves out, as each line of sight sweeps through travelling disturbances.
_RIPPLE_SIGMA_TECU = 0.3
_RIPPLE_TIME_S = 200.0


@dataclass
class Carrier:
    """What a satellite's carrier adds to its clock, the same at every station."""

    offset_mps: Block
    frame_bias_m: Block | None = None  # Frames are not assumed to start on the second.


@dataclass
class Satellite:
    name: str
    source: Literal["elements", "broadcast", "table"]
    orbit: Orbit | None  # None where each measurement brings the state with it.
    clock: Clock
    ripple: SmoothProcess | None
    heard_ns: int
    table_state: Floats | None = None
    carriers: dict[int, Carrier] = field(default_factory=dict)
    standing: RejectionRate = field(default_factory=lambda: RejectionRate(tolerated_share=0.35))
    used_ns: int = 0
    broadcast_ns: int | None = None  # The latest broadcast state that was an update.
    broadcast_strikes: int = 0

    @property
    def processes(self) -> list[Process]:
        return [process for process in (self.orbit, self.clock, self.ripple) if process]

    def state_at(self, time_ns: int) -> Floats:
        if self.orbit:
            return self.orbit.state_after(self.orbit.seconds_to(time_ns))
        assert self.table_state is not None
        return self.table_state


class Sky:
    def __init__(
        self, settings: Settings, book: EphemerisStore, estimator: Estimator, journal: Journal
    ) -> None:
        self._settings, self.book, self._estimator, self._journal = settings, book, estimator, journal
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
        for satellite in [
            each for each in self.satellites.values() if time_ns - each.heard_ns > _SET_AFTER_NS
        ]:
            self.drop(satellite)

    def heard(self, name: str, time_ns: int, table_state: Floats | None) -> Satellite | None:
        """The satellite of that name, if it is in the filter or can enter it."""
        satellite = self.satellites.get(name)
        if satellite is None and time_ns < self._aside_until_ns.get(name, 0):
            self._estimator.forgo(1, self._settings.gate_sigmas)
        elif satellite is None:
            satellite = self._enter(name, time_ns, table_state)
        if satellite is None or (satellite.orbit is None and table_state is None):
            return None
        satellite.heard_ns, satellite.table_state = time_ns, table_state
        return satellite

    def carrier(self, satellite: Satellite, frequency_hz: int) -> Carrier:
        if frequency_hz not in satellite.carriers:
            satellite.carriers[frequency_hz] = carrier = Carrier(Block(0.0))
            self._estimator.add(carrier.offset_mps, self._settings.carrier_offset_sigma_mps**2)
        return satellite.carriers[frequency_hz]

    def drop(self, satellite: Satellite) -> None:
        blocks = [
            block for each in satellite.carriers.values() for block in (each.offset_mps, each.frame_bias_m)
        ]
        self._estimator.remove(*satellite.processes, *filter(None, blocks))
        del self.satellites[satellite.name]

    def drop_all(self) -> None:
        """For a new time base, which may lie before the last step."""
        for satellite in list(self.satellites.values()):
            self.drop(satellite)
        self._time_ns = 0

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
        misses_m = ephemeris.position_m - orbit.state_after(ahead_s)[:3]
        rows = dynamics.transition(orbit.mean, ahead_s, orbit.j2)[:3]
        variance = self._settings.broadcast_sigma_m**2
        innovation = self._estimator.innovation(
            [
                Measurement(miss_m, variance, [(orbit, row)])
                for miss_m, row in zip(misses_m, rows, strict=True)
            ]
        )
        accepted = innovation.chi_square() < (self._settings.gate_sigmas + 1) ** 2
        miss_m, sigma_m = float(np.linalg.norm(innovation.value)), np.trace(innovation.covariance) ** 0.5
        self._journal.record(
            Residual(
                kind="broadcast",
                station=station,
                satellite=satellite.name,
                value=miss_m,
                sigma=float(sigma_m),
                accepted=accepted,
            )
        )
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
        if prior and miss_m > 3 * prior.sigma_rac_m.max():
            text = f"the elements of {satellite.name} set aside: they are {miss_m / 1e3:.0f} km off"
            self._journal.flag(f"{text}; get newer ones", self._time_ns + _SET_ASIDE_NS)
        if contradicts_elements or satellite.broadcast_strikes >= 3:
            self.drop(satellite)  # It enters again, from the broadcast.

    def _enter(self, name: str, time_ns: int, table_state: Floats | None) -> Satellite | None:
        settings, estimator = self._settings, self._estimator
        satellite = Satellite(name, "table", None, Clock(settings.satellite_clock, time_ns), None, time_ns)
        if table_state is None and not self._add_orbit(satellite, time_ns):
            return None
        # The bias starts from an exact zero: each carrier's phase and frames have an offset of their own.
        estimator.add(satellite.clock, np.diag([0.0, settings.satellite_drift_sigma_mps**2]))
        if settings.ionosphere:
            if self.ionosphere is None:
                self.ionosphere = SmoothProcess(_IONOSPHERE_SIGMAS_TECU, _IONOSPHERE_TIME_S, time_ns)
                estimator.add(self.ionosphere, self.ionosphere.steady_covariance)
            self.ionosphere.advance(estimator, time_ns)
            satellite.ripple = SmoothProcess((_RIPPLE_SIGMA_TECU,), _RIPPLE_TIME_S, time_ns)
            estimator.add(satellite.ripple, satellite.ripple.steady_covariance)
        self.satellites[name] = satellite
        return satellite

    def _add_orbit(self, satellite: Satellite, time_ns: int) -> bool:
        prior = self.book.prior(satellite.name, time_ns)
        elements = self.book.elements(satellite.name, time_ns)
        if prior is None:
            if elements:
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
