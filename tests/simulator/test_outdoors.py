import numpy as np
import pytest
from msgspec.structs import replace
from scipy.integrate import solve_ivp

from orbcore.constants import EARTH_GM_M3PS2
from orbcore.orbits.dynamics import rac_from_ecef
from orbcore.orbits.elements import Catalog
from simulator.scenario import (
    OUTDOOR,
    STORM,
    Clock,
    Effects,
    ElementFile,
    Leg,
    Manoeuvre,
    Outdoors,
    Pass,
    Radio,
    Scenario,
    Site,
    Walker,
)
from simulator.scene import Scene

C = 299_792_458.0
LOW_HZ, HIGH_HZ = 137_287_500, 137_737_500
SITE = Site(47.4, 8.5, 400.0)
NEAR = Site(47.409, 8.5, 400.0)
SCENARIO = Scenario(SITE, 400, constellations=(Pass("FM114", 200, 50),), bases=(NEAR,))
TIME_S = np.arange(0, 400, 0.1)


def scene(outdoors=Outdoors(), **changes):  # noqa: B008
    return Scene(replace(SCENARIO, outdoors=outdoors, **changes))


def added(outdoors, profile, frequency_hz=LOW_HZ, station=0, **changes):
    """What the effects add to one of a path's profiles."""
    rough, calm = (
        getattr(made.paths(made.stations[station])[0], profile)(frequency_hz, TIME_S)
        for made in (scene(outdoors, **changes), scene(**changes))
    )
    return rough - calm


def test_waves_advance_the_phase_as_they_delay_the_symbols_and_a_base_shares_them():
    waves = Outdoors(waves_tecu=1.0)
    phase_m, base_m = (added(waves, "phase_cycles", station=each) * C / LOW_HZ for each in (0, 1))
    assert 0.25 < phase_m.std() / 21.3 < 0.9  # 0.35 TECU vertically, times the obliquity.
    assert np.abs(phase_m + added(waves, "delay_s") * C).max() < 1e-3
    assert 0 < (phase_m - base_m).std() < 0.03 * phase_m.std()


def test_scintillation_has_its_index_and_is_far_weaker_at_l_band():
    (path,) = scene(Outdoors(s4=0.3), constellations=(Pass("FM114", 20, 30),)).paths()
    time_s = np.arange(0, 40, 0.01)
    fading = path.fading(LOW_HZ, time_s)
    power = 10 ** (fading.gain_db / 10)
    assert power.mean() == pytest.approx(1, abs=0.05)
    assert (power.std(), fading.s4.mean()) == pytest.approx((0.3, 0.3), rel=0.15)
    assert np.corrcoef(power[2:], power[:-2])[0, 1] > 0.8 > 0.3 > np.corrcoef(power[50:], power[:-50])[0, 1]
    assert path.fading(1_626_270_833, time_s).s4.max() < 0.02


def test_deep_fades_break_arcs_and_the_sigmas_follow_the_level():
    _, *epochs = scene(replace(STORM, s4=1.0), duration_s=130).observables()
    seen = [each for epoch in epochs for each in epoch.observables if each.frequency_hz == LOW_HZ]
    time_ns, arc, cn0_dbhz, sigma, s4 = np.array(
        [
            (each.time_ns - seen[0].time_ns, each.arc, each.cn0_dbhz, each.phase_sigma_cycles, each.s4)
            for each in seen
        ]
    ).T
    assert len(set(arc)) > 5
    assert ((np.diff(time_ns) > 1e8) == (np.diff(arc) != 0)).all()
    assert np.ptp(cn0_dbhz + 20 * np.log10(sigma)) < 1e-9
    assert cn0_dbhz.min() > 30 and np.diff(cn0_dbhz).std() > 2 and 0.4 < np.median(s4) < 1.1


@pytest.mark.parametrize("outdoors", [Outdoors(multipath=0.2), Outdoors(antenna_phase_cycles=0.05)])
def test_echoes_and_patterns_are_slow_and_differ_between_carriers_and_stations(outdoors):
    low, high = (added(outdoors, "phase_cycles", each) for each in (LOW_HZ, HIGH_HZ))
    assert 0.005 < low.std() < 0.08
    assert np.diff(low).std() < 0.1 * low.std()
    assert 0.01 < (low - high).std() / low.std() < 1
    assert (low - added(outdoors, "phase_cycles", station=1)).std() > 0.5 * low.std()


def test_a_turn_to_the_right_winds_up_one_cycle():
    rover = replace(SITE, legs=(Leg(5, 5), Leg(60, turn_deg=360)))
    assert added(Outdoors(wind_up=True), "phase_cycles", rover=rover)[[0, -1]] == pytest.approx([0, 1])


def test_the_pattern_and_the_skyline_weaken_a_low_satellite():
    overhead = {"constellations": (Pass("FM114", 60, 90),)}
    pattern_db, shadow_db = (
        added(each, "faded_cn0_dbhz", **overhead)[[600, 3999]]
        for each in (Outdoors(antenna_drop_db=12), Outdoors(skyline_deg=50))
    )
    assert pattern_db == pytest.approx([0, -9], abs=1)
    assert shadow_db == pytest.approx([0, -25], abs=3)


def test_a_warming_dongle_drifts_and_settles_and_an_oven_hardly_wanders():
    rover = replace(SITE, clock=Clock("ideal", drift_ppbps=2.0))
    time_s = np.arange(9000.0)
    ppb = np.diff(scene(rover=rover, duration_s=9000).rover.clock.error_s(time_s)) * 1e9
    assert (ppb[1] - ppb[0], ppb[-1]) == pytest.approx((2, 1800), rel=0.01)
    for oscillator, sigma_ppb in ("tcxo", 5), ("ocxo", 0.05):
        rover = replace(SITE, clock=Clock(oscillator, h0=0, h_minus2=0))
        clock = scene(Outdoors(receiver_wander_ppb=5), rover=rover, duration_s=9000).rover.clock
        assert np.diff(clock.error_s(time_s)).std() * 1e9 == pytest.approx(sigma_ppb, rel=0.15)


def shell(outdoors):
    return scene(outdoors, constellations=(Walker("W", 715e3, 47, 15, 10, (137.5e6,)),))


def test_satellites_drift_and_are_pushed_as_much_as_stated():
    rough, calm = shell(Outdoors(satellite_drift_ppbps=0.01, orbit_force_mps2=1.5e-4)), shell(Outdoors())
    time_s, drifts, pushes_m = np.array([0.0, 10.0, 20.0]), [], []
    for one, other in zip(rough.satellites.values(), calm.satellites.values(), strict=True):
        drifts.append(np.diff(one.clock.error_s(time_s) - other.clock.error_s(time_s), 2) / 100)
        apart = one.states_ecef([0, 300]) - other.states_ecef([0, 300])
        pushes_m.append(np.linalg.norm(apart[1, :3] - apart[0, :3] - 300 * apart[0, 3:]))
    assert np.std(drifts) * 1e9 == pytest.approx(0.01, rel=0.2)
    assert np.sqrt(np.mean(np.square(pushes_m))) == pytest.approx(7, rel=0.3)


def test_old_elements_have_their_age_and_its_measured_errors():
    made = shell(Outdoors(element_age_days=6))
    errors_m = []
    for satellite, published in zip(made.satellites.values(), made.published_elements(), strict=True):
        (true,) = satellite.states_ecef(0.0)
        errors_m.append(rac_from_ecef(true) @ (published.states_ecef(made.start_ns)[0] - true)[:3])
        assert made.seconds(published.epoch_ns) == -6 * 86_400
    assert np.median(np.abs(errors_m), axis=0) == pytest.approx([189, 1524, 754], rel=0.25)


def test_real_elements_are_aged_without_their_drag_adding_to_the_error(shared_data):
    sky = (ElementFile(str(shared_data / "elements/orbcomm-2026-04-27.json")),)
    made = scene(Outdoors(element_age_days=0.5), constellations=sky)
    catalog = Catalog(made.published_elements())
    for name, satellite in made.satellites.items():
        published = catalog.find(name, made.start_ns).states_ecef(made.start_ns, 400)
        assert np.linalg.norm(published[:, :3] - satellite.position_ecef_m(400)) < 600


def test_a_burn_moves_the_satellite_as_newton_would():
    burn = Manoeuvre("FM114", 100, (0.1, 0.3, -0.2))
    moved, still = (scene(each).satellites["FM114"] for each in (Outdoors(manoeuvres=(burn,)), Outdoors()))
    assert moved.position_ecef_m(99.0) == pytest.approx(still.position_ecef_m(99.0), abs=1e-6)
    (state,) = still.states_ecef(3100.0)
    offset_m = rac_from_ecef(state) @ (moved.position_ecef_m(3100.0)[0] - state[:3])

    radius_m = np.linalg.norm(state[:3])
    circular = np.array([radius_m, 0, 0, 0, np.sqrt(EARTH_GM_M3PS2 / radius_m), 0])
    burnt, coasted = (
        solve_ivp(
            lambda _, y: [*y[3:], *(-EARTH_GM_M3PS2 * y[:3] / np.linalg.norm(y[:3]) ** 3)],
            (0, 3000),
            start,
            rtol=1e-10,
        ).y[:, -1]
        for start in (circular + np.array([0, 0, 0, *burn.delta_v_rac_mps]), circular)
    )
    axes = np.array([coasted[:3] / radius_m, coasted[3:] / circular[4], [0, 0, 1]])
    assert offset_m == pytest.approx(axes @ (burnt - coasted)[:3], abs=25)


def test_iq_fades_as_the_observables_do():
    made = scene(
        replace(OUTDOOR, s4=0.4, skyline_deg=0),
        duration_s=4,
        radio=Radio(19_200, LOW_HZ),
        effects=Effects(noise=False),
    )
    power = np.mean(np.abs(made.capture().samples().reshape(-1, 192)) ** 2, axis=1)
    level_dbhz = made.paths()[0].faded_cn0_dbhz(LOW_HZ, np.arange(400) / 100 + 0.005)
    assert np.corrcoef(power, 10 ** (level_dbhz / 10))[0, 1] > 0.99
