from dataclasses import replace

import numpy as np
import pytest

from navfilter.pipeline import Pipeline
from navfilter.settings import Settings
from orbcore.clocks import OSCILLATORS
from orbcore.frames import ecef_from_geodetic
from orbcore.orbits.elements import Catalog
from orbcore.signals import SIGNALS
from planner.accuracy import Equipment, horizontal_sigma_m
from planner.passes import Window, find_passes
from simulator.scenario import CALM, OUTDOOR, Clock, Iridium, Measurements, Pass, Scenario, Site
from simulator.scene import Scene

SITE_M = ecef_from_geodetic(47.4, 8.5, 400)
ONE = (Pass("FM114", 100, 50),)
TWO = (*ONE, Pass("FM109", 140, 35, 130, "right"))


def scene_and_window(constellations, duration_s, clock="tcxo", outdoors=OUTDOOR):
    site = Site(47.4, 8.5, 400, clock=Clock(clock))
    measurements = Measurements(rate_hz=1)
    scene = Scene(
        Scenario(
            site, duration_s, constellations=constellations, measurements=measurements, outdoors=outdoors
        )
    )
    passes = find_passes(scene.published_elements(), SITE_M, scene.start_ns, duration_s)
    return scene, Window.among(passes, scene.start_ns, scene.start_ns + duration_s * 10**9)


@pytest.mark.parametrize(
    "constellations, duration_s, clock, time_sigma_s, outdoors",
    [
        (TWO, 240, "tcxo", 1.0, OUTDOOR),
        (ONE, 240, "ocxo", 1e-3, CALM),
        ((Iridium(),), 400, "tcxo", 1.0, OUTDOOR),
    ],
    ids=["two outdoors", "one in calm", "iridium"],
)
def test_the_prediction_is_what_the_filter_achieves(
    constellations, duration_s, clock, time_sigma_s, outdoors
):
    scene, window = scene_and_window(constellations, duration_s, clock, outdoors)
    equipment = Equipment(OSCILLATORS[clock], time_sigma_s, outdoors=outdoors != CALM)
    predicted_m = horizontal_sigma_m(window, SITE_M, equipment)

    settings = Settings(
        motion="static",
        height_m=400.0,
        start_geodetic=(47.5, 8.6, 400.0),
        start_sigma_m=5e4,
        clock=OSCILLATORS[clock],
        time_sigma_s=time_sigma_s,
        solution_interval_s=100.0,
    )
    pipeline = Pipeline(settings, Catalog(scene.published_elements()))
    list(pipeline.run(scene.observables()))
    fix = pipeline.latest
    assert 1 / 1.5 < predicted_m / fix.horizontal_sigma_m < 1.5
    assert np.linalg.norm(ecef_from_geodetic(fix.lat_deg, fix.lon_deg, 400) - SITE_M) < 3 * predicted_m


def test_both_signals_together_beat_either():
    _, both = scene_and_window((*TWO, Iridium()), 400)
    apart = [
        replace(both, passes=tuple(each for each in both.passes if each.signal is signal))
        for signal in SIGNALS.values()
    ]
    joint_m, *alone_m = (horizontal_sigma_m(each, SITE_M, Equipment()) for each in (both, *apart))
    assert joint_m < 0.95 * min(alone_m)
