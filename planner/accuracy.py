"""How well one window fixes a still antenna: a covariance analysis with the navfilter's error budget.

Every error is a weighted sum of independent unit normal variables, so a measurement is a row of weights.
Eliminating a satellite's own errors leaves what its pass says about those that all passes share. It is a
square-root information filter (Bierman, Factorization Methods for Discrete Sequential Estimation).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orbcore.arrays import Floats, Ints, Vector
from orbcore.atmosphere import IONOSPHERE_HEIGHT_M, ionosphere_m_per_tecu, pierce_ionosphere
from orbcore.clocks import OSCILLATORS, Oscillator
from orbcore.constants import EARTH_RADIUS_M
from orbcore.frames import enu_from_ecef
from orbcore.orbits.dynamics import rac_from_ecef
from orbcore.signals import IRIDIUM, ORBCOMM
from orbcore.timescale import NS_PER_S
from planner.passes import Pass, Window
from planner.processes import clock_m, smooth, thermal_m

_STEP_S = 20.0
_MIN_EPOCHS, _MAX_EPOCHS = 8, 60
_MIN_TRACK_EPOCHS = 3
_UNKNOWN_M, _UNKNOWN_MPS = 1e6, 2e4
_TUNER_MPS = 30.0
# Sigmas and time constants: the vertical content, its slope over 1000 km, and each line of sight's ripple.
_VERTICAL_TECU, _SLOPE_TECU, _RIPPLE_TECU = (15.0, 7200.0), (3.0, 7200.0), (0.3, 200.0)
# A carrier over one second at the zenith, at 55 dB-Hz. Both grow with the range.
_PHASE_NOISE_M, _TIMING_NOISE_M = 0.002, 45.0

# Outdoors, as the navfilter takes them until it has learnt better.
_WAVES_TECU = 0.25, 25.0
_SCINTILLATION_M = 0.08  # New each second, and shared by a satellite's carriers.
_ROUGHNESS_M_RTS = 0.05  # The slow end of its spectrum, as a random walk.
_MULTIPATH_M = 0.05, 20.0  # Of each carrier alone. It keeps two carriers from measuring the waves.
_SKYLINE_DEG = 9.0  # Lower than this, trees, buildings and a dipole's pattern take the signal.
_WANDER_PPBPS, _OVEN_WANDER_PPBPS = 0.6, 0.0005
_CHEAP_OVEN_WANDER_PPBPS = 0.006  # The filter allows a still site this much under any sky.

# Ring alerts, of which 0.4 to 1 are heard each second, mostly from the highest satellite.
_BURSTS_PER_S, _BURST_SHARE_EXPONENT, _MIN_BURST_SINE = 0.7, 3, 0.15
_ARRIVAL_NOISE_M, _DOPPLER_NOISE_MPS = 150.0, 0.6
_POSITION_NOISE_M = 1300.0  # Of each axis, in the half of the bursts that give the satellite's position.


class OrbitErrors(NamedTuple):
    position_rac_m: Vector
    velocity_mps: float


BROADCAST_ORBITS = OrbitErrors((1.0, 1.0, 1.0), 0.01)  # After a pass of packets has been fitted.
FRESH_ELEMENTS = OrbitErrors((200.0, 2500.0, 300.0), 0.3)


@dataclass(frozen=True)
class Equipment:
    """The defaults are the navfilter's, with a known height. Iridium has a second radio of the same kind."""

    oscillator: Oscillator = OSCILLATORS["tcxo"]
    time_sigma_s: float = 1.0
    height_sigma_m: float = 1.0
    broadcast: bool = True  # Whether Orbcomm's and Iridium's own positions are used.
    frequency_hz: float = 137.5e6  # Of a satellite whose channels are not known.
    outdoors: bool = True  # If not, there are no waves, scintillation, thermal wander or skyline.


def horizontal_sigma_m(window: Window, site_ecef_m: Floats, equipment: Equipment) -> float:
    """The root of the summed east and north variances, from this window alone, mirror solution aside."""
    duration_s = (window.end_ns - window.start_ns) / NS_PER_S
    epochs = int(np.clip(duration_s / _STEP_S, _MIN_EPOCHS, _MAX_EPOCHS))
    time_s = (np.arange(epochs) + 0.5) * duration_s / epochs
    skyline_deg = _SKYLINE_DEG if equipment.outdoors else -90.0
    tracks = list(_tracks(window, time_s, site_ecef_m, skyline_deg))
    carriers = [each for each in tracks if each.of.signal is not IRIDIUM]
    bursts = [each for each in tracks if each.of.signal is IRIDIUM]
    # The two radios share nothing but the place.
    roots: list[Floats] = [np.eye(3)]
    if carriers:
        roots.append(_CarrierRadio(time_s, site_ecef_m, equipment).place_information(carriers))
    if bursts:
        roots.append(_BurstRadio(time_s, site_ecef_m, equipment).place_information(bursts))
    return _UNKNOWN_M * float(np.linalg.norm(np.linalg.inv(_triangle(roots)[-2:, -2:])))


class _Track(NamedTuple):
    """A pass at those of the window's epochs at which it is up."""

    of: Pass
    epochs: Ints
    time_s: Floats
    states: Floats
    range_m: Floats
    direction: Floats

    def orbit_m(self, errors: OrbitErrors) -> Floats:
        """What the errors of position, and then of velocity, add to the range."""
        pairs = zip(self.states, self.direction, strict=True)
        direction_rac = np.array([rac_from_ecef(state) @ direction for state, direction in pairs])
        elapsed_s = (self.time_s - self.time_s[0])[:, None]
        return np.hstack(
            [direction_rac * errors.position_rac_m, direction_rac * errors.velocity_mps * elapsed_s]
        )


def _tracks(window: Window, time_s: Floats, site_ecef_m: Floats, skyline_deg: float) -> Iterator[_Track]:
    time_ns, up = window.start_ns + time_s * NS_PER_S, enu_from_ecef(site_ecef_m)[2]
    for each in window.passes:
        epochs = np.flatnonzero((time_ns >= each.rise_ns) & (time_ns <= each.set_ns))
        states = each.elements.states_ecef(window.start_ns, time_s[epochs])
        range_m = np.linalg.norm(states[:, :3] - site_ecef_m, axis=1, keepdims=True)
        direction = (states[:, :3] - site_ecef_m) / range_m
        if (clear := direction @ up > np.sin(np.radians(skyline_deg))).sum() >= _MIN_TRACK_EPOCHS:
            yield _Track(
                each, *(rows[clear] for rows in (epochs, time_s[epochs], states, range_m, direction))
            )


class _Radio:
    """Its passes share, last of all, its clock, its time offset, and the height, east and north."""

    def __init__(self, time_s: Floats, site_ecef_m: Floats, equipment: Equipment) -> None:
        self.time_s, self.site_ecef_m, self.equipment = time_s, site_ecef_m, equipment
        self.enu, self.step_s = enu_from_ecef(site_ecef_m), time_s[1] - time_s[0]
        oscillator = equipment.oscillator
        wander_ppbps = _CHEAP_OVEN_WANDER_PPBPS if oscillator.ovened else _WANDER_PPBPS * equipment.outdoors
        self.clock_m = np.hstack(
            [
                clock_m(time_s, oscillator, _UNKNOWN_MPS),
                thermal_m(time_s, oscillator.warm_up_ppbps, wander_ppbps),
            ]
        )

    def shared_m(self, track: _Track) -> Floats:
        rate_mps = np.sum(track.direction * track.states[:, 3:], axis=1, keepdims=True)
        place_sigmas_m = self.equipment.height_sigma_m, _UNKNOWN_M, _UNKNOWN_M
        by_place = track.direction @ self.enu[[2, 0, 1]].T * place_sigmas_m
        return np.hstack([self.clock_m[track.epochs], rate_mps * self.equipment.time_sigma_s, by_place])


class _CarrierRadio(_Radio):
    """Phase and frame timing, which the ionosphere moves in opposite ways."""

    def place_information(self, tracks: list[_Track]) -> Floats:
        vertical_tecu, slope_tecu = smooth(self.time_s, *_VERTICAL_TECU), smooth(self.time_s, *_SLOPE_TECU)
        return _of_place([self._information(each, vertical_tecu, slope_tecu) for each in tracks])

    def _information(self, track: _Track, vertical_tecu: Floats, slope_tecu: Floats) -> Floats:
        equipment, site_m, priors = self.equipment, self.site_ecef_m, ORBCOMM.priors
        shell_m = np.linalg.norm(site_m) + IONOSPHERE_HEIGHT_M
        pierced_m, obliquity = pierce_ionosphere(site_m, track.direction, shell_m)
        east_1000_km, north_1000_km, _ = (self.enu @ (pierced_m - site_m).T / 1e6)[:, :, None]
        slope_tecu, elapsed_s = slope_tecu[track.epochs], track.time_s - track.time_s[0]

        broadcast = equipment.broadcast and track.of.signal is ORBCOMM and track.of.frequencies_hz
        own_m = [
            track.orbit_m(BROADCAST_ORBITS if broadcast else FRESH_ELEMENTS),
            clock_m(elapsed_s, priors.clock, priors.drift_sigma_mps),
            thermal_m(elapsed_s, priors.clock.warm_up_ppbps, _OVEN_WANDER_PPBPS),
        ]
        own_tecu = [smooth(track.time_s, *_RIPPLE_TECU)]
        if equipment.outdoors:
            own_m.append(np.diag(obliquity) * _SCINTILLATION_M / np.sqrt(self.step_s))
            steps_m = obliquity * _ROUGHNESS_M_RTS * np.sqrt(self.step_s)
            own_m.append(np.tri(len(steps_m)) * steps_m)
            own_tecu.append(smooth(track.time_s, *_WAVES_TECU))
        shared_tecu = [vertical_tecu[track.epochs], east_1000_km * slope_tecu, north_1000_km * slope_tecu]
        slant_tecu, shared_m = obliquity[:, None] * np.hstack(own_tecu + shared_tecu), self.shared_m(track)

        frequencies_hz = track.of.frequencies_hz or (equipment.frequency_hz,)
        orbit_height_m = np.linalg.norm(track.states[0, :3]) - EARTH_RADIUS_M
        noise_scale = track.range_m / orbit_height_m / np.sqrt(self.step_s)
        carrier_m = priors.carrier_offset_sigma_mps * elapsed_s[:, None]
        if equipment.outdoors:
            carrier_m = np.hstack([carrier_m, smooth(track.time_s, *_MULTIPATH_M)])
        blocks = []
        for carrier, frequency_hz in zip(np.eye(len(frequencies_hz)), frequencies_hz, strict=True):
            delay_m = ionosphere_m_per_tecu(frequency_hz) * slant_tecu
            offset_m = np.kron(carrier, carrier_m)
            phase_m = np.hstack([offset_m, *own_m, -delay_m, shared_m])
            timing_m = np.hstack([0 * offset_m, *own_m, delay_m, shared_m])
            blocks += [_less_constant(phase_m, _PHASE_NOISE_M * noise_scale)]
            blocks += [_less_constant(timing_m, _TIMING_NOISE_M * noise_scale)]
        return _of_shared(blocks, sum(each.shape[1] for each in [*shared_tecu, shared_m]))


class _BurstRadio(_Radio):
    """Arrival times on one grid, Doppler and broadcast positions. At L band the ionosphere is negligible."""

    def place_information(self, tracks: list[_Track]) -> Floats:
        sines = [track.direction @ self.enu[2] for track in tracks]
        shares = [(sine > _MIN_BURST_SINE) * sine**_BURST_SHARE_EXPONENT for sine in sines]
        total = np.full(len(self.time_s), 1e-9)
        for track, share in zip(tracks, shares, strict=True):
            total[track.epochs] += share
        return _of_place(
            [
                self._information(track, _BURSTS_PER_S * self.step_s * share / total[track.epochs])
                for track, share in zip(tracks, shares, strict=True)
            ]
        )

    def _information(self, track: _Track, bursts: Floats) -> Floats:
        """The first errors are the satellite's bias and carrier offset, its orbit, the grid and the tuner."""
        priors, ones = IRIDIUM.priors, np.ones((len(bursts), 1))
        orbit_m, shared_m = track.orbit_m(FRESH_ELEMENTS), self.shared_m(track)
        orbit_mps, shared_mps = (
            np.gradient(each, self.step_s, axis=0, edge_order=2) for each in (orbit_m, shared_m)
        )
        timing_m = np.hstack(
            [ones * [priors.grid_bias_sigma_m, 0], orbit_m, ones * [_UNKNOWN_M, 0], shared_m]
        )
        offset_mps = ones * [0, priors.carrier_offset_sigma_mps]
        doppler_mps = np.hstack([offset_mps, orbit_mps, ones * [0, _TUNER_MPS], shared_mps])
        weights = np.sqrt(bursts)[:, None]
        blocks = [weights * timing_m / _ARRIVAL_NOISE_M, weights * doppler_mps / _DOPPLER_NOISE_MPS]
        if self.equipment.broadcast:
            # Along the track they show the time offset as much as the orbit's error.
            position_m = np.zeros((3, timing_m.shape[1]))
            position_m[:, 2:5] = np.diag(FRESH_ELEMENTS.position_rac_m)
            position_m[1, -4] = np.linalg.norm(track.states[0, 3:]) * self.equipment.time_sigma_s
            blocks.append(np.sqrt(bursts.sum() / 2) * position_m / _POSITION_NOISE_M)
        return _of_shared(blocks, 2 + shared_m.shape[1])


def _of_shared(blocks: list[Floats], shared: int) -> Floats:
    """Rows of the root of what one pass's whitened measurements tell of the last so many errors."""
    own = blocks[0].shape[1] - shared
    return _triangle([np.eye(own, own + shared), *blocks])[own:, own:]


def _of_place(passes: list[Floats]) -> Floats:
    """Likewise for the height, east and north, from all the passes of a radio."""
    return _of_shared(passes, 3)


def _triangle(blocks: list[Floats]) -> Floats:
    """The upper triangle that holds the same information as all these rows."""
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))


def _less_constant(rows_m: Floats, sigma_m: Floats) -> Floats:
    """Whiten the rows of one arc, and take out what its unknown offset would absorb."""
    return (rows_m - np.average(rows_m, axis=0, weights=sigma_m[:, 0] ** -2)) / sigma_m
