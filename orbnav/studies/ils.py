"""Rounding, LAMBDA and the reduced-size search, on a still rover under Starlink."""

import numpy as np
from scipy.special import ndtri

from navfilter.differential.differencing import double_differences
from navfilter.differential.integers import Decorrelation, reduced_search, rounded, search
from orbcore.arrays import Floats, Ints
from orbnav.studies.framework.common import CARRIER_PHASE_PAPER, IRVINE_DEG
from orbnav.studies.framework.monte_carlo import MonteCarlo
from orbnav.studies.framework.study import Row, Study, Table
from planner.sky import CONSTELLATIONS, Sky
from planner.snapshots import draw_snapshots

_SATELLITES, _EPOCHS, _MASK_DEG = 25, 7, 35
_INTEGERS = _SATELLITES - 1
_EPOCH_S = 1.0
_NOISES_CYCLES = 0.05, 0.1, 0.15, 0.2, 0.25  # The paper's mu: one receiver's phase noise.
_RELIABLE_VARIANCE = float(0.5 / ndtri(1 - 0.001 / 2)) ** 2  # Rounding is wrong once in a thousand times.
_PAPERS_SIZE = round(0.32 * _INTEGERS)
_METHODS = {
    "LAMBDA": None,
    "Reduced-size ILS": "nears LAMBDA as noise falls",
    f"The same, always searching {_PAPERS_SIZE}": None,
    "Rounding, decorrelated": None,
    "Rounding": None,
}


def ambiguity_covariance(directions: Floats) -> Floats:
    """Of the double differences against the first satellite, for directions (epochs, satellites, 3).

    Each receiver's phase has a sigma of one cycle, and the position is unknown.
    """
    satellites = directions.shape[1]
    differences = double_differences(2 * np.eye(satellites))
    design = np.vstack([differences @ np.hstack([each, np.eye(satellites)[:, 1:]]) for each in directions])
    return np.linalg.inv(design.T @ design)[3:, 3:]


def _draw_directions(random: np.random.Generator) -> Floats:
    sky = Sky(CONSTELLATIONS["starlink-2018"], IRVINE_DEG[0], _MASK_DEG)
    while True:
        (snapshot,), _ = draw_snapshots(sky, 1, random, at_least=1)
        if (visible := len(snapshot.position_m)) >= _SATELLITES:
            directions = snapshot.view(_EPOCH_S * np.arange(_EPOCHS)).sight_enu
            return directions[:, random.choice(visible, _SATELLITES, replace=False)]


def _trial(_case: None, seed: int) -> list[list[float]]:
    """For each noise, whether each method was right, and then how many integers were searched for."""
    random = np.random.default_rng(seed)
    covariance = ambiguity_covariance(_draw_directions(random))
    # Neither the decorrelation nor the nearest integers depend on the covariance's scale.
    decorrelation = Decorrelation.of(covariance)
    papers_limit = np.sort(np.diagonal(decorrelation.covariance))[-_PAPERS_SIZE - 1]
    truth = random.integers(-1000, 1000, _INTEGERS)
    errors = np.linalg.cholesky(covariance) @ random.standard_normal(_INTEGERS)
    results = []
    for noise in _NOISES_CYCLES:
        floats = truth + noise * errors
        candidates = search(floats, decorrelation, count=1)
        reduced, size = reduced_search(floats, decorrelation, _RELIABLE_VARIANCE / noise**2)
        answers: list[Ints | None] = [
            candidates.integers[0] if candidates else None,
            reduced,
            reduced_search(floats, decorrelation, papers_limit)[0],
            reduced_search(floats, decorrelation, np.inf)[0],
            rounded(floats),
        ]
        results.append([*(float(each is not None and np.array_equal(each, truth)) for each in answers), size])
    return results


def _run(monte_carlo: MonteCarlo) -> list[Table]:
    tables = []
    for noise, means in zip(
        _NOISES_CYCLES, np.mean(monte_carlo.run(_trial, [None])[None], axis=0), strict=True
    ):
        rows = [
            Row(label, claim, f"{rate:.1%}")
            for (label, claim), rate in zip(_METHODS.items(), means, strict=False)
        ]
        size = Row(
            "Reduced size", "at most 32%", f"{means[-1] / _INTEGERS:.0%}", f"{means[-1]:.1f} of {_INTEGERS}"
        )
        tables.append(Table(f"Success at a noise of {noise:g} cycles", [*rows, size]))
    return tables


STUDY = Study(
    title=f"Integer ambiguities of {_SATELLITES} satellites over {_EPOCHS} epochs, by three methods",
    paper=f"{CARRIER_PHASE_PAPER}, sections II-G and IV-B",
    run=_run,
    default_runs=1000,
    left_open=(
        f"The time between epochs, here {_EPOCH_S:g} s, and which satellites in view are used, here any.",
        "The noise levels and the values behind its plot, so its words stand in their place.",
        "The threshold. Its rule, the least that maximises success, would always give a full search, which "
        "no method beats. Here an integer is rounded if that alone is wrong under once in a thousand times.",
        "Whether its rounding comes after decorrelation. Both are given.",
    ),
    differences=(
        "The rounded integers' misses are subtracted from the rest, which are searched with their "
        "conditional covariance. The paper prints a plus sign and an unconditional weight.",
        "Decorrelation leaves all the variances much alike, so a fixed threshold goes from rounding all to "
        "searching all within a narrow range of noise, and the size passes the paper's 32%. Searching only "
        "that share is shown too: it matches LAMBDA at low noise and falls behind above, as the paper says.",
        "The paper's abstract gives the reduction as 60%, and its section IV-B as 68% or more.",
    ),
)
