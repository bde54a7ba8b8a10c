"""A still rover with no GNSS, which has only the satellites to hold against what its base says."""

import tempfile

import numpy as np
import pytest
from msgspec.structs import replace

from navfilter.kalman.smoother_log import SmootherLog
from navfilter.outputs.smoothing import smooth
from orbnav.studies.framework.scoring import score_solutions
from simulator.scenario import OUTDOOR, Clock, Pass, Site
from tests.navfilter.trials import run, scene_of

ROVER = Site(40, -83, 230, clock=Clock(ppm=-12, time_error_s=0.3))
BASE = Site(40.01, -83, 220, clock=Clock(ppm=11, time_error_s=-0.3))
PASSES = Pass("FM114", 180, 50, 60), Pass("FM109", 230, 45, 125, "right")


def pair(duration_s, seed):
    return scene_of(ROVER, duration_s, PASSES, bases=(BASE,), outdoors=OUTDOOR, seed=seed)


def surveyed(scene, error_m, sigma_m=1.0):
    return [
        replace(each, position_ecef_m=tuple(np.add(each.position_ecef_m, error_m)), position_sigma_m=sigma_m)
        for each in scene.base_epochs(scene.bases[0])
    ]


def navigate(scene, base, **settings):
    return run(scene, bases=[base], elements=True, height_m=ROVER.height_m, time_sigma_s=1.0, **settings)


@pytest.mark.parametrize("seed", [6, 9])
def test_aligning_a_base_does_not_pin_a_cold_start_to_its_first_guess(seed):
    trial = navigate(scene := pair(80, seed), surveyed(scene, 0))
    assert score_solutions(scene, trial.track.solutions).sigmas.max() < 3.5
    assert trial.track.modes() == {"differential"} and not trial.notices


@pytest.mark.parametrize("error_m", [(0, 800, 600), (50e3, 0, 0)])
def test_a_wrong_survey_leaves_nothing_behind(error_m):
    trial = navigate(scene := pair(240, 3), surveyed(scene, error_m))
    scores = score_solutions(scene, trial.track.between(200).solutions)
    assert scores.trusted.all() and scores.sigmas.max() < 3.5 and scores.sigma_m[-1] < 1000
    assert "the position of base base1 set aside" in trial.notices and "unused" not in trial.notices


def test_the_smoother_takes_a_wrong_survey_back_from_the_start():
    scene = pair(240, 3)
    with tempfile.TemporaryFile() as file:
        trial = navigate(scene, surveyed(scene, (0, 800, 600)), tape=SmootherLog(file))
        smoothed = smooth(trial.pipeline.navigator.filter.estimator)
    assert "the position of base base1 set aside" in trial.notices
    scores = score_solutions(scene, [each for each in smoothed if each.trusted])
    assert len(scores.sigmas) > 225 and scores.sigmas.max() < 3.5 and scores.sigma_m[20] < 1000


def test_a_base_that_turns_to_noise_takes_its_precision_with_it():
    scene, random = pair(200, 3), np.random.default_rng(0)

    def noisy(message):
        if scene.seconds(message.epoch.time_ns) < 150:
            return message
        spoilt = (
            replace(each, phase_cycles=each.phase_cycles + random.normal(0, 3))
            for each in message.epoch.observables
        )
        return replace(message, epoch=replace(message.epoch, observables=tuple(spoilt)))

    trial = navigate(scene, map(noisy, surveyed(scene, 0)))
    assert "base base1 set aside: its measurements" in trial.notices
    assert trial.track.claims_m[-1] > 3 * trial.track.between(0, 150).claims_m[-1]
    assert trial.outcome.solution.trusted
    trial.track.between(170).assert_honest()


def test_further_passes_do_not_average_a_surveys_error_away():
    passes = tuple(
        Pass(name, peak_s, 50, heading_deg)
        for peak_s, names in ((40, ("FM114", "FM109")), (290, ("FM108", "FM110")), (540, ("FM112", "FM113")))
        for name, heading_deg in zip(names, (60, 125), strict=True)
    )
    scene = scene_of(ROVER, 580, passes, bases=(BASE,), outdoors=OUTDOOR)

    def heard(time_ns):
        return scene.seconds(time_ns) % 250 < 80

    trial = run(
        scene,
        rover=[each for each in scene.observables() if heard(getattr(each, "time_ns", scene.start_ns))],
        bases=[[each for each in surveyed(scene, 0, sigma_m=10) if heard(each.epoch.time_ns)]],
        elements=True,
        height_m=ROVER.height_m,
        time_sigma_s=1.0,
    )
    assert trial.track.solutions[-1].mode == "differential"
    assert 0.9 < trial.track.claims_m[-1] / np.hypot(10, 10) < 1.2
