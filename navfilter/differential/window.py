"""The single differences of one batch, as arrays, with the orbits that they need."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from navfilter.differential.pairing import Lock, PairedEpoch
from navfilter.models.line_of_sight import line_of_sight
from navfilter.models.path import LocalFrame
from navfilter.orbits.ephemeris_store import EphemerisStore, OrbitPrior
from navfilter.settings import Settings
from orbcore.arrays import Floats, Ints
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.orbits import dynamics
from orbcore.timescale import NS_PER_S

_MAX_GAP_NS = 60 * NS_PER_S
_DRIFT_SIGMA = 1e-6  # What is left of the rover's clock rate once the median Doppler has given it.


def batches(epochs: Iterable[PairedEpoch], span_s: float) -> Iterator[list[PairedEpoch]]:
    """Neighbours share an epoch, so that no slip falls between them. A short tail joins the one before."""
    pending: list[PairedEpoch] = []
    for epoch in epochs:
        if pending and (
            epoch.sessions != pending[-1].sessions or epoch.time_ns - pending[-1].time_ns > _MAX_GAP_NS
        ):
            yield pending
            pending = []
        pending.append(epoch)
        if epoch.time_ns - pending[0].time_ns > 1.5 * span_s * NS_PER_S:
            count = max(2, sum(each.time_ns - pending[0].time_ns <= span_s * NS_PER_S for each in pending))
            yield pending[:count]
            pending = pending[count - 1 :]
    if pending:
        yield pending


def orbit_priors(
    epochs: list[PairedEpoch], book: EphemerisStore, settings: Settings
) -> dict[str, tuple[int, OrbitPrior] | None]:
    """Each satellite's orbit near the middle of what was heard of it, and the time at which that holds."""
    heard_ns: dict[str, list[int]] = {}
    for epoch in epochs:
        for name in dict.fromkeys(each.lock.satellite for each in epoch.differences):
            heard_ns.setdefault(name, []).append(epoch.time_ns)
    ephemerides = [each for epoch in epochs for each in epoch.ephemerides]
    priors: dict[str, tuple[int, OrbitPrior] | None] = {}
    for name, times_ns in heard_ns.items():
        middle_ns = times_ns[len(times_ns) // 2]
        stated_ns = [each.state_time_ns for each in ephemerides if each.satellite == name]
        time_ns = min(stated_ns, key=lambda each: abs(each - middle_ns), default=middle_ns)
        prior = book.prior(name, time_ns)
        if prior and prior.source == "broadcast" and stated_ns:
            # The store's sigma is loose because the filter takes these states again. Here they count once.
            prior = replace(prior, sigma_rac_m=np.full(3, settings.broadcast_sigma_m))
        priors[name] = (time_ns, prior) if prior else None
    return priors


@dataclass(frozen=True)
class Window:
    """A row is one carrier at one epoch."""

    epochs: list[PairedEpoch]
    rows: list[slice]  # Of each epoch.
    covariances_m2: list[Floats]  # Of each epoch's single differences.
    gained_s: Floats  # By the rover's clock at each epoch, since its session began.
    satellites: list[str]

    locks: list[Lock]
    epoch: Ints
    satellite: Ints
    phase_m: Floats
    wavelength_m: Floats
    step_m: Floats
    frame_share: Floats
    states: Floats  # The satellite's (rows, 6), were the rover's tag UTC.
    state_errors: Floats  # What each of six independent errors of one sigma adds to that, (rows, 6, 6).

    @property
    def time_sigma_s(self) -> float:
        last = self.epochs[-1]
        return float(np.hypot(last.time_sigma_s, _DRIFT_SIGMA * last.elapsed_s))

    def links(self) -> Ints:
        """For each row, the row that it continues in the epoch before, or -1."""
        links = np.full(len(self.locks), -1)
        for earlier, later in pairwise(self.rows):
            places = {lock: row for row, lock in enumerate(self.locks[earlier], earlier.start)}
            links[later] = [places.get(lock, -1) for lock in self.locks[later]]
        return links


def make_window(
    epochs: list[PairedEpoch],
    priors: dict[str, tuple[int, OrbitPrior] | None],
    base: LocalFrame,
    settings: Settings,
    fewest_satellites: int,
) -> Window | None:
    """From the epochs that have enough satellites with an orbit, above the mask."""
    antenna, mask_sine = (
        np.append(base.origin_m, np.zeros(3)),
        np.sin(np.radians(settings.elevation_mask_deg)),
    )
    roots = {name: np.linalg.cholesky(each[1].covariance()) for name, each in priors.items() if each}
    kept, orbits = [], []
    for epoch in epochs:
        above = {}
        for name in dict.fromkeys(each.lock.satellite for each in epoch.differences):
            if known := priors[name]:
                ahead_s, start = (epoch.time_ns - known[0]) / NS_PER_S, known[1].state
                state = dynamics.propagate(start, ahead_s, settings.j2)
                _, rate_mps, _, jacobian = line_of_sight(state, antenna)
                if jacobian[0, :3] @ base.enu[2] >= mask_sine:
                    above[name] = (
                        state,
                        dynamics.transition(start, ahead_s, settings.j2) @ roots[name],
                        rate_mps,
                    )
        if len(above) >= fewest_satellites and not above.keys().isdisjoint(epoch.frame_shares):
            differences = [each for each in epoch.differences if each.lock.satellite in above]
            kept.append(replace(epoch, differences=differences))
            orbits += [above[each.lock.satellite] for each in differences]
    if len(kept) < 2:
        return None
    states, state_errors, rates_mps = map(np.array, zip(*orbits, strict=True))
    return _assemble(kept, states, state_errors, rates_mps, settings)


def _assemble(
    epochs: list[PairedEpoch], states: Floats, state_errors: Floats, rates_mps: Floats, settings: Settings
) -> Window:
    counts = [len(epoch.differences) for epoch in epochs]
    rows = [slice(*ends) for ends in pairwise([0, *np.cumsum(counts).tolist()])]
    locks = [each.lock for epoch in epochs for each in epoch.differences]
    phase, variance, step, doppler_hz = np.array(
        [each[1:] for epoch in epochs for each in epoch.differences]
    ).T
    wavelength_m = SPEED_OF_LIGHT_MPS / np.array([lock.frequency_hz for lock in locks])
    names, satellite = np.unique([lock.satellite for lock in locks], return_inverse=True)

    covariances_m2, frame_share = [], np.zeros(len(locks))
    for epoch, span in zip(epochs, rows, strict=True):
        same_satellite = np.equal.outer(satellite[span], satellite[span])
        covariances_m2.append(
            np.diag(variance[span] * wavelength_m[span] ** 2)
            + same_satellite * settings.satellite_clock.bias_psd_m2ps * epoch.unseen_s
            + np.outer(rates_mps[span], rates_mps[span]) * epoch.alignment_sigma_s**2
        )
        shares = [epoch.frame_shares.get(lock.satellite, 0.0) for lock in locks[span]] / same_satellite.sum(0)
        frame_share[span] = shares / shares.sum()
    drift = np.median(-wavelength_m * doppler_hz - rates_mps) / SPEED_OF_LIGHT_MPS
    return Window(
        epochs=epochs,
        rows=rows,
        covariances_m2=covariances_m2,
        gained_s=drift * np.array([epoch.elapsed_s for epoch in epochs]),
        satellites=names.tolist(),
        locks=locks,
        epoch=np.repeat(np.arange(len(epochs)), counts),
        satellite=satellite,
        phase_m=phase * wavelength_m,
        wavelength_m=wavelength_m,
        step_m=step * wavelength_m,
        frame_share=frame_share,
        states=states,
        state_errors=state_errors,
    )
