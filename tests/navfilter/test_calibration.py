import json
from collections import deque

import numpy as np
import pytest
from msgspec.structs import replace

from navfilter.calibration.calibrator import Calibrator
from navfilter.pipeline import Pipeline
from navfilter.settings import Settings
from orbcore.files.receiver_log import ReceiverLogWriter
from orbcore.orbits.dynamics import rac_from_ecef
from orbcore.orbits.elements import Catalog, write_elements
from simulator.scenario import (
    CALM,
    OUTDOOR,
    Clock,
    Ionosphere,
    Measurements,
    Pass,
    SatelliteErrors,
    Scenario,
    Site,
)
from simulator.scene import Scene

SITE = 47.4, 8.5, 400.0
PPM, TEC_TECU, OFFSET_S = -31.0, 27.0, 0.49


def scene_of(seed=1, time_error_s=0.0, broadcasts=True, outdoors=CALM):
    passes = Pass("FM109", 70, 55, 55), Pass("FM114", 110, 40, 125, "right")
    return Scene(
        Scenario(
            Site(*SITE, clock=Clock(ppm=PPM, time_error_s=time_error_s)),
            180,
            seed=seed,
            constellations=tuple(replace(each, broadcasts=broadcasts) for each in passes),
            ionosphere=Ionosphere(TEC_TECU),
            satellite_errors=SatelliteErrors(broadcast_epoch_offset_s=OFFSET_S),
            measurements=Measurements(rate_hz=1),
            outdoors=outdoors,
        )
    )


def calibrate(scene, time_sigma_s=0.001, site=SITE):
    settings = Settings(start_geodetic=site, start_sigma_m=3.0, time_sigma_s=time_sigma_s)
    info, *epochs = scene.observables()
    return Calibrator(settings, Catalog(scene.published_elements())).run(info, epochs)


def sigmas_off(figure, truth):
    return (figure.value - truth) / figure.sigma


def orbit_sigmas_off(scene, each):
    satellite = scene.satellites[each.satellite]
    (state,) = satellite.states_ecef(scene.seconds(each.time_ns))
    (published,) = satellite.published_elements().states_ecef(each.time_ns, np.zeros(1))
    truth_m = rac_from_ecef(state) @ (state - published)[:3]
    return (each.orbit_error.rac_m - truth_m) / each.orbit_error.sigma_rac_m


def test_every_figure_errs_by_about_its_sigma():
    figures, orbits = [], []
    for seed in range(1, 3):
        scene = scene_of(seed)
        found = calibrate(scene)
        assert found.trusted and {each.satellite for each in found.passes} == {"FM109", "FM114"}
        assert found.broadcast_offset_s.sigma < 0.02 and found.vertical_tec_tecu.sigma < 2
        assert found.clock_error_ppm.sigma < 0.1
        assert all(np.less(each.orbit_error.sigma_rac_m, [4, 150, 6]).all() for each in found.passes)
        assert all(5 < each.broadcast_scatter_m < 12 for each in found.passes)  # The 16 m steps leave 8 m.
        figures += [
            sigmas_off(found.clock_error_ppm, PPM),
            sigmas_off(found.vertical_tec_tecu, TEC_TECU),
            sigmas_off(found.broadcast_offset_s, OFFSET_S),
        ]
        orbits += [orbit_sigmas_off(scene, each) for each in found.passes]
    for ratios in (figures, orbits):
        assert np.abs(ratios).max() < 3.5 and 1 / 3 < np.sqrt(np.mean(np.square(ratios))) < 1.6


def test_outdoors_the_figures_stay_within_their_sigmas():
    scene = scene_of(2, outdoors=OUTDOOR)
    found = calibrate(scene)
    assert found.trusted and abs(sigmas_off(found.broadcast_offset_s, OFFSET_S)) < 3
    assert abs(sigmas_off(found.vertical_tec_tecu, TEC_TECU)) < 3
    assert max(np.abs(orbit_sigmas_off(scene, each)).max() for each in found.passes) < 3.5


def test_a_doubtful_start_time_leaves_only_its_sum_with_the_offset_well_known():
    scene = scene_of(time_error_s=-0.8)
    found = calibrate(scene, time_sigma_s=1.0)
    assert found.clock_ahead_of_broadcast_s.sigma < 0.02 < 1 <= found.broadcast_offset_s.sigma
    assert abs(sigmas_off(found.clock_ahead_of_broadcast_s, OFFSET_S - 0.8)) < 3
    for each in found.passes:
        assert np.abs(orbit_sigmas_off(scene, each)).max() < 3
        assert max(each.orbit_error_by_broadcast_time.sigma_rac_m) < 4


def test_a_start_time_that_is_far_off_is_measured_and_gives_no_offset():
    found = calibrate(scene_of(time_error_s=7.3), time_sigma_s=1.0)
    assert found.trusted and len(found.passes) == 2
    assert abs(sigmas_off(found.clock_ahead_of_broadcast_s, 7.3 + OFFSET_S)) < 3
    assert found.broadcast_offset_s is None and not any(each.orbit_error for each in found.passes)


def test_without_broadcasts_the_orbits_come_from_the_signals_alone():
    scene = scene_of(broadcasts=False)
    found = calibrate(scene)
    assert found.broadcast_offset_s is None and len(found.passes) == 2
    for each in found.passes:
        assert np.abs(orbit_sigmas_off(scene, each)).max() < 3 and each.orbit_error.sigma_rac_m[1] < 500


def test_a_wrong_position_is_not_trusted_and_a_wild_one_gives_nothing():
    assert not calibrate(scene_of(), site=(47.42, 8.5, 400.0)).trusted
    assert calibrate(scene_of(), site=(10.0, 8.5, 400.0)) is None


def test_the_command_prints_and_saves_it(orbnav, tmp_path):
    scene, run, out = scene_of(), tmp_path / "run", tmp_path / "found.json"
    with ReceiverLogWriter(run) as log:
        for message in scene.observables():
            log.write(message)
    write_elements(tmp_path / "sky.json", scene.published_elements())
    command = "calibrate", run, "--tle", tmp_path / "sky.json", "--time-sigma", 0.001, "--out", out
    printed = orbnav(*command, "--position", "47.4,8.5,400").stdout
    assert all(word in printed for word in ("Oscillator error", "TECU", "Broadcast offset", "FM109", "FM114"))
    saved = json.loads(out.read_text())
    assert saved["format_version"] == 1
    assert saved["broadcast_offset_s"]["value"] == pytest.approx(OFFSET_S, abs=0.03)
    assert "--overwrite" in orbnav(*command, status=1).stderr


def test_a_filter_at_a_known_site_outlasts_its_time_being_set_back():
    scene = scene_of(time_error_s=7.0)
    pipeline = Pipeline(Settings(motion="static", start_geodetic=SITE, start_sigma_m=3.0))
    deque(pipeline.run(scene.observables()), 0)
    assert not pipeline.outcome().counts.get("phase_rejected")
