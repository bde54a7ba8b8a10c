"""Who wins when GNSS and the solution disagree. Spoofing against satellites is in test_moving."""

import numpy as np
import pytest

from navfilter.pipeline import Pipeline
from navfilter.settings import Settings
from orbcore.messages.navigation import Solution
from orbcore.messages.sensors import GnssFix
from orbcore.timescale import NS_PER_S

START_NS, LAT_DEG, LON_DEG, M_PER_DEG = 1_735_732_800 * NS_PER_S, 47.4, 8.5, 111_180


def navigate(off_m, times_s, **settings):
    """A still receiver whose fixes are off_m(seconds) north. Gives rows of time, error and trust."""
    random = np.random.default_rng(0)
    fixes = [
        GnssFix(
            time_ns=START_NS + round(time_s * NS_PER_S),
            lat_deg=LAT_DEG + random.normal(off_m(time_s), 2.0) / M_PER_DEG,
            lon_deg=LON_DEG,
            height_m=450.0,
            sigma_m=3.0,
        )
        for time_s in times_s
    ]
    pipeline = Pipeline(Settings(**settings))
    rows = [
        ((each.time_ns - START_NS) / NS_PER_S, abs(each.lat_deg - LAT_DEG) * M_PER_DEG, each.trusted)
        for each in pipeline.run(fixes)
        if isinstance(each, Solution)
    ]
    return np.array(rows).T, "\n".join(pipeline.outcome().notices)


@pytest.mark.parametrize("motion", ["random-walk", "static"])
@pytest.mark.parametrize(
    ("wrong_s", "wrong_m", "rate_hz"), [(1, 60, 1), (1, 110, 1), (1, 50e3, 1), (0.1, 110, 10), (8, 900, 1)]
)
def test_many_fixes_that_agree_outweigh_a_bad_start(motion, wrong_s, wrong_m, rate_hz):
    (times_s, errors_m, trusted), _ = navigate(
        lambda time_s: wrong_m * (time_s < wrong_s), np.arange(0, 30, 1 / rate_hz), motion=motion
    )
    settled = times_s > 2 * wrong_s + 5
    assert errors_m[settled].max() < 10 and trusted[settled].all()
    assert not trusted[(errors_m > 30) & (times_s > 1.5 * wrong_s + 1)].any()


def test_they_outweigh_a_wrong_start_that_was_given():
    start = {"start_geodetic": (LAT_DEG + 0.1, LON_DEG, 450.0), "start_speed_sigma_mps": 1.0}
    (times_s, errors_m, trusted), notices = navigate(lambda _: 0, range(15), **start)
    assert errors_m[-1] < 10 and not trusted[errors_m > 30].any() and times_s[-1] >= 14
    assert "the start that was given" in notices


def test_a_bad_first_fix_after_an_outage_is_taken_back():
    (times_s, errors_m, _), notices = navigate(lambda time_s: 150 * (time_s == 90), np.r_[:30, 90:110])
    assert errors_m[times_s > 95].max() < 10 and "taken back" in notices


def test_a_spoofer_gains_nothing_by_an_outage_and_one_honest_fix():
    (times_s, errors_m, _), notices = navigate(lambda time_s: 30e3 * (time_s > 60), np.r_[:30, 60:90])
    assert errors_m[times_s > 60].max() < 1000 and "jumped away" in notices


def test_a_proven_solution_outvotes_a_longer_run_of_fixes():
    (_, errors_m, trusted), notices = navigate(lambda time_s: 5e3 * (time_s > 25), range(75), motion="static")
    assert errors_m.max() < 10 and trusted.all() and "jumped away" in notices


def test_fixes_that_scatter_outweigh_nothing():
    (_, errors_m, trusted), _ = navigate(
        lambda time_s: (time_s > 4) * 500 * (2 + (-1) ** time_s), range(30), motion="static"
    )
    assert errors_m.max() < 10 and not trusted[-1]
