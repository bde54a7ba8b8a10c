"""Whether integers may be fixed, and which."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtri

from navfilter.differential.integers import Decorrelation, conditioned, search
from orbcore.arrays import Floats

_FALSE_ALARM = 1e-5  # How often true integers may be refused for lying too far from the float values.


@dataclass(frozen=True)
class Criteria:
    success_rate: float = 0.999
    ratio: float = 3.0  # Of the second-best candidate's squared distance to the best one's.


@dataclass(frozen=True)
class Verdict:
    """The figures are those of the search that passed, or else of the one over all the integers."""

    fixed: dict[int, int] = field(default_factory=dict)  # By place among the float values.
    success_rate: float | None = None
    ratio: float | None = None
    refusal: str | None = None  # Why not all of them are fixed.


def validate(floats: Floats, covariance: Floats, criteria: Criteria) -> Verdict:
    """All of these integers, or none."""
    try:
        decorrelation = Decorrelation.of(covariance)
    except np.linalg.LinAlgError:
        return Verdict(refusal="the geometry leaves them undetermined")
    if (success_rate := decorrelation.success_rate) < criteria.success_rate:
        return Verdict({}, success_rate, None, f"the success rate is only {success_rate:.2%}")
    if not (candidates := search(floats, decorrelation)):
        return Verdict({}, success_rate, None, "the search ran out of steps")
    best, second = candidates.squared_distances.tolist()
    ratio = second / max(best, 1e-12)
    if ratio < criteria.ratio:
        return Verdict({}, success_rate, ratio, f"the ratio is only {ratio:.1f}")
    if not _is_near(best, len(floats)):  # A precise 0.2 passes both tests above, and is still no integer.
        return Verdict({}, success_rate, ratio, "the float values are not near any integers")
    return Verdict(dict(enumerate(candidates.integers[0].tolist())), success_rate, ratio)


def resolve(floats: Floats, covariance: Floats, held: dict[int, int], criteria: Criteria) -> Verdict:
    """Keep the held integers unless the data contradict them, and fix as many more as pass.

    The values come most trusted first. If they do not all pass, up to half are left float, from the end.
    """
    known = np.isin(np.arange(len(floats)), list(held))
    values = np.array([held[place] for place in sorted(held)], dtype=np.int64)
    residuals = floats[known] - values
    if held and not _is_near(
        residuals @ np.linalg.solve(covariance[np.ix_(known, known)], residuals), len(held)
    ):
        return resolve(floats, covariance, {}, criteria)
    places = np.flatnonzero(~known).tolist()
    if not places:
        return Verdict(held)
    floats, covariance = conditioned(floats, covariance, known, values)
    of_all = validate(floats, covariance, criteria)
    for size in range(len(places), (len(places) - 1) // 2, -1):
        verdict = (
            of_all if size == len(places) else validate(floats[:size], covariance[:size, :size], criteria)
        )
        if verdict.fixed:
            fixed = held | {places[index]: value for index, value in verdict.fixed.items()}
            return Verdict(fixed, verdict.success_rate, verdict.ratio, of_all.refusal)
    return Verdict(held, of_all.success_rate, of_all.ratio, of_all.refusal)


def _is_near(squared_distance: float, size: int) -> bool:
    return bool(squared_distance <= chdtri(size, _FALSE_ALARM))
