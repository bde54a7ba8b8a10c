"""The one model of a signal's path, from which both observables and IQ are made."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orbcore.arrays import Bools, Floats
from orbcore.atmosphere import ionosphere_m_per_tecu, pierce_ionosphere, troposphere_delay_m
from orbcore.constants import EARTH_RATE_RADPS, SPEED_OF_LIGHT_MPS
from orbcore.frames import azimuth_elevation_deg, enu_from_ecef, geodetic_from_ecef, turn_frame
from simulator.outdoors.antenna import Incidence
from simulator.outdoors.ionosphere import Crossing, IonosphericStructure
from simulator.scenario import Effects, Scenario
from simulator.world.satellite import Satellite
from simulator.world.seeds import Seed
from simulator.world.station import Station, outside

_SCREEN_STEP_S = 10.0
_SCREEN_MARGIN_DEG = 12.0  # More than a satellite climbs in half a step.
# A carrier loop slips where the signal all but cancels, since its phase then swings by half a cycle at once.
_DEEP_FADE_DB = -15.0
_MAX_SWING_RAD = 2 * np.pi / 3


def light_path(
    orbit_ecef_m: Callable[[Floats], Floats], time_s: Floats, antenna_ecef_m: Floats, effects: Effects
) -> tuple[Floats, Floats]:
    """Where the signal arriving at each time was sent from, and the vector to there from the antenna.

    The first is in the ECEF frame of the sending, the second in that of the arrival.
    """
    flight_s = np.zeros_like(time_s)
    for _ in range(3):  # Each round divides the error by c over the range rate.
        sender_ecef_m = orbit_ecef_m(time_s - flight_s * effects.light_time)
        line_of_sight_m = (
            turn_frame(sender_ecef_m, EARTH_RATE_RADPS * flight_s * effects.earth_rotation) - antenna_ecef_m
        )
        flight_s = (
            np.nan_to_num(np.linalg.norm(line_of_sight_m, axis=-1)) / SPEED_OF_LIGHT_MPS
        )  # NaN once decayed.
    return sender_ecef_m, line_of_sight_m


class Arrival(NamedTuple):
    """What all of a satellite's carriers share, at each of some instants."""

    sent_s: Floats  # True time.
    lag_s: Floats  # Light time, troposphere, and what the two clocks have gained since the start.
    slant_tecu: Floats
    cn0_dbhz: Floats  # Minus infinity while it is not heard.
    crossing: Crossing | None = None  # These two only outdoors.
    incidence: Incidence | None = None


class Fading(NamedTuple):
    """What scintillation, echoes and the antenna do to one carrier."""

    gain_db: Floats
    phase_cycles: Floats
    delay_s: Floats
    deep: Bools  # Where a receiver would lose count of the cycles.
    s4: Floats | None


class SignalPath:
    """From one satellite to one station. Times are seconds counted by the station's clock since the start.

    c delay      = rho + T + I + c (dt_r - dt_s) + M
    lambda phase = rho + T - I + c (dt_r - dt_s) + m + lambda (frequency errors x t + constant)

    All are in metres: rho is the light path in ECEF, T the troposphere, I = 40.3 TEC / f^2, and M and m are
    what Fading does to the symbols and to the carrier.
    """

    def __init__(
        self, satellite: Satellite, station: Station, scenario: Scenario, origin_ecef_m: Floats
    ) -> None:
        self.satellite, self.station = satellite, station
        self._scenario = scenario
        self._origin_ecef_m = origin_ecef_m  # Where the ionosphere is described.
        self._latest: tuple[Floats, Arrival] | None = None
        self._fadings: dict[int, Fading] = {}  # By frequency, at the latest instants.

    @property
    def frequencies_hz(self) -> tuple[int, ...]:
        """Those of the satellite's that the station listens to."""
        radio = self.station.radio
        if radio.bursts != bool(self.satellite.ring_alerts):
            return ()
        return tuple(
            each for each in self.satellite.frequencies_hz if radio.in_band(each) or not radio.selective
        )

    def may_be_heard(self, from_s: float, until_s: float) -> bool:
        """A cheap test that errs towards yes."""
        counted_s = np.linspace(from_s, until_s, int((until_s - from_s) / _SCREEN_STEP_S) + 2)
        time_s = counted_s / (1 + self.station.clock.ppm * 1e-6)
        _, elevation_deg = azimuth_elevation_deg(
            self.station.trajectory.position_ecef_m(time_s), self.satellite.position_ecef_m(time_s)
        )
        return bool(np.any(elevation_deg > self._scenario.link.mask_deg - _SCREEN_MARGIN_DEG))

    def forget(self) -> None:
        """Free what was kept for speed, since thousands of satellites may pass in a long run."""
        self._latest, self._fadings = None, {}
        self.satellite.clock.forget()

    def cn0_dbhz(self, counted_s: Floats) -> Floats:
        """Before fading, and so the same for all of its carriers."""
        return self._arrival(counted_s).cn0_dbhz

    def antenna_gain_db(self, counted_s: Floats) -> Floats:
        """The share of the pattern and the shadows in that. Minus infinity while it is not heard."""
        arrival, antenna = self._arrival(counted_s), self.station.antenna
        gain_db = antenna.gain_db(arrival.incidence) if antenna and arrival.incidence else 0.0
        return np.where(np.isfinite(arrival.cn0_dbhz), gain_db, -np.inf)

    def faded_cn0_dbhz(self, frequency_hz: int, counted_s: Floats) -> Floats:
        return self.cn0_dbhz(counted_s) + self.fading(frequency_hz, counted_s).gain_db

    def fading(self, frequency_hz: int, counted_s: Floats) -> Fading:
        arrival = self._arrival(counted_s)
        if frequency_hz not in self._fadings:
            self._fadings[frequency_hz] = self._fade(arrival, frequency_hz)
        return self._fadings[frequency_hz]

    def delay_s(self, frequency_hz: int, counted_s: Floats) -> Floats:
        """The station's clock, minus the satellite's when it sent the symbols now arriving."""
        arrival = self._arrival(counted_s)
        offset_s = self.station.clock.offset_s - self.satellite.clock.offset_s
        echoes_s = self.fading(frequency_hz, counted_s).delay_s
        return offset_s + arrival.lag_s + _ionosphere_s(arrival, frequency_hz) + echoes_s

    def phase_cycles(self, frequency_hz: int, counted_s: Floats) -> Floats:
        """Each end adds a constant of its own, which double differences remove."""
        arrival = self._arrival(counted_s)
        constant = self.station.seed.random("phase").random()
        constant += self.satellite.seed.random("phase", frequency_hz).random()
        path_cycles = frequency_hz * (arrival.lag_s - _ionosphere_s(arrival, frequency_hz))
        path_cycles += (
            self.fading(frequency_hz, counted_s).phase_cycles + self.station.radio.error_hz * counted_s
        )
        return constant + path_cycles - self.satellite.carrier_offset_hz(frequency_hz) * arrival.sent_s

    def _arrival(self, counted_s: Floats) -> Arrival:
        """Every carrier asks about the same instants in turn, so the latest answer is kept."""
        if self._latest is None or not np.array_equal(self._latest[0], counted_s):
            self._latest = np.array(counted_s), self._trace(np.atleast_1d(counted_s))
            self._fadings = {}
        return self._latest[1]

    def _trace(self, counted_s: Floats) -> Arrival:
        effects, link = self._scenario.effects, self._scenario.link
        time_s = self.station.clock.true_time_s(counted_s)
        antenna_ecef_m = self.station.trajectory.position_ecef_m(time_s)
        sender_ecef_m, line_of_sight_m = light_path(
            self.satellite.position_ecef_m, time_s, antenna_ecef_m, effects
        )
        range_m = np.linalg.norm(line_of_sight_m, axis=-1)
        direction = line_of_sight_m / range_m[:, None]
        sine_elevation = np.sum(enu_from_ecef(antenna_ecef_m)[:, 2] * direction, axis=-1)

        path_m = range_m
        if effects.troposphere:
            path_m = path_m + troposphere_delay_m(sine_elevation, geodetic_from_ecef(antenna_ecef_m)[2])
        sent_s = time_s - np.nan_to_num(path_m) / SPEED_OF_LIGHT_MPS * effects.light_time
        gained_s = self.station.clock.gained_s(time_s) - self.satellite.clock.gained_s(sent_s)

        overhead_m = np.linalg.norm(sender_ecef_m, axis=-1) - np.linalg.norm(antenna_ecef_m, axis=-1)
        heard = sine_elevation >= np.sin(np.radians(link.mask_deg))
        heard &= outside(self.station.site.outages_s, time_s)
        cn0_dbhz = np.where(heard, link.zenith_cn0_dbhz + 20 * np.log10(overhead_m / range_m), -np.inf)
        crossing = self._cross_ionosphere(time_s, antenna_ecef_m, direction, range_m)
        slant_tecu = self._slant_tecu(crossing) * effects.ionosphere
        lag_s = path_m / SPEED_OF_LIGHT_MPS + gained_s
        if self.station.antenna is None:
            return Arrival(sent_s, lag_s, slant_tecu, cn0_dbhz)
        incidence = self.station.antenna.incidence(time_s, direction)
        cn0_dbhz[heard] += self.station.antenna.gain_db(incidence)[heard]
        slant_tecu += crossing.obliquity * self._structure.waves_tecu(crossing)
        return Arrival(sent_s, lag_s, slant_tecu, cn0_dbhz, crossing, incidence)

    def _cross_ionosphere(
        self, time_s: Floats, antenna_ecef_m: Floats, direction: Floats, range_m: Floats
    ) -> Crossing:
        ground_m = np.linalg.norm(self._origin_ecef_m) - geodetic_from_ecef(self._origin_ecef_m)[2]
        radius_m = ground_m + self._scenario.ionosphere.height_m
        point_ecef_m, obliquity = pierce_ionosphere(antenna_ecef_m, direction, radius_m)
        below_m = np.linalg.norm(point_ecef_m - antenna_ecef_m, axis=-1)
        return Crossing(time_s, point_ecef_m, obliquity, below_m * np.maximum(1 - below_m / range_m, 0.0))

    def _slant_tecu(self, crossing: Crossing) -> Floats:
        shell = self._scenario.ionosphere
        east, north, _ = enu_from_ecef(self._origin_ecef_m)
        gradient_tecu_per_m = (
            shell.east_tecu_per_1000_km * east + shell.north_tecu_per_1000_km * north
        ) / 1e6
        vertical_tecu = (
            shell.vertical_tecu + (crossing.point_ecef_m - self._origin_ecef_m) @ gradient_tecu_per_m
        )
        return crossing.obliquity * np.maximum(vertical_tecu, 0.0)

    @cached_property
    def _structure(self) -> IonosphericStructure:
        """The same for every path, since it is drawn from the scenario's seed alone."""
        seed = Seed((self._scenario.seed,)).child("ionosphere")
        return IonosphericStructure(self._scenario.outdoors, self._origin_ecef_m, seed)

    def _fade(self, arrival: Arrival, frequency_hz: int) -> Fading:
        antenna, nothing = self.station.antenna, np.zeros_like(arrival.sent_s)
        if antenna is None or arrival.crossing is None or arrival.incidence is None:
            return Fading(nothing, nothing, nothing, nothing.astype(bool), None)
        echoes = antenna.echoes(arrival.incidence, frequency_hz)
        factors, s4 = [echoes.factor], None
        phase_cycles = antenna.phase_cycles(arrival.incidence, frequency_hz)
        if self._scenario.outdoors.s4:
            diffraction, refraction_cycles, s4 = self._structure.scintillation(arrival.crossing, frequency_hz)
            factors.append(diffraction)
            phase_cycles += refraction_cycles
        gain_db, swings_rad = np.nan_to_num(20 * np.log10(np.abs(factors)).sum(axis=0)), np.angle(factors)
        deep = (gain_db < _DEEP_FADE_DB) | (np.abs(swings_rad) > _MAX_SWING_RAD).any(axis=0)
        return Fading(gain_db, phase_cycles - swings_rad.sum(axis=0) / (2 * np.pi), echoes.delay_s, deep, s4)


def _ionosphere_s(arrival: Arrival, frequency_hz: int) -> Floats:
    return arrival.slant_tecu * ionosphere_m_per_tecu(frequency_hz) / SPEED_OF_LIGHT_MPS
