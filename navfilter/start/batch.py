"""Weighted nonlinear least squares on Doppler: every place on Earth that fits, with no first guess."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import solve_triangular

from navfilter.events import ROVER
from navfilter.models import noise
from navfilter.models.line_of_sight import lines_of_sight
from navfilter.settings import Settings
from navfilter.start.doppler_batch import MIN_ROWS, DopplerBatch
from navfilter.start.hints import near_cost
from navfilter.states.clock import MPS_PER_PPB, THERMAL_TIME_S
from orbcore.arrays import Bools, Floats
from orbcore.atmosphere import ionosphere_m_per_tecu
from orbcore.constants import EARTH_RADIUS_M, SPEED_OF_LIGHT_MPS
from orbcore.frames import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef

_UNMODELLED_MPS = 1.0  # Scintillation and the ionosphere's bulk, which are left to the filter.
_WAVES_TECU = 2 * noise.WAVES.typical  # As cautious as the filter begins.
_ROBUST_SCALE_MPS = 30.0  # Of the Cauchy loss: more than any clock, orbit or ionosphere explains.
_GRID_POINTS, _GRID_STEP_M = 6000, 300e3  # Gauss-Newton converges from about this far.
_GRID_ROWS = 40  # Enough to rank the grid's points.
_STARTS = 4
_MAX_REFLECTIONS = 3  # Under two satellites, a mirror's own mirror is a third place.
_MAX_STEPS, _MAX_HALVINGS = 20, 8
_MAX_STEP_M = 500e3
_CONVERGED_M = 20.0
_LOWEST_SINE, _MIN_SHARE_IN_VIEW = -0.15, 0.8  # A grid point is coarse, and some rows may be misnamed.
_SAME_PLACE_M = 5000.0
_INLIER_SIGMAS, _SIGMAS_PER_MEDIAN = 5.0, 1.5
_MIN_INLIER_SHARE, _MAX_MEAN_CHI_SQUARE = 0.6, 10.0  # Stated sigmas may be three times too small.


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
        return near_cost(float(np.linalg.norm(position_ecef_m - self.near_ecef_m)), self.near_sigma_m)


@dataclass(frozen=True)
class BatchFix:
    position_ecef_m: Floats
    time_offset_s: float
    sigma_m: float  # The longest axis of the error ellipse.
    cost: float  # Minus the log likelihood, up to a constant.
    fits: bool  # Whether it explains most of the rows about as well as their sigmas promise.
    time_offsets_s: Mapping[str, float] = field(default_factory=dict)  # Of every radio, by station.


def solve(batch: DopplerBatch, prior: Prior, settings: Settings) -> list[BatchFix]:
    """The distinct local minima, best first. One pass has two, mirrored across its ground track."""
    problem = _Problem(batch, prior, settings)
    minima: list[Floats] = []
    for start_m in problem.starts():
        if not _is_new(start_m, minima, _GRID_STEP_M):
            continue
        for _ in range(_MAX_REFLECTIONS + 1):
            if not _is_new(found := problem.fit_robustly(start_m), minima):
                break
            minima.append(found)
            start_m = batch.mirror(found[:3])
    if not minima:
        return []
    # All are judged on the same rows, or a wrong place could win by disowning those that speak against it.
    residuals_mps = min(
        (np.abs(problem.residuals(each)[0]) for each in minima),
        key=lambda m: np.log1p(m / _ROBUST_SCALE_MPS).sum(),
    )
    inliers = residuals_mps < _INLIER_SIGMAS * np.maximum(
        _SIGMAS_PER_MEDIAN * min(np.median(residuals_mps), _ROBUST_SCALE_MPS), problem.sigmas_mps
    )
    if inliers.sum() < MIN_ROWS:
        return []
    fixes: list[BatchFix] = []
    for fix in sorted((problem.fit(each, inliers) for each in minima), key=lambda fix: fix.cost):
        if _is_new(fix.position_ecef_m, [other.position_ecef_m for other in fixes], 0.1 * fix.sigma_m):
            fixes.append(fix)
    return fixes


def _is_new(place: Floats, known: list[Floats], distinct_m: float = 0.0) -> bool:
    return all(np.linalg.norm(place[:3] - other[:3]) > max(distinct_m, _SAME_PLACE_M) for other in known)


class _Problem:
    """The unknowns are the ECEF position r, each radio's drift d in m/s, and each one's time offset δ in s.

        -λ f_D = dρ/dt (r, t - δ - d t / c) + d

    This is Khalife and Kassas' pseudorange rate, section 2.3, with the satellites' drifts left as noise.
    """

    def __init__(self, batch: DopplerBatch, prior: Prior, settings: Settings) -> None:
        self.batch, self.prior, self.settings = batch, prior, settings
        self.sigmas_mps = np.hypot(batch.sigmas_mps, _UNMODELLED_MPS)
        stations = batch.stations or (ROVER,) * len(batch.times_s)
        self.stations = list(dict.fromkeys(stations))
        self.of_radio = np.equal.outer(stations, self.stations).astype(float)  # Rows by radios.

    def residuals(self, estimate: Floats) -> tuple[Floats, Floats, Floats]:
        """Predicted minus measured range rate, its Jacobian, and its Jacobian by the antenna's velocity."""
        batch, (drift_mps, offset_s) = self.batch, estimate[3:].reshape(2, -1) @ self.of_radio.T
        ahead_s = -(offset_s + drift_mps / SPEED_OF_LIGHT_MPS * batch.times_s) * batch.timed
        rates_mps, accels_mps2, by_state = lines_of_sight(
            batch.states, ahead_s, np.append(estimate[:3], np.zeros(3))
        )
        jacobian = np.column_stack(
            [-by_state[:, :3], self.of_radio, -(accels_mps2 * batch.timed)[:, None] * self.of_radio]
        )
        return rates_mps + drift_mps - batch.rates_mps, jacobian, -by_state[:, 3:]

    def starts(self) -> list[Floats]:
        """The best few points, well apart, of a grid over all places that had the satellites in view."""
        index = np.arange(_GRID_POINTS) + 0.5
        lat_deg = np.degrees(np.arcsin(1 - 2 * index / _GRID_POINTS))
        grid_m = ecef_from_geodetic(lat_deg, index * 180 * (3 - 5**0.5), self.prior.height_m)
        states = self.batch.states[:: len(self.batch.states) // _GRID_ROWS + 1]
        lines_m = states[:, :3] - grid_m[:, None]
        directions = lines_m / np.linalg.norm(lines_m, axis=-1, keepdims=True)
        in_view = (
            np.mean(np.einsum("gri,gi->gr", directions, grid_m) > _LOWEST_SINE * EARTH_RADIUS_M, axis=1)
            > _MIN_SHARE_IN_VIEW
        )
        rates_mps = self.batch.rates_mps[:: len(self.batch.states) // _GRID_ROWS + 1]
        residuals_mps = np.einsum("gri,ri->gr", directions[in_view], states[:, 3:]) - rates_mps
        costs = np.zeros(len(residuals_mps))
        for own in self.of_radio[:: len(self.batch.states) // _GRID_ROWS + 1].T.astype(bool):
            if own.any():
                own_mps = residuals_mps[:, own]
                costs += np.abs(own_mps - np.median(own_mps, axis=1, keepdims=True)).sum(axis=1)
        starts: list[Floats] = []
        for point_m in grid_m[in_view][np.argsort(costs)]:
            if len(starts) < _STARTS and _is_new(point_m, starts, 3 * _GRID_STEP_M):
                starts.append(point_m)
        return starts

    def fit_robustly(self, position_m: Floats) -> Floats:
        """Reweighted for the Cauchy loss, so that wild rows have no pull."""
        estimate = np.append(position_m, np.zeros(2 * len(self.stations)))
        residuals_mps = self.residuals(estimate)[0]
        estimate[3 : 3 + len(self.stations)] = [-np.median(residuals_mps[own > 0]) for own in self.of_radio.T]
        for _ in range(_MAX_STEPS):
            residuals_mps = self.residuals(estimate)[0]
            scale_mps = max(2 * np.median(np.abs(residuals_mps)), _ROBUST_SCALE_MPS)
            estimate, moved_m = self._step(estimate, np.diag(3 / np.hypot(scale_mps, residuals_mps)))
            if moved_m < _SAME_PLACE_M / 10:
                break
        return estimate

    def fit(self, estimate: Floats, inliers: Bools) -> BatchFix:
        factor = np.linalg.cholesky(self._covariance(estimate)[np.ix_(inliers, inliers)])
        whitener = solve_triangular(factor, np.eye(len(inliers))[inliers], lower=True)
        for _ in range(_MAX_STEPS):
            estimate, moved_m = self._step(estimate, whitener)
            if moved_m < _CONVERGED_M:
                break
        white, jacobian = self._weighted(estimate, whitener)
        sigma_m = np.linalg.eigvalsh(np.linalg.inv(jacobian.T @ jacobian)[:2, :2])[-1] ** 0.5
        cost = white @ white / 2 + self.prior.distance_cost(estimate[:3])
        fits = inliers.mean() > _MIN_INLIER_SHARE and white @ white < _MAX_MEAN_CHI_SQUARE * len(white)
        offsets_s = estimate[3 + len(self.stations) :].tolist()
        by_station = dict(zip(self.stations, offsets_s, strict=True))
        return BatchFix(estimate[:3], offsets_s[0], float(sigma_m), float(cost), bool(fits), by_station)

    def _covariance(self, estimate: Floats) -> Floats:
        """The measurements' noise, with the unknowns that are not worth solving for folded in."""
        batch, settings = self.batch, self.settings
        _, jacobian, by_velocity = self.residuals(estimate)
        along_mps = jacobian[:, 3 + len(self.stations) :].sum(axis=1) * batch.along_sigmas_s
        priors = [noise.priors_at(frequency_hz, settings) for frequency_hz in batch.frequencies_hz]
        drifts_mps = np.array([each.drift_sigma_mps for each in priors])
        offsets_mps = np.array([each.carrier_offset_sigma_mps for each in priors])
        per_pass = np.outer(drifts_mps, drifts_mps) + np.outer(along_mps, along_mps)
        per_pass += np.outer(offsets_mps, offsets_mps) * np.equal.outer(
            batch.frequencies_hz, batch.frequencies_hz
        )
        shared_s = np.minimum.outer(batch.times_s, batch.times_s)
        per_radio = settings.clock.drift_psd_m2ps3 * shared_s
        if settings.noise == "learnt":  # The filter's own processes, at the levels that it starts from.
            apart_s = np.abs(np.subtract.outer(batch.times_s, batch.times_s))
            x = apart_s / THERMAL_TIME_S
            thermal = (MPS_PER_PPB * THERMAL_TIME_S) ** 2 * (1 + x) * np.exp(-x)
            warm_ups_ppbps = np.array([each.drift_rate_sigma_ppbps for each in priors])
            per_radio += settings.clock.warm_up_ppbps**2 * thermal
            per_pass += np.outer(warm_ups_ppbps, warm_ups_ppbps) * thermal
            x = apart_s / noise.WAVES_TIME_S
            waves_mps = (
                noise.OBLIQUITY
                * _WAVES_TECU
                * ionosphere_m_per_tecu(batch.frequencies_hz)
                / noise.WAVES_TIME_S
            )
            per_pass += np.outer(waves_mps, waves_mps) * (1 - x) * np.exp(-x)
        covariance = np.diag(self.sigmas_mps**2) + per_pass * np.equal.outer(batch.passes, batch.passes)
        covariance += per_radio * (self.of_radio @ self.of_radio.T)
        if settings.motion != "static":
            level = by_velocity @ enu_from_ecef(estimate[:3])[:2].T
            speed_variance = (
                settings.start_speed_sigma_mps**2 + settings.horizontal_accel_psd_m2ps3 * shared_s
            )
            covariance += level @ level.T * speed_variance
        return covariance

    def _weighted(self, estimate: Floats, whitener: Floats) -> tuple[Floats, Floats]:
        """The weighted residuals, those of the priors last, and their Jacobian by ENU position and clock."""
        prior = self.prior
        residuals_mps, jacobian, _ = self.residuals(estimate)
        jacobian[:, :3] = jacobian[:, :3] @ enu_from_ecef(estimate[:3]).T
        drift_sigma_mps = self.settings.clock_sigma_ppm * 1e-6 * SPEED_OF_LIGHT_MPS
        clocks = np.repeat([drift_sigma_mps, prior.time_sigma_s], len(self.stations))
        sigmas = [_MAX_STEP_M, _MAX_STEP_M, prior.height_sigma_m, *clocks]
        weights = 1 / np.maximum(sigmas, 1e-3)
        # East and north have no prior: their rows only damp a step that the data leave open.
        off_prior = np.array([0.0, 0.0, geodetic_from_ecef(estimate[:3])[2] - prior.height_m, *estimate[3:]])
        return np.append(whitener @ residuals_mps, weights * off_prior), np.vstack(
            [whitener @ jacobian, np.diag(weights)]
        )

    def _step(self, estimate: Floats, whitener: Floats) -> tuple[Floats, float]:
        """One Gauss-Newton step along the Earth's surface, halved until it helps, and its length."""
        white, jacobian = self._weighted(estimate, whitener)
        step = np.linalg.solve(jacobian.T @ jacobian, -jacobian.T @ white)
        axes, height_m = enu_from_ecef(estimate[:3]), geodetic_from_ecef(estimate[:3])[2]
        for _ in range(_MAX_HALVINGS):
            lat_deg, lon_deg, _ = geodetic_from_ecef(estimate[:3] + step[:2] @ axes[:2])
            moved = np.append(
                ecef_from_geodetic(lat_deg, lon_deg, height_m + step[2]), estimate[3:] + step[3:]
            )
            if np.sum(self._weighted(moved, whitener)[0] ** 2) < white @ white:
                return moved, float(np.linalg.norm(step[:3]))
            step /= 2
        return estimate, 0.0
