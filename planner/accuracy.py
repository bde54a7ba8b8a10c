"""How well one window fixes a still antenna: a covariance analysis of the carriers' phase and frame timing.

Every error is a weighted sum of independent unit normal variables, so a measurement is a row of weights.
Eliminating a satellite's own errors leaves what its pass says about those that all passes share.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orbcore.arrays import Floats, Vector
from orbcore.atmosphere import IONOSPHERE_HEIGHT_M, ionosphere_m_per_tecu, pierce_ionosphere
from orbcore.clocks import OSCILLATORS, SATELLITE_OSCILLATOR, Oscillator
from orbcore.constants import EARTH_RADIUS_M
from orbcore.frames import enu_from_ecef
from orbcore.orbits.dynamics import rac_from_ecef
from orbcore.timescale import NS_PER_S
from planner.passes import Pass, Window

_STEP_S = 20.0
_MAX_EPOCHS = 90
_UNKNOWN_M = 1e6
_UNKNOWN_MPS = 2e4
_SATELLITE_DRIFT_MPS = 15.0
_CARRIER_OFFSET_MPS = 5.0
# Sigmas and time constants: the vertical content, its slope over 1000 km, and each line of sight's ripple.
_VERTICAL_TECU, _SLOPE_TECU, _RIPPLE_TECU = (15.0, 7200.0), (3.0, 7200.0), (0.3, 200.0)
# Over one second at the zenith, at 55 dB-Hz. Both grow with the range.
_PHASE_NOISE_M, _TIMING_NOISE_M = 0.002, 45.0


class OrbitErrors(NamedTuple):
    position_rac_m: Vector
    velocity_mps: float


BROADCAST_ORBITS = OrbitErrors((1.0, 1.0, 1.0), 0.01)  # After a pass of packets has been fitted.
FRESH_ELEMENTS = OrbitErrors((200.0, 2500.0, 300.0), 0.3)


@dataclass(frozen=True)
class Equipment:
    """The defaults are the navfilter's, with a known height."""

    oscillator: Oscillator = OSCILLATORS["tcxo"]
    time_sigma_s: float = 1.0
    height_sigma_m: float = 1.0
    broadcast: bool = True  # Whether Orbcomm's own positions are used. Others always rely on elements.
    frequency_hz: float = 137.5e6  # Of a satellite whose channels are not known.


def horizontal_sigma_m(window: Window, site_ecef_m: Floats, equipment: Equipment) -> float:
    """The root of the summed east and north variances, from this window alone, mirror solution aside."""
    duration_s = (window.end_ns - window.start_ns) / NS_PER_S
    epochs = int(np.clip(duration_s / _STEP_S, 8, _MAX_EPOCHS))
    time_s = (np.arange(epochs) + 0.5) * duration_s / epochs
    shared = _SharedErrors(time_s, site_ecef_m, equipment)
    root: Floats = np.eye(shared.size)  # Of the information.
    for each in window.passes:
        root = _triangle([root, _pass_information(each, window.start_ns, shared)])
    return _UNKNOWN_M * float(np.linalg.norm(np.linalg.inv(root[-2:, -2:])))


class _SharedErrors:
    """The receiver's clock, the ionosphere, the time offset, and last the height, east and north."""

    def __init__(self, time_s: Floats, site_ecef_m: Floats, equipment: Equipment) -> None:
        self.time_s, self.site_ecef_m, self.equipment = time_s, site_ecef_m, equipment
        self.enu = enu_from_ecef(site_ecef_m)
        self.clock_m = _clock_m(time_s, equipment.oscillator, _UNKNOWN_MPS)
        self.vertical_tecu = _smooth(time_s, *_VERTICAL_TECU)
        self.slope_tecu = _smooth(time_s, *_SLOPE_TECU)
        self.size = self.clock_m.shape[1] + self.vertical_tecu.shape[1] + 2 * self.slope_tecu.shape[1] + 4


def _pass_information(each: Pass, start_ns: int, shared: _SharedErrors) -> Floats:
    """Rows of the square root of what one pass tells about the shared errors."""
    equipment, site_m = shared.equipment, shared.site_ecef_m
    rise_s, set_s = (each.rise_ns - start_ns) / NS_PER_S, (each.set_ns - start_ns) / NS_PER_S
    up = (shared.time_s >= rise_s) & (shared.time_s <= set_s)
    if up.sum() < 3:
        return np.zeros((0, shared.size))
    time_s = shared.time_s[up]
    states = each.elements.states_ecef(start_ns, time_s)
    range_m = np.linalg.norm(states[:, :3] - site_m, axis=1, keepdims=True)
    sight = (states[:, :3] - site_m) / range_m
    pierced_m, obliquity = pierce_ionosphere(site_m, sight, np.linalg.norm(site_m) + IONOSPHERE_HEIGHT_M)
    east_1000_km, north_1000_km, _ = (shared.enu @ (pierced_m - site_m).T / 1e6)[:, :, None]

    orbit = BROADCAST_ORBITS if equipment.broadcast and each.frequencies_hz else FRESH_ELEMENTS
    sight_rac = np.array([rac_from_ecef(state) @ toward for state, toward in zip(states, sight, strict=True)])
    elapsed_s = (time_s - time_s[0])[:, None]
    own_m = np.hstack(
        [
            sight_rac * orbit.position_rac_m,
            sight_rac * orbit.velocity_mps * elapsed_s,
            _clock_m(time_s - time_s[0], SATELLITE_OSCILLATOR, _SATELLITE_DRIFT_MPS),
        ]
    )
    slope_tecu = shared.slope_tecu[up]
    slant_tecu = obliquity[:, None] * np.hstack(
        [
            _smooth(time_s, *_RIPPLE_TECU),
            shared.vertical_tecu[up],
            east_1000_km * slope_tecu,
            north_1000_km * slope_tecu,
        ]
    )
    shared_m = np.hstack(
        [
            shared.clock_m[up],
            np.sum(sight * states[:, 3:], axis=1, keepdims=True) * equipment.time_sigma_s,
            sight @ shared.enu[[2, 0, 1]].T * [equipment.height_sigma_m, _UNKNOWN_M, _UNKNOWN_M],
        ]
    )

    frequencies_hz = each.frequencies_hz or (equipment.frequency_hz,)
    orbit_height_m = np.linalg.norm(states[0, :3]) - EARTH_RADIUS_M
    noise_scale = range_m / orbit_height_m / np.sqrt(time_s[1] - time_s[0])
    blocks = []
    for carrier, frequency_hz in zip(np.eye(len(frequencies_hz)), frequencies_hz, strict=True):
        delay_m = ionosphere_m_per_tecu(frequency_hz) * slant_tecu
        offset_m = _CARRIER_OFFSET_MPS * elapsed_s * carrier
        phase_m = np.hstack([offset_m, own_m, -delay_m, shared_m])
        timing_m = np.hstack([0 * offset_m, own_m, delay_m, shared_m])
        blocks += [_less_constant(phase_m, _PHASE_NOISE_M * noise_scale)]
        blocks += [_less_constant(timing_m, _TIMING_NOISE_M * noise_scale)]
    columns = blocks[0].shape[1]
    own = columns - shared.size
    return _triangle([np.eye(own, columns), *blocks])[own:, own:]


def _triangle(blocks: list[Floats]) -> Floats:
    """The upper triangle that holds the same information as all these rows."""
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))


def _less_constant(rows_m: Floats, sigma_m: Floats) -> Floats:
    """Whiten the rows of one arc, and take out what its unknown offset would absorb."""
    return (rows_m - np.average(rows_m, axis=0, weights=sigma_m[:, 0] ** -2)) / sigma_m


def _clock_m(time_s: Floats, oscillator: Oscillator, drift_sigma_mps: float) -> Floats:
    early_s, late_s = np.minimum.outer(time_s, time_s), np.maximum.outer(time_s, time_s)
    wander_m2 = oscillator.bias_psd_m2ps * early_s
    wander_m2 += oscillator.drift_psd_m2ps3 * early_s**2 * (late_s / 2 - early_s / 6)
    return np.column_stack([_weights(wander_m2), drift_sigma_mps * time_s])


def _smooth(time_s: Floats, sigma: float, time_constant_s: float) -> Floats:
    """A critically damped second-order Gauss-Markov process."""
    lag = np.abs(np.subtract.outer(time_s, time_s)) / time_constant_s
    return _weights(sigma**2 * (1 + lag) * np.exp(-lag))


def _weights(covariance: Floats) -> Floats:
    variances, shapes = np.linalg.eigh(covariance)
    return shapes * np.sqrt(np.maximum(variances, 0))
