"""Navigation by ring alerts, alone and beside Orbcomm."""

import copy
import re
from datetime import UTC, datetime

import numpy as np
import pytest
from msgspec.structs import replace

from navfilter.inputs.timeline import Timeline
from navfilter.orbits import ring_alerts
from navfilter.orbits.ephemeris_store import EphemerisStore, Timing
from navfilter.settings import Settings
from orbcore.iridium.raw_log import read_raw_log
from orbcore.messages.receiver import Epoch, Observable, StreamInfo
from orbcore.orbits.elements import Catalog, read_elements
from orbcore.signals import iridium
from orbcore.timescale import NS_PER_S
from simulator.scenario import OUTDOOR, Clock, Iridium, Pass, Site, SiteRadio
from tests.navfilter.trials import altered, base_epochs, pipeline_for, run, scene_of, trial_of

SITE = Site(52.0, 4.4, 50, clock=Clock(ppm=-23, time_error_s=0.4))
COLD = {"height_m": 50, "time_sigma_s": 1.0, "solution_interval_s": 5.0}


def sky(site=SITE, **more):
    return scene_of(site, 300, (Iridium(),), outdoors=OUTDOOR, **more)


@pytest.fixture(scope="module")
def alone():
    return run(sky(), elements=True, **COLD)


def test_the_real_ring_alerts_name_their_satellites_among_the_elements(shared_data):
    folder = shared_data / "iridium"
    store = EphemerisStore(Settings(), Catalog(read_elements(folder / "ring-alerts.tle")))
    (log,) = (path for path in folder.glob("ring-alerts*") if b"RAW:" in path.read_bytes())
    heard = [
        each
        for message in read_raw_log(log, print)
        if isinstance(message, Epoch)
        for each in message.observables
    ]
    for burst in heard:
        store.add_burst("rover", burst)
    times_ns = {each.satellite: each.time_ns for each in heard}
    priors = {name: store.prior(name, time_ns, Timing("rover", 0, 1.0)) for name, time_ns in times_ns.items()}
    assert {name: prior.elements.catalog_number for name, prior in priors.items()} == {
        "IR038": 42805,
        "IR111": 43074,
    }


def test_a_few_positions_give_the_orbit_of_any_real_satellite(shared_data):
    random, squares = np.random.default_rng(0), []
    for elements in read_elements(shared_data / "elements" / "iridium-next-2023-01-15.tle"):
        if abs(elements.mean_motion_revs_per_day - iridium.SHELL_MEAN_MOTION_REVS_PER_DAY) > 0.001:
            continue
        time_ns, offsets_s = (
            elements.epoch_ns + int(random.integers(6000)) * NS_PER_S,
            np.array([-9.0, -8.5, 0]),
        )
        states = elements.states_ecef(time_ns, offsets_s)
        positions_m = np.round(states[:, :3] / iridium.POSITION_STEP_M) * iridium.POSITION_STEP_M
        assert (
            ring_alerts.fit_shell(time_ns, offsets_s[:1], positions_m[:1]) is None or abs(states[0, 5]) < 300
        )
        if (fit := ring_alerts.fit_shell(time_ns, offsets_s, positions_m)) and fit.node_sigma_rad < 1e-3:
            squares.append(np.sum((fit.state - states[-1]).reshape(2, 3) ** 2, axis=1))
    position_m, velocity_mps = np.sqrt(np.mean(squares, axis=0))
    assert len(squares) > 50 and position_m < 1500 and velocity_mps < 2.5


def test_a_cold_start_takes_under_two_minutes(alone):
    alone.track.assert_honest(1000)
    assert alone.track.times_s[0] < 120 and all(each.trusted for each in alone.track.solutions)
    assert not alone.notices


def test_near_the_ground_track_neither_side_is_lost():
    # One satellite passes 200 km away, and the first fits wander across its track.
    site = Site(-22.3907, -13.9872, 122, clock=Clock(ppm=-24.06, time_error_s=-0.9))
    start = datetime(2026, 4, 28, 10, 29, 40, tzinfo=UTC)
    trial = run(
        scene_of(site, 150, (Iridium(),), outdoors=OUTDOOR, start=start, seed=20),
        elements=True,
        **COLD | {"height_m": None},
    )
    assert not trial.track.solutions
    likelier, other = trial.outcome.candidates
    assert abs(likelier.lon_deg - site.lon_deg) < 0.4 and abs(other.lon_deg - site.lon_deg) > 3


def test_a_satellite_that_returns_is_no_complaint_against_its_elements(alone):
    stan = copy.deepcopy(alone.pipeline.navigator.filter)
    name, later_ns = alone.outcome.satellites[0], stan.time_ns + 6000 * NS_PER_S
    if name in stan.sky.satellites:
        stan.sky.drop(stan.sky.satellites[name])
    assert stan.sky.book.elements(name, later_ns)
    assert stan.sky.heard(name, later_ns, None, timing=Timing("rover", 0, 0.1)) is None  # No position yet.
    assert not stan.journal.notices


def test_no_elements_are_needed(alone):
    run(sky(), **COLD).track.assert_honest(2 * alone.track.claims_m[-1])


def test_a_wrong_clock_costs_the_elements_and_not_the_fix(alone):
    trial = run(sky(replace(SITE, clock=Clock(time_error_s=-40))), elements=True, **COLD)
    trial.track.assert_honest(3 * alone.track.claims_m[-1])
    assert re.search(r"\+(39|40) s ahead of the elements", trial.notices)


def test_samples_that_vanish_are_found_from_the_grid(alone):
    def lose(time_s, each):
        time_ns = each.time_ns - 7_000_000 * (time_s > 150)
        return replace(each, time_ns=time_ns, pseudorange_m=iridium.pseudorange_m(time_ns))

    trial = run(sky(), altered(sky(), lose), elements=True, **COLD)
    trial.track.assert_honest(2 * alone.track.claims_m[-1])
    assert trial.outcome.counts["time_steps"] == 1 and "set aside" not in trial.notices


def test_a_base_with_a_wrong_clock_is_aligned_by_the_beams_and_helps():
    scene = sky(bases=(Site(52.05, 4.4, 50, clock=Clock(ppm=17, time_error_s=-7.3)),))
    aided, unaided = (run(scene, bases=bases, **COLD) for bases in ([base_epochs(scene, scene.bases[0])], []))
    aided.track.assert_honest(0.7 * unaided.track.claims_m[-1])
    assert "differential" in aided.track.modes() and not aided.notices


def test_a_beam_that_falls_where_another_did_moves_no_bases_clock():
    def hear(timeline, time_s, spot):
        time_ns = round(time_s * NS_PER_S)
        burst = Observable(
            time_ns=time_ns,
            frequency_hz=iridium.RING_ALERT_HZ,
            satellite="IR075",
            doppler_hz=0.0,
            doppler_sigma_hz=3.0,
            beam_center_m=(6.37e6, 4000.0 * spot, 0.0),
        )
        timeline.confirm(Epoch(time_ns=time_ns, observables=(burst,)))

    rover, base = Timeline(0, 1.0), Timeline(0, 0.0)
    hear(rover, 0, spot=-1)
    for spot in range(5):
        hear(rover, 200 + spot, spot)
        hear(base, 200.7 + spot, spot)
        base.align_with({"rover": rover})
    hear(base, 245, spot=-1)
    base.align_with({"rover": rover})
    assert (base.datum, base.ahead_s, base.session) == ("rover", 0.7, 0)


def test_two_signals_on_two_clocks_and_one_radio_restarting():
    radios = SiteRadio(), SiteRadio("iridium", "iridium", Clock(ppm=30, time_error_s=-0.6))
    scene = scene_of(
        replace(SITE, radios=radios), 240, (Pass("FM114", 120, 50, 60), Iridium()), outdoors=OUTDOOR
    )
    (info, *orbcomm), bursts = map(scene.observables, scene.radios)
    assert isinstance(info, StreamInfo)
    pipeline = pipeline_for(scene, elements=True, **COLD)
    trial = trial_of(scene, pipeline, pipeline.run([info, *orbcomm[:150], info, *orbcomm[180:]], bursts))
    trial.track.assert_honest(1000)
    assert np.diff(trial.track.between(140).times_s).max() <= 5 and not trial.notices
    fix = trial.outcome.solution
    assert "FM114" in fix.satellites and [each.radio for each in fix.radios] == ["", "iridium"]
    assert [each.clock_error_ppm for each in fix.radios] == pytest.approx([-23, 30], abs=0.5)
    for clock, true_s in zip(fix.radios, (0.4, -0.6), strict=True):
        assert abs(clock.time_offset_s - true_s) < 3.5 * clock.time_offset_sigma_s + 0.01
