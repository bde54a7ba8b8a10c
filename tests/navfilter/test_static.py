import re
from datetime import UTC, datetime

import numpy as np
import pytest
from msgspec.structs import replace

from orbcore.frames import ecef_from_geodetic
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.timescale import NS_PER_S
from simulator.scenario import Altimeter, Clock, Pass, SatelliteErrors, Site
from tests.navfilter.trials import TWO_PASSES, altered, run, scene_of

SITE = Site(47.4, 8.5, 400, clock=Clock(ppm=-31))
DOPPLER = frozenset({"doppler"})


@pytest.fixture(scope="module")
def scene():
    return scene_of(SITE)


@pytest.fixture(scope="module")
def clean(scene):
    return run(scene, height_m=400)


def test_broadcast_orbits_alone_give_a_fix(clean):
    clean.track.assert_honest(final_sigma_m=400)
    assert clean.outcome.satellites == ("FM109", "FM114")
    assert clean.outcome.solution.clock_error_ppm == pytest.approx(-31, abs=0.3)
    assert not clean.outcome.notices
    assert np.diff(clean.track.times_s).max() <= 1


@pytest.mark.parametrize(
    "place", [(-33.9, 151.2, 40), (-16.5, 179.9999, 10), (78.2, -15.6, 2500), (0.0, 0.0, 0)]
)
def test_cold_start_anywhere(place):
    run(scene_of(Site(*place, clock=Clock(ppm=55)), 120), height_m=place[2]).track.assert_honest(2000)


def test_doppler_alone_is_enough_and_phase_is_better(scene, clean):
    doppler = run(scene, height_m=400, measurements=DOPPLER)
    doppler.track.assert_honest(1200)
    assert doppler.track.claims_m[-1] > 1.2 * clean.track.claims_m[-1]
    assert "phase_used" not in doppler.outcome.counts


def test_elements_alone_are_enough():
    silent = tuple(replace(each, broadcasts=False) for each in TWO_PASSES)
    run(scene_of(SITE, constellations=silent), height_m=400, elements=True).track.assert_honest(2500)


def test_an_altimeter_does_what_a_known_height_does(scene, clean):
    aided = run(scene_of(replace(SITE, altimeter=Altimeter()))).track
    aided.assert_honest(1.1 * clean.track.claims_m[-1])
    assert abs(aided.errors_m[-1, 2]) < 1
    unaided = run(scene).track
    unaided.assert_honest()
    assert unaided.sigmas_m[-1, 2] > 10


def test_the_time_offset_is_found():
    trial = run(scene_of(replace(SITE, clock=Clock(time_error_s=-1.3))), height_m=400, time_sigma_s=1.0)
    trial.track.assert_honest(1500)
    fix = trial.outcome.solution
    assert abs(fix.time_offset_s + 1.3) < 3 * fix.time_offset_sigma_s < 0.5


@pytest.mark.parametrize(("error_s", "known"), [(7200.3, True), (-7200.3, True), (-9e7, False)])
def test_a_wrong_or_missing_start_time_is_taken_from_the_broadcast(error_s, known):
    scene = scene_of(replace(SITE, clock=Clock(time_error_s=error_s)))
    info, *epochs = scene.observables()
    trial = run(scene, [replace(info, start_time_known=known), *epochs], height_m=400, elements=True)
    trial.track.assert_honest(1500)
    assert "broadcast" in trial.notices


def test_a_short_pass_names_both_mirror_solutions_and_a_hint_chooses():
    # Eastward at the top of its orbit, where the Earth's rotation does least to tell the sides apart.
    scene = scene_of(SITE, 120, (Pass("FM114", 60, 45, 90),))
    trial = run(scene, height_m=400)
    assert trial.outcome.solution is None and not trial.track.solutions
    assert "cannot be told apart" in trial.outcome.reason
    places_m = [ecef_from_geodetic(each.lat_deg, each.lon_deg, 400) for each in trial.outcome.candidates]
    misses_m = sorted(np.linalg.norm(places_m - ecef_from_geodetic(47.4, 8.5, 400), axis=1))
    assert misses_m[0] < 30e3 and misses_m[1] > 1000e3
    assert sum(each.probability for each in trial.outcome.candidates) == pytest.approx(1)

    run(scene, height_m=400, start_geodetic=(48.0, 9.5, 0.0), start_sigma_m=200e3).track.assert_honest(30e3)


def test_under_a_high_pass_one_ellipse_holds_both_mirror_solutions():
    trial = run(scene_of(SITE, 300, (Pass("FM114", 150, 80, 90),)), height_m=400)
    trial.track.assert_honest(150e3)
    (limit,) = trial.outcome.limits
    away_km = int(re.match(r"the mirror solution, (\d+) km away", limit)[1])
    assert trial.outcome.solution.trusted and 200 < away_km < 3 * trial.track.claims_m[-1] / 1e3


def test_a_whole_pass_tells_the_mirror_solutions_apart():
    # What tells them apart is the Earth's rotation, which a TCXO's drift can pass for.
    site = replace(SITE, clock=Clock("ocxo"))
    run(scene_of(site, 420, (Pass("FM114", 210, 45, 50),)), height_m=400).track.assert_honest(500)


def test_the_fix_improves_over_passes():
    passes = tuple(
        Pass(name, 300 + 900 * n, 40, 50 + 70 * n) for n, name in enumerate(["FM114", "FM109", "FM112"])
    )
    track = run(scene_of(SITE, 2400, passes), height_m=400, solution_interval_s=10.0).track
    track.assert_honest()
    first, second, third = (track.between(0, end_s).claims_m[-1] for end_s in (750, 1650, 2400))
    assert first > 1.2 * second > 1.3 * third


def test_outliers_and_unannounced_slips_are_gated(scene, clean):
    def spoil(time_s, each):
        if round(time_s) % 17 == 5:
            return replace(each, phase_cycles=each.phase_cycles + 40, pseudorange_m=each.pseudorange_m + 9e3)
        slipped = time_s > 90 and each.frequency_hz == 137_250_000
        return replace(each, phase_cycles=each.phase_cycles + 0.5 * slipped)

    trial = run(scene, altered(scene, spoil), height_m=400)
    trial.track.assert_honest(1.3 * clean.track.claims_m[-1])
    assert trial.outcome.counts["arcs"] == clean.outcome.counts["arcs"] + 1


def test_a_step_in_the_crystals_frequency_is_followed(scene):
    def step(time_s, each):
        after_s = max(time_s - 100, 0)
        hz = 0.2e-6 * each.frequency_hz
        return replace(
            each,
            doppler_hz=each.doppler_hz - hz * (after_s > 0),
            phase_cycles=each.phase_cycles + hz * after_s,
            pseudorange_m=each.pseudorange_m + 60 * after_s,
        )

    trial = run(scene, altered(scene, step), height_m=400)
    trial.track.assert_honest(500)
    assert trial.outcome.counts["clock_jumps"] == 1 and "set aside" not in trial.notices


def test_samples_lost_without_repair_are_found_from_the_frames():
    # After the loss each tag is 0.2 s early: the same as the observables of a clock that is 0.2 s behind.
    before, after = (
        list(scene_of(replace(SITE, clock=Clock(time_error_s=error_s))).observables())
        for error_s in (0, -0.2)
    )
    scene = scene_of(replace(SITE, clock=Clock()))
    renewed = altered(scene, lambda _, each: replace(each, arc=each.arc + 100), after[92:])
    trial = run(scene, [*before[:90], *renewed], height_m=400)
    trial.track.assert_honest(500)
    assert trial.outcome.solution.time_offset_s == pytest.approx(-0.2, abs=0.005)


def test_a_wrong_ephemeris_never_reaches_the_filter(scene, clean):
    def spoil(message):
        if not isinstance(message, Epoch) or message.time_ns // NS_PER_S % 5:
            return message
        wrong = (
            replace(each, position_m=(each.position_m[0] + 4096, *each.position_m[1:]))
            for each in message.ephemerides
        )
        return replace(message, ephemerides=tuple(wrong))

    trial = run(scene, map(spoil, scene.observables()), height_m=400)
    trial.track.assert_honest(1.2 * clean.track.claims_m[-1])
    assert trial.outcome.counts["ephemerides_screened_out"] > 5
    assert "ephemeris set aside" in trial.notices


def test_elements_that_the_broadcast_contradicts_are_set_aside():
    scene = scene_of(SITE, satellite_errors=SatelliteErrors(element_sigma_rac_m=(100, 60e3, 200)))
    trial = run(scene, elements=True, start_geodetic=(47.4, 8.5, 400), start_sigma_m=250, height_m=400)
    trial.track.assert_honest(400)
    assert "get newer ones" in trial.notices


def test_month_old_elements_are_not_used():
    silent = tuple(replace(each, broadcasts=False) for each in TWO_PASSES)
    old = scene_of(SITE, constellations=silent, start=datetime(2024, 12, 1, tzinfo=UTC)).published_elements()
    outcome = run(scene_of(SITE, constellations=silent), elements=old).outcome
    assert outcome.solution is None and "more than 14 days" in outcome.reason


def test_a_carrier_under_the_wrong_name_is_set_aside():
    scene = scene_of(SITE, constellations=(*TWO_PASSES, Pass("FM112", 150, 30, 200)))

    def mix_up(time_s, each):
        return (
            replace(each, doppler_hz=-each.doppler_hz, phase_cycles=-each.phase_cycles)
            if each.satellite == "FM112" and time_s > 60
            else each
        )

    trial = run(scene, altered(scene, mix_up), height_m=400)
    trial.track.assert_honest(400)
    assert "FM112 set aside" in trial.notices and trial.outcome.solution.trusted


def test_an_antenna_that_was_moved_is_doubted_and_then_found_again():
    scene = scene_of(SITE, constellations=(*TWO_PASSES, Pass("FM112", 120, 30, 200)))
    trial = run(scene, start_geodetic=(47.0, 8.0, 400), height_m=400)
    assert "search for it started again" in trial.notices
    trial.track.between(120).assert_honest(2000)


def test_a_week_rolls_over():
    start = datetime(2025, 1, 4, 23, 58, 30, tzinfo=UTC)
    trial = run(scene_of(SITE, start=start), height_m=400)
    trial.track.assert_honest(400)
    assert not trial.outcome.notices


def test_a_leap_second_passes():
    scene = scene_of(SITE, 240, start=datetime(2016, 12, 31, 23, 58, 30, tzinfo=UTC))
    leap_ns = scene.start_ns + 90 * NS_PER_S

    def leap(message):
        if isinstance(message, StreamInfo):
            return message
        late = (
            replace(each, state_time_ns=each.state_time_ns - NS_PER_S * (each.state_time_ns > leap_ns))
            for each in message.ephemerides
        )
        return replace(message, ephemerides=tuple(late))

    trial = run(scene, map(leap, scene.observables()), height_m=400)
    trial.track.assert_honest(1500)
    fix = trial.outcome.solution
    assert abs(fix.time_offset_s - 1) < 3 * fix.time_offset_sigma_s < 0.5


@pytest.mark.parametrize(
    ("change", "settings", "reason"),
    [
        (lambda _, each: None, {}, "no satellite was heard"),
        (lambda _, each: replace(each, satellite=None), {}, "none clearly enough"),
        (lambda _, each: replace(each, satellite="FM118"), {}, "no orbit is known for FM118"),
        (lambda time_s, each: each if time_s < 15 else None, {}, "too few measurements"),
        (lambda _, each: replace(each, doppler_hz=-each.doppler_hz), {}, "positive when approaching"),
        (
            lambda _, each: each if each.satellite == "FM109" else None,
            {"measurements": DOPPLER, "time_sigma_s": 30.0},
            "still uncertain",
        ),
        (
            lambda _, each: each if each.satellite == "FM114" else None,
            {"motion": "random-walk"},
            "add --static",
        ),
    ],
)
def test_with_no_fix_it_says_why(change, settings, reason):
    scene = scene_of(SITE, 60)
    outcome = run(scene, altered(scene, change), height_m=400, **settings).outcome
    assert outcome.solution is None and reason in outcome.reason
