import numpy as np
import pytest

from orbcore.iridium.ring_alert import Header
from receiver.gaps import Gap
from receiver.iridium.frame_clock import FrameClock, Heard

CUT = 1_150_000  # 4.6 s in, between two bursts, when each beam has been heard once.


@pytest.fixture(scope="module")
def sky(Sky, satellite):
    return Sky(satellite(range(2, 80, 4)) + satellite(range(0, 80, 8), 111, 12.0, -30e3, -50.0, 0.009))


def without(sky, lost, *announcement, at=CUT):
    return sky.receive(sky.samples[:at], *announcement, sky.samples[at + lost :])


@pytest.mark.parametrize(("lost", "fewest"), [(100, 30), (200_000, 26)])
def test_an_announced_gap_keeps_the_time(sky, lost, fewest):
    heard = without(sky, lost, Gap(lost // 2), Gap(lost // 2))
    assert len(heard.observables) >= fewest and heard.honest
    assert {each.arc for each in heard.observables} == {0}


@pytest.mark.parametrize("announcement", [(), (Gap(None),)])
@pytest.mark.parametrize("lost", [3, 16_384, 131_072])
def test_a_loss_of_unknown_length_is_repaired_from_the_frames(sky, lost, announcement):
    heard = without(sky, lost, *announcement)
    assert len(heard.observables) >= 27 and np.abs(heard.errors[:, 0]).max() < 2e-6
    assert heard.status.counts["lost_samples"] == lost
    assert (heard.observables[0].arc, heard.observables[-1].arc) == (0, 1)
    assert "went missing" in heard.status.notices[0]


def test_a_loss_inside_a_burst_does_not_spoil_its_measurement(Sky, satellite):
    sky = Sky(satellite([1]))
    for at, lost in np.random.default_rng(0).integers((23_700, 1), (28_000, 2000), (40, 2)):
        heard = without(sky, lost, at=at)
        assert heard.observables or at < 24_300  # Where the header ends.
        for (time_s, doppler_hz), (_, sigma_hz) in zip(heard.errors, heard.sigmas, strict=True):
            assert abs(time_s) < 2e-6 and abs(doppler_hz) < 4 * sigma_hz


def arcs_and_shifts(alerts, shifts_us):
    """Straight into the frame clock, each ring alert late by its shift."""
    clock, released = FrameClock(), []
    for alert, shift_us in zip(alerts, shifts_us, strict=True):
        time_ns = round(1e9 * alert.arrival_s + 1e3 * shift_us)
        sigmas = {"doppler_sigma_hz": 2.0, "pseudorange_sigma_m": 100.0, "cn0_dbhz": alert.frame}
        observable = Header.observable(alert.header, time_ns=time_ns, doppler_hz=alert.doppler_hz, **sigmas)
        released += clock.expire(time_ns + clock.correction_ns) + clock.check(
            Heard(observable, alert.header.beam)
        )
    truth_ns = {alert.frame: 1e9 * alert.arrival_s for alert in alerts}
    return [(each.arc, round((each.time_ns - truth_ns[each.cn0_dbhz]) / 1e3)) for each in released]


def test_one_stray_time_is_withheld_and_changes_nothing(satellite):
    assert arcs_and_shifts(satellite(range(0, 96, 12)), [0, 0, 0, 0, 30, 0, 0, 0]) == [(0, 0)] * 7


def test_a_tuner_that_disagrees_with_the_sample_clock_is_no_loss(satellite):
    alerts = satellite(range(0, 240, 12))
    released = arcs_and_shifts(alerts, [50 * each.arrival_s for each in alerts])
    assert [arc for arc, _ in released] == [0] * 20


def test_a_loss_that_no_known_satellite_can_measure_starts_a_new_arc(satellite):
    alerts = satellite(range(0, 48, 12)) + satellite(range(96, 336, 12), 111)
    released = arcs_and_shifts(alerts, [0] * 4 + [-30_000] * 20)
    assert set(released) == {(0, 0), (1, -30_000)}


@pytest.mark.parametrize(("frames_apart", "late_us"), [(12, 40), (48, 20_000)])
def test_times_that_are_late_start_a_new_arc_and_are_left_alone(satellite, frames_apart, late_us):
    alerts = satellite(range(0, 10 * frames_apart, frames_apart))
    assert set(arcs_and_shifts(alerts, [0] * 6 + [late_us] * 4)) == {(0, 0), (1, late_us)}


def test_losses_every_few_seconds_never_give_two_times_in_one_arc(satellite):
    alerts, rng = satellite(range(0, 1200, 6)), np.random.default_rng(0)
    lost_us = np.cumsum(rng.integers(100, 80_000, len(alerts)) * (rng.random(len(alerts)) < 0.2))
    released = arcs_and_shifts(alerts, -lost_us * (np.arange(len(alerts)) > 3))
    assert len(released) > 100
    for arc in {arc for arc, _ in released}:
        assert np.ptp([shift_us for each, shift_us in released if each == arc]) <= 1
