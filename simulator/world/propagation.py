"""The one model of a signal's path, from which both observables and IQ are made."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from orbcore.arrays import Floats
from orbcore.atmosphere import ionosphere_m_per_tecu, pierce_ionosphere, troposphere_delay_m
from orbcore.constants import EARTH_RATE_RADPS, SPEED_OF_LIGHT_MPS
from orbcore.frames import azimuth_elevation_deg, enu_from_ecef, geodetic_from_ecef, turn_frame
from simulator.scenario import Effects, Scenario
from simulator.world.satellite import Satellite
from simulator.world.station import Station, outside

_SCREEN_STEP_S = 10.0
_SCREEN_MARGIN_DEG = 12.0  # More than a satellite climbs in half a step.


def light_path(
    orbit_ecef_m: Callable[[Floats], Floats], time_s: Floats, antenna_ecef_m: Floats, effects: Effects
) -> tuple[Floats, Floats]:
    """Where the signal arriving at each time was sent from, and the vector to there from the antenna.

    The first is in the ECEF frame of the sending, the second in that of the arrival.
    """
    flight_s = np.zeros_like(time_s)
    for _ in range(3):  # Each round divides the error by c over the range rate.
        sender_ecef_m = orbit_ecef_m(time_s - flight_s * effects.light_time)
        sight_m = (
            turn_frame(sender_ecef_m, EARTH_RATE_RADPS * flight_s * effects.earth_rotation) - antenna_ecef_m
        )
        flight_s = np.nan_to_num(np.linalg.norm(sight_m, axis=-1)) / SPEED_OF_LIGHT_MPS  # NaN once decayed.
    return sender_ecef_m, sight_m


class Arrival(NamedTuple):
    """What all of a satellite's carriers share, at each of some instants."""

    sent_s: Floats  # True time.
    lag_s: Floats  # Light time, troposphere, and what the two clocks have gained since the start.
    slant_tecu: Floats
    cn0_dbhz: Floats  # Minus infinity while it is not heard.


class SignalPath:
    """From one satellite to one station. Times are seconds counted by the station's clock since the start."""

    def __init__(
        self, satellite: Satellite, station: Station, scenario: Scenario, origin_ecef_m: Floats
    ) -> None:
        self.satellite, self.station = satellite, station
        self._scenario = scenario
        self._origin_ecef_m = origin_ecef_m  # Where the ionosphere is described.
        self._latest: tuple[Floats, Arrival] | None = None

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
        self._latest = None
        self.satellite.clock.forget()

    def cn0_dbhz(self, counted_s: Floats) -> Floats:
        return self._arrival(counted_s).cn0_dbhz

    def delay_s(self, frequency_hz: int, counted_s: Floats) -> Floats:
        """The station's clock, minus the satellite's when it sent the symbols now arriving."""
        arrival = self._arrival(counted_s)
        offset_s = self.station.clock.offset_s - self.satellite.clock.offset_s
        return offset_s + arrival.lag_s + _ionosphere_s(arrival, frequency_hz)

    def phase_cycles(self, frequency_hz: int, counted_s: Floats) -> Floats:
        """Each end adds a constant of its own, which double differences remove."""
        arrival = self._arrival(counted_s)
        constant = self.station.seed.random("phase").random()
        constant += self.satellite.seed.random("phase", frequency_hz).random()
        path_cycles = frequency_hz * (arrival.lag_s - _ionosphere_s(arrival, frequency_hz))
        return constant + path_cycles - self.satellite.carrier_offset_hz(frequency_hz) * arrival.sent_s

    def _arrival(self, counted_s: Floats) -> Arrival:
        """Every carrier asks about the same instants in turn, so the latest answer is kept."""
        if self._latest is None or not np.array_equal(self._latest[0], counted_s):
            self._latest = np.array(counted_s), self._trace(np.atleast_1d(counted_s))
        return self._latest[1]

    def _trace(self, counted_s: Floats) -> Arrival:
        effects, link = self._scenario.effects, self._scenario.link
        time_s = self.station.clock.true_time_s(counted_s)
        antenna_ecef_m = self.station.trajectory.position_ecef_m(time_s)
        sender_ecef_m, sight_m = light_path(self.satellite.position_ecef_m, time_s, antenna_ecef_m, effects)
        range_m = np.linalg.norm(sight_m, axis=-1)
        direction = sight_m / range_m[:, None]
        sine_elevation = np.sum(enu_from_ecef(antenna_ecef_m)[:, 2] * direction, axis=-1)

        path_m = range_m
        if effects.troposphere:
            path_m = path_m + troposphere_delay_m(sine_elevation, geodetic_from_ecef(antenna_ecef_m)[2])
        sent_s = time_s - np.nan_to_num(path_m) / SPEED_OF_LIGHT_MPS * effects.light_time
        gained_s = self.station.clock.gained_s(time_s) - self.satellite.clock.gained_s(sent_s)

        overhead_m = np.linalg.norm(sender_ecef_m, axis=-1) - np.linalg.norm(antenna_ecef_m, axis=-1)
        heard = sine_elevation >= np.sin(np.radians(link.mask_deg))
        heard &= outside(self.station.site.outages_s, time_s)
        return Arrival(
            sent_s,
            path_m / SPEED_OF_LIGHT_MPS + gained_s,
            self._slant_tecu(antenna_ecef_m, direction) * effects.ionosphere,
            np.where(heard, link.zenith_cn0_dbhz + 20 * np.log10(overhead_m / range_m), -np.inf),
        )

    def _slant_tecu(self, antenna_ecef_m: Floats, direction: Floats) -> Floats:
        shell = self._scenario.ionosphere
        radius_m = (
            np.linalg.norm(self._origin_ecef_m) - geodetic_from_ecef(self._origin_ecef_m)[2] + shell.height_m
        )
        point_ecef_m, obliquity = pierce_ionosphere(antenna_ecef_m, direction, radius_m)
        east, north, _ = enu_from_ecef(self._origin_ecef_m)
        gradient_tecu_per_m = (
            shell.east_tecu_per_1000_km * east + shell.north_tecu_per_1000_km * north
        ) / 1e6
        vertical_tecu = shell.vertical_tecu + (point_ecef_m - self._origin_ecef_m) @ gradient_tecu_per_m
        return obliquity * np.maximum(vertical_tecu, 0.0)


def _ionosphere_s(arrival: Arrival, frequency_hz: int) -> Floats:
    return arrival.slant_tecu * ionosphere_m_per_tecu(frequency_hz) / SPEED_OF_LIGHT_MPS
