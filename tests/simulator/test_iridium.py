import json

import numpy as np
import pytest
from msgspec.structs import replace

from orbcore.errors import InputError
from orbcore.files.receiver_log import read_receiver_log
from orbcore.iridium.ring_alert import decode_header
from orbcore.iridium.waveform import bits_of_steps, pulse
from orbcore.signals.iridium import RING_ALERT_HZ, satellite_name
from simulator.files.outputs import write_scene
from simulator.scenario import (
    OUTDOOR,
    Clock,
    Effects,
    Imu,
    Iridium,
    Measurements,
    Pass,
    Radio,
    Scenario,
    Site,
    SiteRadio,
)
from simulator.scene import Scene

C = 299_792_458.0
SITE = Site(40.0, 50.0, 100.0)
SCENARIO = Scenario(SITE, 60, constellations=(Iridium(),), measurements=Measurements(rate_hz=1))


def scene(**changes):
    return Scene(replace(SCENARIO, **changes))


def heard(made, station=None):
    return [each for epoch in list(made.observables(station))[1:] for each in epoch.observables]


def senders(made):
    return {satellite_name(each.ring_alerts.air_id): each for each in made.satellites.values()}


def test_ring_alerts_come_at_the_measured_rates_and_levels():
    made = scene(duration_s=1200, outdoors=OUTDOOR)
    _, *epochs = made.observables()
    assert all(0 <= epoch.time_ns - each.time_ns < 10**8 for epoch in epochs for each in epoch.observables)
    bursts = [each for epoch in epochs for each in epoch.observables]
    assert 0.4 < len(bursts) / 1200 < 1
    assert np.percentile([each.cn0_dbhz - 44 for each in bursts], [0, 99]) == pytest.approx([7, 21], abs=2)
    assert 15 < np.diff(made.seconds([each.time_ns for each in bursts])).max() < 90
    centers_m = np.array([each.beam_center_m for each in bursts if each.beam_center_m])
    assert len(centers_m) / len(bursts) == pytest.approx(0.5, abs=0.05)
    assert 500e3 < np.linalg.norm(centers_m - made.rover.trajectory.position_ecef_m(0), axis=1).max() < 1200e3
    assert not (centers_m % 4000).any()


def test_arrival_doppler_and_position_are_those_of_the_geometry_and_the_clock():
    rover = replace(
        SITE, radios=(SiteRadio(signal="iridium", tuner_step_hz=0),), clock=Clock("ideal", 30, 0.4)
    )
    made = scene(rover=rover, effects=Effects.only("light_time", "receiver_clocks"))
    site_m, bursts = made.rover.trajectory.position_ecef_m(0), heard(made)
    assert len(bursts) > 10
    for burst in bursts:
        read_s = float(made.seconds(burst.time_ns))
        true_s, satellite = (read_s - 0.4) / (1 + 30e-6), senders(made)[burst.satellite]
        flight_s = np.linalg.norm(satellite.position_ecef_m(true_s - 0.005) - site_m) / C
        (state,) = satellite.states_ecef(true_s - flight_s)
        range_m = np.linalg.norm(state[:3] - site_m)
        assert burst.pseudorange_m == pytest.approx((range_m + C * (read_s - true_s)) % (0.09 * C), abs=0.5)
        receding = state[3:] @ (state[:3] - site_m) / range_m / C
        assert burst.doppler_hz == pytest.approx(
            RING_ALERT_HZ * (1 / (1 + receding) / (1 + 30e-6) - 1), abs=0.05
        )
        assert burst.beam_center_m or np.abs(burst.satellite_position_m - state[:3]).max() <= 2000


def test_the_tuner_shifts_only_the_carrier_and_the_noise_is_as_stated():
    clean, noisy, exact = (
        heard(scene(duration_s=400, rover=replace(SITE, radios=(radio,)), effects=Effects(noise=noise)))
        for radio, noise in (
            (SiteRadio(signal="iridium"), False),
            (SiteRadio(signal="iridium"), True),
            (SiteRadio(signal="iridium", tuner_step_hz=0), False),
        )
    )
    assert [each.time_ns for each in clean] == [each.time_ns for each in exact]
    shifts_hz = [one.doppler_hz - other.doppler_hz for one, other in zip(clean, exact, strict=True)]
    assert np.ptp(shifts_hz) < 0.01 and 1 < abs(shifts_hz[0]) < 220
    errors = [
        (
            (one.doppler_hz - other.doppler_hz) / one.doppler_sigma_hz,
            (one.pseudorange_m - other.pseudorange_m) / one.pseudorange_sigma_m,
        )
        for one, other in zip(noisy, clean, strict=True)
    ]
    assert np.std(errors, axis=0) == pytest.approx([1, 1], abs=0.15)


def test_iq_demodulated_with_the_observables_spells_the_same_header():
    radio = Radio(500_000, RING_ALERT_HZ + 10_000)
    rover, sky = replace(SITE, clock=Clock(ppm=-20, time_error_s=0.37)), (Iridium(beam_esn0_db=24),)
    made = scene(duration_s=5, rover=rover, constellations=sky, radio=radio, effects=Effects(noise=False))
    capture = made.capture()
    samples, bursts = capture.samples(), heard(made)
    assert len(bursts) > 2
    for burst in bursts:
        arrival = (burst.time_ns - capture.start_time_ns) * 500e-6
        near = np.arange(int(arrival) - 120, int(arrival) + 1320)
        baseband = samples[near] * np.exp(-2j * np.pi * (burst.doppler_hz - 10_000) * near / 500e3)
        symbols = pulse((near - arrival) / 20 - np.arange(60)[:, None]) @ baseband / 20
        steps = np.angle(symbols[12:] / symbols[11:-1]) / (np.pi / 2)
        assert np.abs(steps - np.rint(steps)).max() < 0.05
        header = decode_header(bits_of_steps(np.rint(steps).astype(int))).header
        assert satellite_name(header.satellite_id) == burst.satellite
        assert header.position_m == (burst.satellite_position_m or burst.beam_center_m)
        cn0_hz = np.mean(np.abs(symbols) ** 2) / capture.noise_density()
        assert 10 * np.log10(cn0_hz) == pytest.approx(burst.cn0_dbhz, abs=0.1)
    power = np.abs(np.fft.fft(samples[: 1 << 20])) ** 2
    outside = np.abs(np.fft.fftfreq(len(power), 1 / 500e3) + 10_000 - bursts[0].doppler_hz) > 90e3
    assert power[outside].sum() > 0.01 * power.sum()  # Messaging.


def test_real_elements_give_the_satellites_in_service(shared_data):
    made = scene(constellations=(Iridium(str(shared_data / "elements/iridium-next-2023-01-15.tle")),))
    assert 66 <= len(senders(made)) == len(made.satellites) < 75
    assert heard(made)
    with pytest.raises(InputError, match="no satellite in Iridium's orbit"):
        scene(constellations=(Iridium(str(shared_data / "elements/orbcomm-2019-03-08.tle")),))


def test_each_radio_has_its_own_band_clock_antenna_and_folder(tmp_path):
    radios = (
        SiteRadio(center_frequency_hz=137.28e6, sample_rate_hz=250e3),
        SiteRadio(
            "upper", clock=Clock(ppm=30, time_error_s=0.5), center_frequency_hz=137.74e6, sample_rate_hz=250e3
        ),
        SiteRadio(signal="iridium", lever_arm_m=(3, 0, -1)),
    )
    rover = replace(SITE, radios=radios, heading_deg=90, imu=Imu(rate_hz=1, lever_arm_m=(1, 0, -1)))
    sky = Pass("FM114", 30), Iridium()
    made = scene(rover=rover, bases=(SITE,), constellations=sky, duration_s=15, measurements=Measurements())
    write_scene(made, tmp_path)
    for folder, name, frequencies_hz in [
        ("", "", {137_287_500}),
        ("radios/upper", "upper", {137_737_500}),
        ("radios/radio3", "radio3", {RING_ALERT_HZ}),
        ("base1", "", {137_287_500, 137_737_500}),
        ("base1-iridium", "", {RING_ALERT_HZ}),
    ]:
        info, *epochs = read_receiver_log(tmp_path / folder)
        assert {each.frequency_hz for epoch in epochs for each in epoch.observables} == frequencies_hz
        assert {each.radio for each in (info, *epochs)} == {name}
        assert made.seconds(info.start_time_ns) == (0.5 if name == "upper" else 0)
    first, _, third = (each.trajectory.position_ecef_m(5.0) for each in made.radios)
    assert third - first == pytest.approx(2 * np.array([-np.sin(np.radians(50)), np.cos(np.radians(50)), 0]))

    write_scene(scene(constellations=sky, duration_s=0.01, output="iq"), tmp_path, overwrite=True)
    assert [each.name for each in (tmp_path / "radios").iterdir()] == ["iridium"]
    meta = json.loads((tmp_path / "radios/iridium/iridium.sigmf-meta").read_text())
    assert meta["captures"][0]["core:frequency"] == 1_626_000_000
