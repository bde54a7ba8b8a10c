"""The filter under errors whose sizes it is not told, and what `trusted` promises."""

import tempfile

import numpy as np
import pytest
from msgspec.structs import replace

from navfilter.kalman.smoother_log import SmootherLog
from navfilter.outputs.smoothing import smooth
from orbcore.clocks import OSCILLATORS
from simulator.scenario import OUTDOOR, Clock, Manoeuvre, Outdoors, Pass, Site
from tests.navfilter.trials import Track, altered, run, scene_of

SITE = Site(47.4, 8.5, 400, clock=Clock(ppm=12))
WARM = {"start_geodetic": (47.401, 8.5, 400), "start_sigma_m": 250.0, "height_m": 400}
ONE_PASS = (Pass("FM114", 100, 50, 60),)


def level(trial, kind):
    return next(each.value for each in trial.outcome.levels if each.kind == kind)


@pytest.fixture(scope="module")
def calm():
    return run(scene_of(SITE), **WARM)


@pytest.mark.parametrize(
    ("outdoors", "kind"),
    [
        (Outdoors(waves_tecu=2.0), "ionospheric waves"),
        (Outdoors(s4=0.3), "phase roughness"),
        (Outdoors(multipath=0.3), "wander between carriers"),
        (Outdoors(receiver_drift_ppbps=3.5, receiver_wander_ppb=300), "thermal wander"),
    ],
)
def test_each_effect_is_found_for_what_it_is(calm, outdoors, kind):
    trial = run(scene_of(SITE, outdoors=outdoors), **WARM)
    trial.track.assert_honest(400)
    assert level(trial, kind) > 3 * level(calm, kind)
    assert all(each.trusted for each in trial.track.solutions) and not trial.notices


def test_the_papers_model_is_confidently_wrong_under_the_same_waves():
    track = run(scene_of(SITE, outdoors=Outdoors(waves_tecu=2.0)), noise="nominal", **WARM).track
    assert max(track.misses_m / track.claims_m) > 3.5 or not all(each.trusted for each in track.solutions)


def test_a_calm_sky_earns_a_smaller_sigma_and_a_rough_one_is_named_as_the_limit(calm):
    rough = run(scene_of(SITE, outdoors=Outdoors(waves_tecu=3.0, s4=0.5)), height_m=400)
    assert rough.track.claims_m[-1] > 2 * calm.track.claims_m[-1]
    assert "ionosphere" in " ".join(rough.outcome.limits)
    assert rough.diagnostics[-1].levels


def test_an_oscillator_that_is_far_worse_than_was_said_is_learnt():
    trial = run(scene_of(SITE), clock=OSCILLATORS["ocxo"], **WARM)
    trial.track.between(120).assert_honest(400)
    assert level(trial, "oscillator noise") > 10 and trial.outcome.solution.trusted


def test_a_manoeuvre_in_the_pass_is_survived():
    burn = Manoeuvre("FM114", 60, (0.0, 0.5, 0.0))
    trial = run(scene_of(SITE, outdoors=replace(OUTDOOR, manoeuvres=(burn,))), height_m=400)
    trial.track.assert_honest(3000)
    assert trial.outcome.solution.trusted


def test_the_smoother_is_honest_too():
    scene = scene_of(SITE, outdoors=OUTDOOR)
    with tempfile.TemporaryFile() as file:
        trial = run(scene, tape=SmootherLog(file), **WARM)
        smoothed = Track.of(scene, smooth(trial.pipeline.navigator.filter.estimator))
    smoothed.assert_honest()
    assert smoothed.claims_m[0] < 0.8 * trial.track.claims_m[0]
    assert smoothed.claims_m.min() > 0.5 * trial.track.claims_m[-1]


@pytest.mark.parametrize("off_deg", [0.02, 0.5])
def test_a_wrong_start_is_not_blamed_on_the_sky(off_deg):
    trial = run(
        scene_of(SITE, 300, outdoors=OUTDOOR), start_geodetic=(47.4 + off_deg, 8.5, 400), height_m=400
    )
    assert "search for it started again" in trial.notices
    trial.track.between(290).assert_honest()


def test_a_time_far_outside_its_sigma_is_not_trusted():
    scene = scene_of(replace(SITE, clock=Clock(time_error_s=1.5)))
    outcome = run(scene, time_sigma_s=0.2, start_geodetic=(47.4, 8.5, 400), height_m=400).outcome
    assert not outcome.solution.trusted and "--time-sigma" in outcome.reason


def test_a_fix_that_contradicts_the_hint_is_not_trusted():
    trial = run(scene_of(SITE), start_geodetic=(40.0, -3.7, 0.0), start_sigma_m=200e3, height_m=400)
    assert trial.track.solutions and not any(each.trusted for each in trial.track.solutions)
    assert "UTC" in trial.outcome.reason


def test_nothing_is_trusted_while_the_only_satellite_is_set_aside():
    scene = scene_of(SITE, 200, (Pass("FM109", -150, 50, 130), Pass("FM114", 250, 50, 60)))

    def spoil(time_s, each):
        if each.satellite == "FM109":
            return each if time_s < 60 else None
        wrong = replace(
            each, doppler_hz=each.doppler_hz + 900 * np.sin(time_s), phase_cycles=900 * np.cos(time_s)
        )
        return wrong if time_s > 120 else each

    trial = run(scene, altered(scene, spoil), **WARM)
    assert all(each.trusted for each in trial.track.between(0, 118).solutions)
    assert not any(each.trusted for each in trial.track.between(128).solutions)
    assert trial.track.between(160, 165).solutions[0].set_aside == ("FM114",)


def test_a_negative_variance_is_not_hidden():
    stan = run(scene_of(SITE, 20, ONE_PASS), **WARM).pipeline.navigator.filter
    assert stan.solution().trusted
    stan.estimator.covariance[:3, :3] *= -1
    solution = stan.solution()
    assert not solution.trusted and solution.horizontal_sigma_m > 1e6
