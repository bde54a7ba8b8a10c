"""One batch from start to end: cut its slips, learn its errors, fit it and fix what integers pass."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from navfilter.differential.ambiguities import Ambiguities, Hold
from navfilter.differential.batch import Batch, Fit, Place
from navfilter.differential.model import Model
from navfilter.differential.noise.levels import antenna_levels
from navfilter.differential.noise.scintillation import WhiteNoise
from navfilter.differential.noise.slow_errors import SlowErrors
from navfilter.differential.results import ErrorLevels
from navfilter.differential.slips import find_slips, is_motion
from navfilter.differential.validation import Criteria, Verdict, resolve
from navfilter.differential.window import Window
from navfilter.models.path import LocalFrame
from navfilter.settings import Settings
from orbcore.arrays import Floats, Ints

_MAX_SLIP_ROUNDS = 15
# A slow error beyond these is no multipath, and no storm over the baseline: something has moved.
_MAX_SLOW_ERROR_M, _MAX_SLOW_ERROR_SHARE = 2.0, 2e-3
_ODDS_FOR_MATCHED_ANTENNAS = 100.0  # By which the data must favour them over typical ones.


class MisfitError(Exception):
    """The phases fit no baseline."""


class Fitted(NamedTuple):
    batch: Batch
    fit: Fit  # With the verdict's integers fixed.
    verdict: Verdict
    links: Ints
    noise_factor: float
    levels: ErrorLevels


@dataclass(frozen=True)
class Fitter:
    base: LocalFrame
    settings: Settings
    criteria: Criteria | None
    ripple_sigma_tecu: float
    antenna_sigma_cycles: float

    def fit(self, window: Window, prior: Place | None, hold: Hold | None) -> Fitted:
        """The prior and the hold are from the batch before. Raises MisfitError or LinAlgError."""
        plain, start, links = self._cut_at_slips(window, prior, hold)
        white = WhiteNoise.estimate(plain, start.linearised, links)
        window = replace(window, covariances_m2=white.covariances_m2(window, plain.obliquity))
        wavelength_m = float(np.median(window.wavelength_m))

        def finish(batch: Batch, levels: Floats) -> Fitted:
            fit = batch.solve(start)
            variance_factor, epochs_alike = batch.scatter(fit, links)
            if (factor := variance_factor * epochs_alike) > 1:
                batch.noise_factor = factor
                fit = batch.solve(fit)
            verdict = self._integers(batch.model, fit)
            fit = batch.solve(fit, verdict.fixed) if verdict.fixed else fit
            per_satellite_m, per_carrier_m = (wavelength_m * np.linalg.norm(levels, axis=1)).tolist()
            sizes = ErrorLevels(wavelength_m * white.scintillation_cycles, per_satellite_m, per_carrier_m)
            return Fitted(batch, fit, verdict, links, white.factor * batch.noise_factor, sizes)

        outdoor = Batch(self._model(window, plain.ambiguities, SlowErrors.of(window, plain.obliquity)), prior)
        seen = outdoor.learn_levels(start)
        limit_m = _MAX_SLOW_ERROR_M + _MAX_SLOW_ERROR_SHARE * np.linalg.norm(start.track_m[0])
        if wavelength_m * np.linalg.norm(seen) > limit_m:
            raise MisfitError
        levels = np.maximum(seen, antenna_levels(self.antenna_sigma_cycles))
        outdoor.set_levels(levels)
        if not seen.any():
            # Antennas that differ can hide in the position, so even a calm sky must show that they do not.
            calm = finish(Batch(self._model(window, plain.ambiguities), prior), seen)
            if not levels.any():
                return calm
            evidence = outdoor.evidence_of_slow_errors(outdoor.solve(calm.fit, calm.verdict.fixed))
            if -evidence > np.log(_ODDS_FOR_MATCHED_ANTENNAS):
                return calm
        return finish(outdoor, levels)

    def _model(self, window: Window, ambiguities: Ambiguities, slow: SlowErrors | None = None) -> Model:
        return Model(window, ambiguities, self.base, self.settings, self.ripple_sigma_tecu, slow)

    def _cut_at_slips(
        self, window: Window, prior: Place | None, hold: Hold | None
    ) -> tuple[Model, Fit, Ints]:
        """The model has no slow errors yet, since they would smooth a slip over."""
        links, fit = window.links(), None
        for _ in range(_MAX_SLIP_ROUNDS):
            model = self._model(window, Ambiguities.of(window, links, hold))
            fit = Batch(model, prior).solve(fit)
            if not (slips := find_slips(model, fit.linearised, links, self.settings.gate_sigmas)).any():
                return model, fit, links
            links = np.where(slips, -1, links)
            if is_motion(window, links):
                break
        raise MisfitError

    def _integers(self, model: Model, fit: Fit) -> Verdict:
        """By arc."""
        arcs = np.flatnonzero(~model.ambiguities.is_pivot).tolist()
        if not arcs:
            return Verdict(refusal="no two arcs share a channel, so none of the ambiguities is an integer")
        if self.criteria is None:
            return Verdict(refusal="fixing is switched off")
        columns = model.first_integer + np.array(arcs)
        held = {arcs.index(arc): integer for arc, integer in model.ambiguities.held.items()}
        verdict = resolve(
            fit.unknowns[columns], fit.covariance[np.ix_(columns, columns)], held, self.criteria
        )
        fixed = {arcs[place]: integer for place, integer in verdict.fixed.items()}
        return Verdict(fixed, verdict.success_rate, verdict.ratio, verdict.refusal)
