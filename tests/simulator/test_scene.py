import dataclasses
from datetime import datetime

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from orbcore.clocks import OSCILLATORS
from orbcore.errors import InputError
from orbcore.frames import azimuth_elevation_deg, ecef_from_geodetic
from orbcore.orbcomm.packets import EphemerisPacket, is_valid
from orbcore.orbcomm.signal import pulse
from orbcore.orbits.dynamics import rac_from_ecef
from orbcore.orbits.elements import write_elements
from simulator.scenario import (
    Clock,
    Effects,
    ElementFile,
    Ionosphere,
    Leg,
    LinkBudget,
    Measurements,
    Pass,
    Radio,
    SatelliteErrors,
    Scenario,
    Site,
    Walker,
)
from simulator.scene import Scene
from simulator.world.clocks import TrueClock
from simulator.world.seeds import Seed

C = 299_792_458.0
CHANNEL_HZ = 137_287_500
SITE = Site(-33.9, 151.2, 50.0)
SITE_M = ecef_from_geodetic(-33.9, 151.2, 50.0)
SCENARIO = Scenario(SITE, duration_s=20, constellations=(Pass("FM114", closest_s=130),))


def scene(**changes):
    return Scene(replace(SCENARIO, **changes))


def series(made, station=None):
    """Each field of one carrier's observables, as an array."""
    _, *epochs = made.observables(station)
    rows = [each for epoch in epochs for each in epoch.observables if each.frequency_hz == CHANNEL_HZ]
    return {name: np.array([getattr(row, name) for row in rows]) for name in rows[0].__struct_fields__}


def test_range_solves_the_light_time_equation_among_the_stars():
    made = scene(effects=Effects.only("light_time", "earth_rotation"))
    seen = series(made)

    def inertial(position, time_s):
        turned = complex(*position[:2]) * np.exp(7.292115e-5j * time_s)
        return np.array([turned.real, turned.imag, position[2]])

    def gap_m(range_m):
        sent_s = 10 - range_m / C
        sender = inertial(made.satellites["FM114"].position_ecef_m(sent_s)[0], sent_s)
        return np.linalg.norm(sender - inertial(SITE_M, 10)) - range_m

    assert seen["pseudorange_m"][100] == pytest.approx(brentq(gap_m, 1e5, 1e7), abs=1e-4)
    assert np.ptp(seen["pseudorange_m"] - seen["phase_cycles"] * C / CHANNEL_HZ) < 1e-4
    assert seen["doppler_hz"].min() > 2000  # It is approaching.
    assert np.abs(seen["doppler_hz"] + np.gradient(seen["phase_cycles"], 0.1))[1:-1].max() < 1e-3


def test_with_every_effect_off_the_range_is_plain_distance():
    made = scene(effects=Effects.only(), rover=replace(SITE, clock=Clock(ppm=30, time_error_s=0.2)))
    distance_m = np.linalg.norm(
        made.satellites["FM114"].position_ecef_m(np.arange(200) / 10) - SITE_M, axis=1
    )
    assert np.abs(series(made)["pseudorange_m"] - distance_m).max() < 1e-4
    assert made.published_elements() == [made.satellites["FM114"].elements]


@pytest.mark.parametrize(
    ("effect", "size_m", "phase_sign"), [("ionosphere", 213.8, -1), ("troposphere", 2.4, 1)]
)
def test_the_atmosphere_delays_the_symbols_and_only_the_ionosphere_advances_the_phase(
    effect, size_m, phase_sign
):
    overhead = {
        "constellations": (Pass("FM114", 0, 90),),
        "ionosphere": Ionosphere(10, 0, 0),
        "duration_s": 200,
    }
    bare, delayed = (series(scene(effects=Effects.only(*on), **overhead)) for on in ([], [effect]))
    delay_m = delayed["pseudorange_m"] - bare["pseudorange_m"]
    phase_m = (delayed["phase_cycles"] - bare["phase_cycles"]) * C / CHANNEL_HZ
    assert delay_m[0] == pytest.approx(size_m, rel=0.01)
    assert delay_m[-1] > 1.7 * delay_m[0]
    assert np.ptp(phase_m - phase_sign * delay_m) < 1e-3


def test_a_fast_clock_stretches_the_time_tags_and_lowers_the_frequency():
    rover = replace(SITE, clock=Clock("ideal", ppm=40, time_error_s=0.03))
    made = scene(rover=rover, effects=Effects.only("receiver_clocks"))
    seen = series(made)
    assert next(made.observables()).start_time_ns == made.start_ns + 30_000_000
    assert seen["time_ns"][0] == made.start_ns + 100_000_000
    read_s = made.seconds(seen["time_ns"])
    true_s = (read_s - 0.03) / (1 + 40e-6)
    distance_m = np.linalg.norm(made.satellites["FM114"].position_ecef_m(true_s) - SITE_M, axis=1)
    assert np.abs(seen["pseudorange_m"] - distance_m - C * (read_s - true_s)).max() < 1e-3
    shift_hz = seen["doppler_hz"] - series(scene(effects=Effects.only()))["doppler_hz"]
    assert shift_hz == pytest.approx(-40e-6 * CHANNEL_HZ, abs=2)


@pytest.mark.parametrize("tau_s", [0.1, 1, 20, 100])
def test_clock_wander_has_the_allan_variance_of_its_model(tau_s):
    tcxo = OSCILLATORS["tcxo"]
    error_s = TrueClock(0, 0, tcxo, 2000 * tau_s, Seed((1,))).error_s(np.arange(2000) * tau_s)
    allan = np.mean(np.diff(error_s, 2) ** 2) / (2 * tau_s**2)
    assert allan / (tcxo.h0 / (2 * tau_s) + 2 * np.pi**2 / 3 * tcxo.h_minus2 * tau_s) == pytest.approx(
        1, abs=0.12
    )


def test_noise_is_as_large_and_as_correlated_as_stated():
    noisy, clean = (series(scene(duration_s=400, effects=Effects(noise=noise))) for noise in (True, False))
    for value, sigma, apart in [
        ("doppler_hz", "doppler_sigma_hz", 1),
        ("phase_cycles", "phase_sigma_cycles", 1),
        ("pseudorange_m", "pseudorange_sigma_m", 10),
    ]:
        errors = (noisy[value] - clean[value]) / noisy[sigma]
        assert errors.std() == pytest.approx(1, abs=0.1)
        assert abs(np.mean(errors[apart:] * errors[:-apart])) < 0.15
    assert np.mean(errors[1:] * errors[:-1]) > 0.7
    fixed = series(scene(measurements=Measurements(rate_hz=1, phase=False, doppler_sigma_hz=3.0)))
    assert fixed["doppler_sigma_hz"].tolist() == [3.0] * 20
    assert set(fixed["phase_cycles"]) == {None}


def test_arcs_span_batches_and_end_at_outages_and_the_mask():
    made = scene(
        duration_s=700, rover=replace(SITE, outages_s=((70, 80), (110, 120))), link=LinkBudget(mask_deg=10)
    )
    seen = series(made)
    time_s = made.seconds(seen["time_ns"])
    assert time_s[1:][np.diff(seen["arc"]) != 0] == pytest.approx([80, 120], abs=0.11)
    assert np.abs(np.diff(seen["phase_cycles"], 2))[np.diff(seen["arc"], 2) == 0].max() < 1
    _, elevation_deg = azimuth_elevation_deg(SITE_M, made.satellites["FM114"].position_ecef_m(time_s))
    assert elevation_deg[-1] == pytest.approx(10, abs=0.02)
    assert (elevation_deg.max(), time_s[elevation_deg.argmax()]) == pytest.approx((60, 130), abs=1.5)
    assert seen["cn0_dbhz"].max() - seen["cn0_dbhz"][-1] == pytest.approx(8.6, abs=0.3)


def test_ephemerides_come_every_four_seconds_with_their_errors():
    made = scene(duration_s=200, satellite_errors=SatelliteErrors(broadcast_epoch_offset_s=-0.5))
    _, *epochs = made.observables()
    heard = [each for epoch in epochs for each in epoch.ephemerides]
    assert all(0 <= epoch.time_ns - each.time_ns < 10**8 for epoch in epochs for each in epoch.ephemerides)
    time_s = made.seconds([each.state_time_ns for each in heard])
    assert time_s.tolist() == list(range(0, 200, 4))
    states = made.satellites["FM114"].states_ecef(time_s - 0.5)
    errors = np.array([each.position_m + each.velocity_mps for each in heard]) - states
    assert 7 < np.abs(errors[:, :3]).max() < 8
    assert np.linalg.norm(errors[:, 3:].mean(axis=0)) == pytest.approx(0.12, abs=0.005)


def test_true_velocity_is_the_derivative_of_position():
    satellite = scene().satellites["FM114"]
    before, after = satellite.position_ecef_m([49.9, 50.1])
    assert satellite.states_ecef(50.0)[0, 3:] == pytest.approx((after - before) / 0.2, abs=2e-4)


def test_a_walker_shell_is_published_with_errors_of_the_stated_size():
    made = scene(constellations=(Walker("W", 550e3, 53, 20, 15, (11.3e9,)),))
    errors_m = []
    for satellite, published in zip(made.satellites.values(), made.published_elements(), strict=True):
        (true,) = satellite.states_ecef(0.0)
        errors_m.append(rac_from_ecef(true) @ (published.states_ecef(made.start_ns)[0] - true)[:3])
    assert len({each.catalog_number for each in made.published_elements()}) == 300
    assert np.std(errors_m, axis=0) == pytest.approx([100, 2000, 200], rel=0.15)


def test_double_differences_of_phase_hold_whole_half_cycles():
    passes = (Pass("FM114", 130), Pass("FM110", 0, side="right"))
    made = scene(
        constellations=passes, bases=(SITE,), effects=Effects.only("carrier_offsets", "satellite_clocks")
    )
    rover, base = (list(made.observables(station))[50].observables for station in made.stations)
    singles = np.array(
        [one.phase_cycles - other.phase_cycles for one, other in zip(rover, base, strict=True)]
    )
    assert abs((2 * singles[0] + 0.5) % 1 - 0.5) > 1e-3
    assert (2 * np.diff(singles) + 0.5) % 1 == pytest.approx(0.5, abs=1e-6)


def test_a_seed_fixes_the_scene_and_a_base_leaves_the_rover_alone():
    first = list(scene().observables())
    assert first == list(scene(bases=(SITE,)).observables()) != list(scene(seed=2).observables())


def test_iq_demodulated_with_the_observables_spells_the_same_ephemeris():
    made = scene(
        duration_s=5,
        rover=replace(SITE, clock=Clock(ppm=-20, time_error_s=0.37)),
        radio=Radio(48_000, CHANNEL_HZ),
        effects=Effects(noise=False),
    )
    seen, samples = series(made), made.capture().samples()
    read_s, sample_s = made.seconds(seen["time_ns"]), 0.37 + np.arange(len(samples)) / 48_000
    samples = samples * np.exp(2j * np.pi * CubicSpline(read_s, seen["phase_cycles"])(sample_s))
    sent_s = sample_s - np.interp(sample_s, read_s, seen["pseudorange_m"]) / C
    near = np.abs(sent_s - 4.06) < 0.03
    symbols = pulse((sent_s[near] - 4) * 4800 - np.arange(191, 384)[:, None]) @ samples[near]
    packet = np.packbits((symbols[1:] / symbols[:-1]).imag > 0, bitorder="little").tobytes()
    assert is_valid(packet)
    assert np.abs(np.angle(symbols**4)).max() < 0.2  # The phase is right too.
    (heard,) = (
        each
        for epoch in list(made.observables())[1:]
        for each in epoch.ephemerides
        if each.time_ns > made.start_ns + 2e9
    )
    assert EphemerisPacket.decode(packet).position_m == pytest.approx(heard.position_m, abs=1e-6)


def test_orbits_that_have_decayed_by_the_start_are_left_out(tmp_path):
    (lasting,) = scene().published_elements()
    falling = dataclasses.replace(lasting, name="FM109", catalog_number=1, bstar=0.5)
    write_elements(tmp_path / "old.json", [lasting, falling])
    source, start = ElementFile(str(tmp_path / "old.json")), datetime(2027, 1, 1)
    assert list(scene(constellations=(source,), start=start).satellites) == ["FM114"]
    with pytest.raises(InputError, match="move start nearer"):
        scene(constellations=(replace(source, satellites=("FM114", "FM109")),), start=start)


def test_real_elements_set_the_start_and_keep_the_satellites_with_known_channels(shared_data):
    source = ElementFile(str(shared_data / "elements/orbcomm-2019-03-08.tle"))
    made = scene(constellations=(source,))
    assert len(made.satellites) == 11
    assert abs(made.seconds(made.satellites["FM114"].elements.epoch_ns)) < 3 * 86_400
    with pytest.raises(InputError, match="no satellite FM999"):
        scene(constellations=(replace(source, satellites=("FM999",)),))


def test_a_base_states_where_it_is_and_hears_the_rovers_noisy_broadcasts():
    bases = Site(47.41, 8.5), Site(47.42, 8.5, legs=(Leg(5, speed_mps=10),), clock=Clock(time_error_s=0.3))
    errors = SatelliteErrors(broadcast_quantised=False, broadcast_sigma_m=2.0)
    sky, measurements = (Pass("FM114", closest_s=100),), Measurements(rate_hz=1)
    scene = Scene(
        Scenario(
            Site(47.4, 8.5),
            200,
            bases=bases,
            constellations=sky,
            satellite_errors=errors,
            measurements=measurements,
        )
    )
    still, moving = (list(scene.base_epochs(base)) for base in scene.bases)
    assert {(each.position_ecef_m, each.fix_time_ns) for each in still} == {(still[0].position_ecef_m, None)}
    true_m = scene.bases[1].trajectory.position_ecef_m(scene.seconds(moving[-1].fix_time_ns))
    assert moving[-1].position_ecef_m == pytest.approx(true_m, abs=1e-3)

    _, *epochs = scene.observables()
    heard = {each.state_time_ns: each.position_m for epoch in epochs for each in epoch.ephemerides}
    assert heard == {each.state_time_ns: each.position_m for base in still for each in base.epoch.ephemerides}
    misses_m = list(heard.values()) - scene.satellites["FM114"].position_ecef_m(scene.seconds(list(heard)))
    assert misses_m.std() == pytest.approx(2.0, rel=0.2)
