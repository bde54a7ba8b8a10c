"""Two receivers' epochs in, baselines out: pair, fit, find slips, search, validate, hold."""

from collections import Counter
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from navfilter.differential.ambiguities import Hold
from navfilter.differential.batch import Batch, Fit, Place
from navfilter.differential.fitting import Fitter, MisfitError
from navfilter.differential.model import RIPPLE_SIGMA_TECU, TIME_OFFSET
from navfilter.differential.noise.levels import ANTENNA_SIGMA_CYCLES
from navfilter.differential.pairing import PairedEpoch, Pairer
from navfilter.differential.results import Baseline, BatchSummary
from navfilter.differential.validation import Criteria, Verdict
from navfilter.differential.window import Window, batches, make_window, orbit_priors
from navfilter.inputs.intake import Intake
from navfilter.models.path import LocalFrame
from navfilter.orbits.ephemeris_store import EphemerisStore
from navfilter.settings import Settings
from orbcore.arrays import Vector, as_vector
from orbcore.frames import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.receiver import EPOCH_INTERVAL_NS, Epoch, StreamInfo
from orbcore.orbits.elements import Catalog
from orbcore.timescale import NS_PER_S

STILL_WINDOW_S, MOVING_WINDOW_S = 600.0, 120.0
LONGEST_WINDOW_S = 900.0  # One orbit, fitted in its middle, must hold through it.

_MAX_SIGMA_M = 300.0  # Beyond this the linearised covariance is no promise.
_DIFFERENCES_FOR_A_FIX = 3
_TOO_WEAK = "the satellites moved too little to place the rover; record for longer, or lengthen --window"
_NO_FIT = (
    "the phases fit no baseline; check the base's position, that the base stood still,"
    " and that the rover did if --static is given"
)


class _UnsolvedError(Exception):
    """Says why a batch gives nothing."""


class BaselineSolver:
    """Call run() once. Of the settings, it heeds the motion, the satellites', the mask and the gate."""

    def __init__(
        self,
        settings: Settings,
        base_geodetic: Vector,
        catalog: Catalog | None = None,
        window_s: float | None = None,
        criteria: Criteria | None = Criteria(),  # noqa: B008 (frozen)
        ripple_sigma_tecu: float = RIPPLE_SIGMA_TECU,
        antenna_sigma_cycles: float = ANTENNA_SIGMA_CYCLES,
    ) -> None:
        """With no criteria, all ambiguities stay float."""
        self._settings = settings
        self._moving = settings.motion != "static"
        self._window_s = window_s or (MOVING_WINDOW_S if self._moving else STILL_WINDOW_S)
        self._base = LocalFrame.at(ecef_from_geodetic(*base_geodetic))
        self._fitter = Fitter(self._base, settings, criteria, ripple_sigma_tecu, antenna_sigma_cycles)
        self._ephemerides = EphemerisStore(settings, catalog)
        # The intake thins the phase to what the filter needs, but the base is interpolated between epochs.
        every_epoch = {"motion": "random-walk", "solution_interval_s": EPOCH_INTERVAL_NS / NS_PER_S}
        self._intake = Intake(msgspec.structs.replace(settings, **every_epoch), self._ephemerides)
        self._place: Place | None = None
        self._hold: Hold | None = None
        self._reported_ns: int | None = None
        self._refusals: Counter[str] = Counter()
        self.batches: list[BatchSummary] = []
        self.reason: str | None = None  # Why the run gave no baseline at all.

    @property
    def notices(self) -> tuple[str, ...]:
        return tuple(self._intake.journal.notices)

    def run(self, rover: Iterable[StreamInfo | Epoch], base: Iterable[Epoch]) -> Iterator[Baseline]:
        """One for each second of a moving rover. For a still one, the estimate so far after each batch."""
        position_m = as_vector(self._base.origin_m)
        pairer = Pairer(
            self._intake,
            (
                BaseEpoch(
                    base="base", session=0, position_ecef_m=position_m, position_sigma_m=0.0, epoch=each
                )
                for each in base
            ),
        )
        for epochs in batches(pairer.pair(rover), self._window_s):
            try:
                yield from self._solve(self._window(epochs))
            except _UnsolvedError as error:
                self._refusals[str(error)] += len(epochs)
                self.batches.append(BatchSummary(epochs[0].time_ns, epochs[-1].time_ns, failure=str(error)))
        if self._reported_ns is None:
            self.reason = self._why_none(pairer)

    def _why_none(self, pairer: Pairer) -> str:
        if self._refusals:
            return self._refusals.most_common(1)[0][0]
        if pairer.shared_a_carrier:
            return "the clocks cannot be aligned, as no frames were heard at both ends; improve the antennas"
        return "the two receivers held no satellite's phase at the same time; give logs of the same pass"

    def _window(self, epochs: list[PairedEpoch]) -> Window:
        priors, fewest = orbit_priors(epochs, self._ephemerides, self._settings), 4 if self._moving else 2
        if unknown := ", ".join(sorted(name for name, prior in priors.items() if prior is None)):
            self._intake.journal.notice(
                f"{unknown} went unused, for want of an orbit; give elements with --tle"
            )
        if window := make_window(epochs, priors, self._base, self._settings, fewest):
            return window
        if unknown and len(priors) >= fewest:
            raise _UnsolvedError(f"no orbit is known for {unknown}; give elements of that date with --tle")
        cure = "add --static if it stood still, or " * self._moving + "use `orbnav replay --base`"
        rover = "a moving rover" if self._moving else "a still rover"
        raise _UnsolvedError(f"{rover} needs {fewest} satellites that both ends hear at once; {cure}")

    def _solve(self, window: Window) -> list[Baseline]:
        try:
            batch, fit, verdict, links, noise_factor, levels = self._fitter.fit(
                window, self._place, self._hold
            )
        except MisfitError:
            raise _UnsolvedError(_NO_FIT) from None
        except np.linalg.LinAlgError:
            raise _UnsolvedError(_TOO_WEAK) from None
        baselines = self._baselines(batch, fit, verdict)
        ambiguities = batch.model.ambiguities
        self._hold = ambiguities.hold(window, verdict.fixed)
        self.batches.append(
            BatchSummary(
                window.epochs[0].time_ns,
                window.epochs[-1].time_ns,
                satellites=tuple(window.satellites),
                arcs=len(ambiguities.is_pivot),
                slips=int(np.sum(links != window.links())),
                noise_factor=noise_factor,
                integers=int(np.sum(~ambiguities.is_pivot)),
                integers_fixed=len(verdict.fixed),
                success_rate=verdict.success_rate,
                ratio=verdict.ratio,
                left_float=verdict.refusal,
                levels=levels,
            )
        )
        return baselines

    def _baselines(self, batch: Batch, fit: Fit, verdict: Verdict) -> list[Baseline]:
        window = batch.model.window
        counts = batch.model.ambiguities.fixed_differences(window, verdict.fixed)
        if self._moving:
            places = dict(enumerate(batch.point_solutions(fit)))
        else:
            places = {len(counts) - 1: batch.still_solution(fit)}
            counts[-1] = max(counts)
        places = {n: each for n, each in places.items() if np.trace(each.covariance_m2) < _MAX_SIGMA_M**2}
        if not (places and fit.settled):
            raise _UnsolvedError(_TOO_WEAK)
        if not self._moving:
            (self._place,) = places.values()
        baselines = [
            self._baseline(window, fit, epoch, place, counts[epoch] >= _DIFFERENCES_FOR_A_FIX)
            for epoch, place in places.items()
            if window.epochs[epoch].time_ns != self._reported_ns
        ]
        self._reported_ns = window.epochs[max(places)].time_ns
        return baselines

    def _baseline(self, window: Window, fit: Fit, epoch: int, place: Place, fixed: bool) -> Baseline:
        position_m = self._base.origin_m + place.offset_m
        axes = enu_from_ecef(position_m)
        lat_deg, lon_deg, height_m = map(float, geodetic_from_ecef(position_m))
        # To first order an antenna's pattern is a shift of its phase centre, which no residual can show.
        centres_m2 = 2 * (self._fitter.antenna_sigma_cycles * np.median(window.wavelength_m)) ** 2
        heard = {lock.satellite for lock in window.locks[window.rows[epoch]]}
        return Baseline(
            time_ns=window.epochs[epoch].time_ns,
            lat_deg=lat_deg,
            lon_deg=lon_deg,
            height_m=height_m,
            sigma_enu_m=as_vector((np.diagonal(axes @ place.covariance_m2 @ axes.T) + centres_m2) ** 0.5),
            baseline_enu_m=as_vector(self._base.enu @ place.offset_m),
            time_offset_s=float(window.gained_s[epoch] + window.time_sigma_s * fit.unknowns[TIME_OFFSET]),
            time_offset_sigma_s=float(window.time_sigma_s * fit.covariance[TIME_OFFSET, TIME_OFFSET] ** 0.5),
            satellites=len(heard if self._moving else window.satellites),
            fixed=fixed,
        )
