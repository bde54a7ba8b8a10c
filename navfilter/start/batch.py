"""Weighted nonlinear least squares on Doppler: every place on Earth that fits, with no first guess."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from navfilter.events import StationEpoch
from navfilter.models.line_of_sight import lines_of_sight
from navfilter.orbits.ephemeris_store import EphemerisStore
from navfilter.settings import Settings
from orbcore.arrays import Bools, Floats
from orbcore.constants import EARTH_J2, EARTH_RADIUS_M, SPEED_OF_LIGHT_MPS
from orbcore.frames import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from orbcore.messages.receiver import Observable
from orbcore.orbits import dynamics
from orbcore.timescale import NS_PER_S

_MAX_ROWS = 100
_MIN_ROWS = 10
_PASS_GAP_S = 300.0
_UNMODELLED_MPS = 1.0  # The atmosphere, which is left to the filter.
_ROBUST_SCALE_MPS = 30.0
_GRID_POINTS, _GRID_STEP_M = 6000, 300e3
_STARTS = 3
_MAX_STEPS = 20
_MAX_STEP_M = 500e3
_LOWEST_SINE = -0.15
_SAME_PLACE_M = 5000.0


@dataclass(frozen=True)
class Prior:
    """What is known of the site and its clock beforehand."""

    height_m: float
    height_sigma_m: float
    time_sigma_s: float
    near_ecef_m: Floats | None = None
    near_sigma_m: float = np.inf

    def distance_cost(self, position_ecef_m: Floats) -> float:
        if self.near_ecef_m is None:
            return 0.0
        return float(np.sum((position_ecef_m - self.near_ecef_m) ** 2)) / self.near_sigma_m**2 / 2


@dataclass(frozen=True)
class BatchFix:
    position_ecef_m: Floats
    time_offset_s: float
    sigma_m: float  # The longest axis of the error ellipse.
    cost: float  # Minus the log likelihood, up to a constant.
    fits: bool  # Whether it explains most of the rows about as well as their sigmas promise.


@dataclass(frozen=True)
class DopplerBatch:
    """Range rates, each with its satellite's state at its time tag."""

    times_s: Floats  # Since the receiver's clock was set.
    rates_mps: Floats
    sigmas_mps: Floats
    frequencies_hz: Floats
    states: Floats
    passes: Floats  # A number for each pass of each satellite.
    along_sigmas_s: Floats  # The orbit's error along track, as a time.
    timed: Bools  # Whether the state depends on the receiver's clock.

    @classmethod
    def gather(cls, epochs: Iterable[StationEpoch], book: EphemerisStore) -> "DopplerBatch | None":
        """An even sample of the observables whose satellites have an orbit, or None if they are too few."""
        heard = [(epoch, each) for epoch in epochs for each in epoch.observables if each.satellite]
        picks = np.unique(np.linspace(0, len(heard) - 1, min(len(heard), _MAX_ROWS)).round().astype(int))
        passes: list[list[tuple[StationEpoch, Observable]]] = []
        current: dict[str | None, list[tuple[StationEpoch, Observable]]] = {}
        for epoch, each in (heard[pick] for pick in picks):
            flown = current.get(each.satellite)
            if not flown or each.time_ns - flown[-1][1].time_ns > _PASS_GAP_S * NS_PER_S:
                passes.append(flown := [])
                current[each.satellite] = flown
            flown.append((epoch, each))

        rows = []
        for number, flown in enumerate(passes):
            name = str(flown[0][1].satellite)
            middle_ns = flown[len(flown) // 2][1].time_ns
            prior = book.prior(name, middle_ns)
            for epoch, each in flown:
                if name in epoch.states:
                    orbit = np.array(epoch.states[name]), number, 0.0, False
                elif prior:
                    state = dynamics.propagate(prior.state, (each.time_ns - middle_ns) / NS_PER_S, EARTH_J2)
                    orbit = state, number, prior.sigma_rac_m[1] / np.linalg.norm(state[3:]), True
                else:
                    continue
                wavelength_m = SPEED_OF_LIGHT_MPS / each.frequency_hz
                time_s = (each.time_ns - epoch.session_start_ns) / NS_PER_S
                rate_mps, sigma_mps = -wavelength_m * each.doppler_hz, wavelength_m * each.doppler_sigma_hz
                rows.append((time_s, rate_mps, sigma_mps, each.frequency_hz, *orbit))
        return cls(*map(np.array, zip(*rows, strict=True))) if len(rows) >= _MIN_ROWS else None


def solve(batch: DopplerBatch, prior: Prior, settings: Settings) -> list[BatchFix]:
    """The distinct local minima, best first. One pass has two, mirrored across its ground track."""
    problem = _Problem(batch, prior, settings)
    minima: list[Floats] = []
    for start_m in problem.starts():
        if _is_new(start_m, minima, _GRID_STEP_M) and _is_new(found := problem.fit_robustly(start_m), minima):
            minima.append(found)
            if _is_new(mirrored := problem.fit_robustly(problem.mirror(found[:3])), minima):
                minima.append(mirrored)
    if not minima:
        return []
    # All are judged on the same rows, or a wrong place could win by disowning those that speak against it.
    misses_mps = min(
        (np.abs(problem.misses(each)[0]) for each in minima),
        key=lambda m: np.log1p(m / _ROBUST_SCALE_MPS).sum(),
    )
    inliers = misses_mps < 5 * np.maximum(
        1.5 * min(np.median(misses_mps), _ROBUST_SCALE_MPS), problem.sigmas_mps
    )
    if inliers.sum() < _MIN_ROWS:
        return []
    fixes: list[BatchFix] = []
    for fix in sorted((problem.fit(each, inliers) for each in minima), key=lambda fix: fix.cost):
        if _is_new(fix.position_ecef_m, [other.position_ecef_m for other in fixes], 0.1 * fix.sigma_m):
            fixes.append(fix)
    return fixes


def _is_new(place: Floats, known: list[Floats], distinct_m: float = 0.0) -> bool:
    return all(np.linalg.norm(place[:3] - other[:3]) > max(distinct_m, _SAME_PLACE_M) for other in known)


class _Problem:
    """The unknowns are the ECEF position, and the receiver's clock drift in m/s and time offset in s."""

    def __init__(self, batch: DopplerBatch, prior: Prior, settings: Settings) -> None:
        self.batch, self.prior, self.settings = batch, prior, settings
        self.sigmas_mps = np.hypot(batch.sigmas_mps, _UNMODELLED_MPS)

    def misses(self, estimate: Floats) -> tuple[Floats, Floats, Floats]:
        """Predicted minus measured range rate, its Jacobian, and its Jacobian by the antenna's velocity."""
        batch, (drift_mps, offset_s) = self.batch, estimate[3:]
        ahead_s = -(offset_s + drift_mps / SPEED_OF_LIGHT_MPS * batch.times_s) * batch.timed
        rates_mps, accels_mps2, by_state = lines_of_sight(
            batch.states, ahead_s, np.append(estimate[:3], np.zeros(3))
        )
        jacobian = np.column_stack([-by_state[:, :3], np.ones(len(rates_mps)), -accels_mps2 * batch.timed])
        return rates_mps + drift_mps - batch.rates_mps, jacobian, -by_state[:, 3:]

    def starts(self) -> list[Floats]:
        """The best few points, well apart, of a grid over all places that had the satellites in view."""
        index = np.arange(_GRID_POINTS) + 0.5
        lat_deg = np.degrees(np.arcsin(1 - 2 * index / _GRID_POINTS))
        grid_m = ecef_from_geodetic(lat_deg, index * 180 * (3 - 5**0.5), self.prior.height_m)
        states = self.batch.states[:: len(self.batch.states) // 40 + 1]
        lines_m = states[:, :3] - grid_m[:, None]
        directions = lines_m / np.linalg.norm(lines_m, axis=-1, keepdims=True)
        in_view = (
            np.mean(np.einsum("gri,gi->gr", directions, grid_m) > _LOWEST_SINE * EARTH_RADIUS_M, axis=1) > 0.8
        )
        rates_mps = self.batch.rates_mps[:: len(self.batch.states) // 40 + 1]
        misses_mps = np.einsum("gri,ri->gr", directions[in_view], states[:, 3:]) - rates_mps
        costs = np.abs(misses_mps - np.median(misses_mps, axis=1, keepdims=True)).mean(axis=1)
        starts: list[Floats] = []
        for point_m in grid_m[in_view][np.argsort(costs)]:
            if len(starts) < _STARTS and _is_new(point_m, starts, 3 * _GRID_STEP_M):
                starts.append(point_m)
        return starts

    def mirror(self, position_m: Floats) -> Floats:
        states = self.batch.states
        nearest = states[np.argmin(np.linalg.norm(states[:, :3] - position_m, axis=1))]
        normal = np.cross(nearest[:3], nearest[3:])
        return position_m - 2 * (position_m @ normal) / (normal @ normal) * normal

    def fit_robustly(self, position_m: Floats) -> Floats:
        """Reweighted for the Cauchy loss, so that wild rows have no pull."""
        estimate = np.append(position_m, [0.0, 0.0])
        estimate[3] = -np.median(self.misses(estimate)[0])
        for _ in range(_MAX_STEPS):
            misses_mps = self.misses(estimate)[0]
            scale_mps = max(2 * np.median(np.abs(misses_mps)), _ROBUST_SCALE_MPS)
            estimate, moved_m = self._step(estimate, np.diag(3 / np.hypot(scale_mps, misses_mps)))
            if moved_m < _SAME_PLACE_M / 10:
                break
        return estimate

    def fit(self, estimate: Floats, inliers: Bools) -> BatchFix:
        factor = np.linalg.cholesky(self._covariance(estimate)[np.ix_(inliers, inliers)])
        whitener = solve_triangular(factor, np.eye(len(inliers))[inliers], lower=True)
        for _ in range(_MAX_STEPS):
            estimate, moved_m = self._step(estimate, whitener)
            if moved_m < 20:
                break
        white, jacobian = self._weighted(estimate, whitener)
        sigma_m = np.linalg.eigvalsh(np.linalg.inv(jacobian.T @ jacobian)[:2, :2])[-1] ** 0.5
        cost = white @ white / 2 + self.prior.distance_cost(estimate[:3])
        fits = inliers.mean() > 0.6 and white @ white < 10 * len(white)
        return BatchFix(estimate[:3], float(estimate[4]), float(sigma_m), float(cost), bool(fits))

    def _covariance(self, estimate: Floats) -> Floats:
        """The measurements' noise, with the unknowns that are not worth solving for folded in."""
        batch, settings = self.batch, self.settings
        _, jacobian, by_velocity = self.misses(estimate)
        along_mps = jacobian[:, 4] * batch.along_sigmas_s
        per_pass = settings.satellite_drift_sigma_mps**2 + np.outer(along_mps, along_mps)
        same_channel = np.equal.outer(batch.frequencies_hz, batch.frequencies_hz)
        per_pass += settings.carrier_offset_sigma_mps**2 * same_channel
        shared_s = np.minimum.outer(batch.times_s, batch.times_s)
        covariance = np.diag(self.sigmas_mps**2) + per_pass * np.equal.outer(batch.passes, batch.passes)
        covariance += settings.clock.drift_psd_m2ps3 * shared_s
        if settings.motion != "static":
            level = by_velocity @ enu_from_ecef(estimate[:3])[:2].T
            speed_variance = (
                settings.start_speed_sigma_mps**2 + settings.horizontal_accel_psd_m2ps3 * shared_s
            )
            covariance += level @ level.T * speed_variance
        return covariance

    def _weighted(self, estimate: Floats, whitener: Floats) -> tuple[Floats, Floats]:
        """The weighted misses, those of the priors last, and their Jacobian by ENU position and clock."""
        prior = self.prior
        misses_mps, jacobian, _ = self.misses(estimate)
        jacobian[:, :3] = jacobian[:, :3] @ enu_from_ecef(estimate[:3]).T
        drift_sigma_mps = self.settings.clock_sigma_ppm * 1e-6 * SPEED_OF_LIGHT_MPS
        sigmas = [_MAX_STEP_M, _MAX_STEP_M, prior.height_sigma_m, drift_sigma_mps, prior.time_sigma_s]
        weights = 1 / np.maximum(sigmas, 1e-3)
        # East and north have no prior: their rows only damp a step that the data leave open.
        off_prior = np.array([0.0, 0.0, geodetic_from_ecef(estimate[:3])[2] - prior.height_m, *estimate[3:]])
        return np.append(whitener @ misses_mps, weights * off_prior), np.vstack(
            [whitener @ jacobian, np.diag(weights)]
        )

    def _step(self, estimate: Floats, whitener: Floats) -> tuple[Floats, float]:
        """One Gauss-Newton step along the Earth's surface, halved until it helps, and its length."""
        white, jacobian = self._weighted(estimate, whitener)
        step = np.linalg.solve(jacobian.T @ jacobian, -jacobian.T @ white)
        axes, height_m = enu_from_ecef(estimate[:3]), geodetic_from_ecef(estimate[:3])[2]
        for _ in range(8):
            lat_deg, lon_deg, _ = geodetic_from_ecef(estimate[:3] + step[:2] @ axes[:2])
            moved = np.append(
                ecef_from_geodetic(lat_deg, lon_deg, height_m + step[2]), estimate[3:] + step[3:]
            )
            if np.sum(self._weighted(moved, whitener)[0] ** 2) < white @ white:
                return moved, float(np.linalg.norm(step[:3]))
            step /= 2
        return estimate, 0.0
