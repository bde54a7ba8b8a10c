import numpy as np
import pytest
from msgspec.structs import replace

from orbcore.timescale import NS_PER_S
from simulator.scenario import STORM, Altimeter, Clock, Gnss, Imu, Ionosphere, Leg, SatelliteErrors, Site
from tests.navfilter.trials import LEGS, altered, base_epochs, pipeline_for, run, scene_of, trial_of

OCXO = Clock("ocxo", ppm=0.1)
ROVER = Site(
    40.0, -83.0, 230, legs=LEGS, clock=OCXO, altimeter=Altimeter(), gnss=Gnss(outages_s=((50, 999),))
)
BASE = Site(40.01, -83.0, 220, clock=Clock("ocxo", ppm=-0.2))


def pair(rover=ROVER, bases=(BASE,), rate_hz=2):
    return scene_of(rover, 130, rate_hz=rate_hz, bases=bases)


@pytest.fixture(scope="module")
def paired():
    return run(pair(), elements=True)


def test_a_base_takes_the_satellites_errors_out(paired):
    paired.track.assert_honest(12)
    assert paired.track.between(55).modes() == {"differential"}
    assert paired.outcome.solution.bases == ("base1",)
    assert run(pair(), bases=[], elements=True).track.claims_m[-1] > 3 * paired.track.claims_m[-1]


@pytest.mark.parametrize("kind", ["doppler", "pseudorange"])
def test_each_observable_works_by_itself_and_each_base_helps(kind):
    scene = pair(bases=(BASE, replace(BASE, lon_deg=-83.02)))
    streams = [base_epochs(scene, base) for base in scene.bases]
    tracks = [
        run(scene, bases=streams[:n], measurements=frozenset({kind}), elements=True).track for n in range(3)
    ]
    for track in tracks:
        track.assert_honest()
    assert tracks[0].claims_m[-1] > tracks[1].claims_m[-1] > tracks[2].claims_m[-1]


@pytest.mark.parametrize("error_s", [0.43, -0.61, 86_400.27])
def test_free_running_dongles_are_aligned_from_the_frames(error_s):
    rover = replace(ROVER, imu=Imu(rate_hz=25), clock=Clock(ppm=-20, time_error_s=0.4))
    scene = pair(rover, (replace(BASE, clock=Clock(ppm=35, time_error_s=error_s)),), rate_hz=5)
    trial = run(scene, time_sigma_s=1.0)
    trial.track.assert_honest(60)
    assert trial.track.between(55).modes() == {"differential"}
    assert trial.outcome.counts.get("phase_rejected", 0) < 3


def test_carrier_offsets_and_tuner_errors_leave_no_drift_between_two_dongles():
    rover = Site(40.0, -83.0, 230, clock=Clock(ppm=-45), gnss=Gnss())
    errors = SatelliteErrors(carrier_sigma_hz=6)
    scene = scene_of(rover, 120, bases=(replace(BASE, clock=Clock(ppm=45)),), satellite_errors=errors)

    def mistuned(time_s, each):
        return replace(each, doppler_hz=each.doppler_hz + 20, phase_cycles=each.phase_cycles - 20 * time_s)

    trial = run(scene, altered(scene, mistuned))
    trial.track.assert_honest()
    assert not trial.notices and "phase_rejected" not in trial.outcome.counts


def test_a_far_base_stays_sound_while_the_time_offset_is_found():
    rover = replace(ROVER, clock=Clock("ocxo", ppm=30, time_error_s=1.5), gnss=Gnss())
    base = Site(40.08, -83.05, 220, clock=Clock("ocxo", ppm=-15, time_error_s=-3.7))
    trial = run(
        scene_of(rover, 90, bases=(base,), ionosphere=Ionosphere(45, height_m=420e3)), time_sigma_s=1.0
    )
    trial.track.assert_honest()
    assert not trial.notices


@pytest.mark.parametrize("seed", range(4))
def test_aligning_a_cheap_imu_upsets_no_phase_between_two_good_clocks(seed):
    rover = replace(ROVER, heading_deg=100.0 * seed, imu=Imu(rate_hz=25), gnss=Gnss(sigma_m=2.5))
    trial = run(scene_of(rover, 35, bases=(BASE,), seed=seed), elements=True)
    assert trial.track.solutions[-1].attitude_deg
    assert not trial.notices and "phase_rejected" not in trial.outcome.counts


@pytest.mark.parametrize("broadcast", [False, True])
def test_held_orbits_are_not_corrected_and_the_sigmas_allow_for_it(paired, broadcast):
    trial = run(pair(), elements=True, orbits="held", broadcast=broadcast)
    trial.track.assert_honest()
    corrections_m = [np.linalg.norm(each.correction_rac_m) for each in trial.diagnostics[-1].satellites]
    assert min(corrections_m) > 100 if broadcast else max(corrections_m) < 30
    assert trial.track.claims_m[-1] > paired.track.claims_m[-1]


def test_it_falls_back_and_returns_when_a_base_vanishes_and_restarts():
    scene = pair()
    before = [each for each in base_epochs(scene, scene.bases[0]) if scene.seconds(each.epoch.time_ns) < 65]
    restarted = pair(bases=(replace(BASE, clock=Clock("ocxo", ppm=-0.2, time_error_s=3.7)),))
    after = [
        each
        for each in base_epochs(restarted, restarted.bases[0], 1)
        if scene.seconds(each.epoch.time_ns) > 98
    ]
    track = run(scene, bases=[before + after]).track
    track.assert_honest()
    assert track.between(72, 94).modes() == {"stan"} and track.between(110).modes() == {"differential"}


def test_slips_and_lost_lock_at_both_ends(paired):
    scene = pair()

    def slip(at_s, frequency_hz, cycles, arc):
        def change(time_s, each):
            hit = time_s > at_s and each.frequency_hz == frequency_hz
            return replace(each, phase_cycles=each.phase_cycles + cycles, arc=each.arc + arc) if hit else each

        return change

    rover = altered(scene, slip(70, 137_250_000, 0.5, 0), altered(scene, slip(90, 137_287_500, 77.5, 50)))
    messages = base_epochs(scene, scene.bases[0])
    epochs = altered(scene, slip(80, 137_737_500, -0.5, 0), [each.epoch for each in messages])
    base = [replace(message, epoch=epoch) for message, epoch in zip(messages, epochs, strict=True)]
    trial = run(scene, rover, bases=[base], elements=True)
    trial.track.assert_honest(1.2 * paired.track.claims_m[-1])
    assert trial.outcome.counts["arcs"] == paired.outcome.counts["arcs"] + 3


def test_a_moving_base():
    scene = pair(bases=(replace(BASE, legs=(Leg(10, 8), Leg(100, turn_deg=150))),))
    base = scene.bases[0]

    def located(message):
        fix_ns = message.epoch.time_ns // NS_PER_S * NS_PER_S
        noise_m = np.random.default_rng(fix_ns).normal(0, 0.05, 3)
        position_m = base.trajectory.position_ecef_m(scene.seconds(fix_ns)) + noise_m
        return replace(message, position_ecef_m=tuple(position_m.tolist()), fix_time_ns=fix_ns)

    track = run(scene, bases=[map(located, base_epochs(scene, base))]).track
    track.assert_honest(15)
    assert track.between(55).modes() == {"differential"}


@pytest.mark.parametrize("off_m", [100, 1000, 50e3])
def test_a_base_that_reports_the_wrong_position_is_set_aside(off_m):
    scene = pair(replace(ROVER, gnss=Gnss(outages_s=((100, 999),))))
    moved = [
        replace(m, position_ecef_m=(m.position_ecef_m[0] + off_m, *m.position_ecef_m[1:]))
        for m in base_epochs(scene, scene.bases[0])
    ]
    trial = run(scene, bases=[moved])
    trial.track.between(70).assert_honest()
    assert "base base1 set aside" in trial.notices and "GNSS" not in trial.notices


def test_a_rough_sky_does_not_cast_doubt_on_a_true_survey():
    scene = scene_of(ROVER, 90, rate_hz=2, bases=(BASE,), outdoors=STORM, seed=0)
    trial = run(scene, bases=[scene.base_epochs(scene.bases[0])])
    trial.track.assert_honest()
    assert "differential" in trial.track.modes() and not trial.notices


def arrivals(scene, delay_s):
    """Each message when it would come: the sensors at once, the rover a little late, the base later."""
    timed = [(m.time_ns, m) for m in scene.sensors()]
    timed += [(getattr(m, "time_ns", 0) + 0.2 * NS_PER_S, m) for m in scene.observables()]
    timed += [(m.epoch.time_ns + delay_s(m) * NS_PER_S, m) for m in base_epochs(scene, scene.bases[0])]
    return [message for _, message in sorted(timed, key=lambda pair: pair[0])]


def test_late_and_out_of_order_data_end_in_the_same_place():
    scene, random = pair(), np.random.default_rng(1)
    live = pipeline_for(scene, elements=True)
    trial = trial_of(scene, live, live.run_live(arrivals(scene, lambda _: random.uniform(1.5, 3.5))))
    ordered = run(scene, elements=True).track
    trial.track.assert_honest()
    assert "inputs_too_late" not in trial.outcome.counts
    assert np.diff(trial.track.times_s).max() <= 1 and np.diff(trial.track.times_s).min() > 0
    assert trial.track.between(55).modes() == {"differential"}
    assert trial.track.claims_m[-1] == pytest.approx(ordered.claims_m[-1], rel=0.15)


def test_data_beyond_the_window_is_counted_and_dropped():
    scene = pair()
    messages = arrivals(scene, lambda _: 8)
    wild = next(m for m in messages[200:] if hasattr(m, "height_m"))
    messages.insert(200, replace(wild, time_ns=wild.time_ns + 3600 * NS_PER_S))
    live = pipeline_for(scene)
    trial = trial_of(scene, live, live.run_live(messages))
    trial.track.assert_honest()
    assert trial.outcome.counts["inputs_too_late"] > 200 and trial.outcome.counts["inputs_too_early"] == 1
    assert "the window is 5 s" in trial.notices
