"""Visibility, dilution of precision and the ephemeris residual, from the planner."""

import numpy as np

from orbnav.studies.framework.common import CARRIER_PHASE_PAPER, IRVINE_DEG
from orbnav.studies.framework.monte_carlo import MonteCarlo
from orbnav.studies.framework.study import Row, Study, Table
from planner.baseline import mean_residual_gain
from planner.dilution import SATELLITES_FOR_A_FIX, dilutions
from planner.sky import CONSTELLATIONS, Shell, Sky, expected_visible
from planner.snapshots import draw_snapshots

_STARLINK = CONSTELLATIONS["starlink-2018"]
_ORBCOMM = (Shell(1, 800e3, 45.0),)
_LAT_DEG = IRVINE_DEG[0]
# For each mask, the limits that the paper names, and how often it says that PDOP and HDOP are below them.
_CLAIMS = {
    5: ((2.0, "mostly"), (1.0, "almost always")),
    25: ((2.0, "mostly"), (0.6, "mostly")),
    35: ((2.0, "almost never"), (1.0, "almost always")),
}


def _trial(mask_deg: int, seed: int) -> tuple[float, float]:
    sky = Sky(_STARLINK, _LAT_DEG, mask_deg)
    pdop, hdop = dilutions(draw_snapshots(sky, 1, np.random.default_rng(seed), SATELLITES_FOR_A_FIX)[0])
    return pdop[0], hdop[0]


def _run(monte_carlo: MonteCarlo) -> list[Table]:
    dops = []
    for mask_deg, results in monte_carlo.run(_trial, _CLAIMS).items():
        for name, values, (limit, claim) in zip(
            ("PDOP", "HDOP"), np.transpose(results), _CLAIMS[mask_deg], strict=True
        ):
            low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
            remark = f"median {median:.2f}, 5% to 95% {low:.2f} to {high:.2f}"
            label = f"Mask {mask_deg} deg, {name} below {limit:g}"
            dops.append(Row(label, claim, f"{np.mean(values < limit):.0%}", remark))
    visible = [
        Row("All five shells", 60, expected_visible(_STARLINK, _LAT_DEG, 25)),
        Row("The first two shells", None, expected_visible(_STARLINK[:2], _LAT_DEG, 25)),
    ]
    gains = [
        Row("Irvine, mask 5 deg", 1.346, mean_residual_gain(Sky(_ORBCOMM, _LAT_DEG, 5))),
        Row("Irvine, mask 10 deg", None, f"{mean_residual_gain(Sky(_ORBCOMM, _LAT_DEG, 10)):.3f}"),
    ]
    return [
        Table("Starlink over Irvine, share of skies", dops),
        Table("Starlink above 25 deg over Irvine", visible),
        Table("Mean g for Orbcomm (800 km, 45 deg)", gains),
    ]


STUDY = Study(
    title="Visibility, dilution of precision and the residual from orbit error",
    paper=f"{CARRIER_PHASE_PAPER}, sections II-G, IV and V-D",
    run=_run,
    default_runs=1000,
    left_open=(
        "How many satellites each sky has. Here each satellite is drawn independently, so the number varies.",
        "The site for Orbcomm's mean g. Here it is Irvine, where the flight was.",
        "The values behind its DOP plots, so its words stand in their place.",
    ),
    differences=(
        "DOP is the square root of the trace; the paper prints the trace. Shells are mixed by how many of "
        "each are visible, and not by their sizes.",
        "The paper's five shells put more than its 60 satellites in view, and a count of propagated orbits "
        "agrees with ours. Its 60 is what the first two shells give. Fewer satellites would also raise PDOP "
        "at 35 degrees, where ours straddles 2.",
        "Its mean g is not what its formula gives at its stated mask, but is close to the value at 10 "
        "degrees. Both matches may be coincidence.",
    ),
)
