"""A carrier behind a phase screen: its S4, and what the receiver must not make of it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from simulator.carriers import simple_carrier

HZ, SECONDS = 137_287_500, 40


def screened(carrier, strength, fresnel_s=0.07):
    """The carrier after Fresnel diffraction at a power-law screen, and its true S4."""
    time_s = np.arange(-1, SECONDS + 1, 1 / 400)
    radps = 2 * np.pi * np.fft.fftfreq(len(time_s), 1 / 400)
    white = np.fft.fft(np.random.default_rng(1).normal(size=len(time_s)))
    screen = np.fft.ifft(white * (radps**2 + 10) ** -0.75 * (np.abs(radps) < 600)).real
    field = np.exp(1j * strength * screen / screen.std())
    field = np.fft.ifft(np.fft.fft(field) * np.exp(0.5j * (radps * fresnel_s) ** 2))
    intensity = np.abs(field) ** 2
    level_db = CubicSpline(time_s, 10 * np.log10(intensity))
    cycles = CubicSpline(time_s, np.unwrap(np.angle(field)) / (-2 * np.pi))
    return replace(
        carrier,
        cn0_dbhz=lambda t: carrier.cn0_dbhz(t) + level_db(t),
        phase_cycles=lambda t: carrier.phase_cycles(t) + cycles(t),
    ), intensity.std() / intensity.mean()


def rms_s4(heard):
    return np.sqrt(np.nanmean(heard["s4"].astype(float) ** 2))


@pytest.mark.parametrize(("strength", "cn0_dbhz"), [(0.7, 55), (0.7, 38), (2.0, 55), (1.2, 45)])
def test_scintillation_is_measured_and_not_taken_for_a_fault(capture, receive, strength, cn0_dbhz):
    carrier, s4 = screened(simple_carrier(HZ, cn0_dbhz=cn0_dbhz, zenith_s=20), strength)
    heard = receive(capture([carrier], SECONDS, 24_000, HZ))
    assert rms_s4(heard) == pytest.approx(s4, rel=0.12)
    assert heard.messages[-1].notices == ()
    assert np.mean(heard["cn0_dbhz"]) == pytest.approx(cn0_dbhz, abs=1.5)
    assert len(set(heard["arc"])) == 1 or s4 > 0.2
    for arc in set(heard["arc"]):
        errors = (heard["phase_cycles"] - carrier.phase_cycles(heard["time_s"]))[heard["arc"] == arc]
        assert np.abs(errors - np.median(errors)).max() < 0.3


@pytest.mark.parametrize(("cn0_dbhz", "max_s4"), [(55, 0.02), (40, 0.04)])
def test_neither_noise_nor_an_antennas_pattern_is_scintillation(capture, receive, cn0_dbhz, max_s4):
    carrier = simple_carrier(HZ, cn0_dbhz=lambda t: cn0_dbhz + 3 * np.sin(t / 3))
    heard = receive(capture([carrier], 20, 24_000, HZ))
    assert rms_s4(heard) < max_s4
    known = np.isfinite(heard["s4"].astype(float))
    assert not known[heard["time_s"] < 1.5].any() and known[heard["time_s"] > 3].all()


def test_a_carrier_too_weak_to_tell_has_no_s4(capture, receive):
    heard = receive(capture([simple_carrier(HZ, cn0_dbhz=31)], 20, 24_000, HZ))
    assert len(heard.observables) > 50 and set(heard["s4"]) == {None}
