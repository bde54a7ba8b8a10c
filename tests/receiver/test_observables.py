"""Measurements and their sigmas against simulated truth."""

from dataclasses import replace

import numpy as np
import pytest

from orbcore.constants import SPEED_OF_LIGHT_MPS
from receiver.settings import Cn0Estimator, Loop
from simulator.carriers import simple_carrier
from simulator.waveform import DEFAULT_START_TIME_NS

HZ = 137_287_500


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def phase_errors(heard, carrier):
    """Less whole steps of the ambiguity only, so that a bias shows."""
    errors, step = heard["phase_cycles"] - carrier.phase_cycles(heard["time_s"]), heard["ambiguity_cycles"][0]
    return errors - step * np.round(np.median(errors) / step)


@pytest.mark.parametrize(
    ("loop", "cn0_dbhz"), [("sdpsk", 58), ("sdpsk", 45), ("sdpsk", 36), ("qpsk", 50), ("qpsk", 45)]
)
def test_sigmas_hold_through_a_zenith_pass(capture, receive, loop, cn0_dbhz):
    carrier = simple_carrier(HZ, cn0_dbhz=cn0_dbhz, zenith_s=30, ppm=41)
    heard = receive(
        capture([carrier], 60, start_time_ns=DEFAULT_START_TIME_NS + 123_456_789), loop=Loop(loop)
    )
    assert len(set(heard["arc"])) == 1 and len(heard["arc"]) > 540
    phase = phase_errors(heard, carrier) / heard["phase_sigma_cycles"]
    doppler = (heard["doppler_hz"] - carrier.doppler_hz(heard["time_s"])) / heard["doppler_sigma_hz"]
    for errors in (phase, doppler):
        assert 0.85 < rms(errors) < 1.2
        assert abs(errors.mean()) < 0.25
        assert abs(np.corrcoef(errors[1:], errors[:-1])[0, 1]) < 0.2
    ranges = (heard["pseudorange_m"] - carrier.pseudorange_m(heard["time_s"])) / heard["pseudorange_sigma_m"]
    assert 0.7 < rms(ranges) < 1.3
    assert abs(np.mean(heard["cn0_dbhz"]) - cn0_dbhz) < 0.5


@pytest.mark.parametrize("rate_hz", [9600, 44_100, 250_001.7])
def test_pseudorange_is_unbiased_when_doppler_was_removed(capture, receive, rate_hz):
    passing = simple_carrier(HZ, cn0_dbhz=80, zenith_s=60, ppm=20)
    carrier = replace(passing, phase_cycles=lambda time_s: -140.0 * time_s)
    heard = receive(capture([carrier], 12, rate_hz, HZ))
    errors_m = (heard["pseudorange_m"] - carrier.pseudorange_m(heard["time_s"]))[30:]
    assert abs(errors_m.mean()) < 3


@pytest.mark.parametrize("delay_symbols", [0, 1, 2, 3])
def test_phase_keeps_its_half_cycle_grid_whichever_symbol_comes_first(capture, receive, delay_symbols):
    carrier = simple_carrier(HZ, doppler_hz=900, range_m=1e6 + delay_symbols * SPEED_OF_LIGHT_MPS / 4800)
    assert rms(phase_errors(receive(capture([carrier], 2)), carrier)) < 0.005


@pytest.mark.parametrize("cn0_dbhz", [42, 55])
def test_svr_estimator(capture, receive, cn0_dbhz):
    scene = capture([simple_carrier(HZ, cn0_dbhz=cn0_dbhz)], 8)
    by_svr = receive(scene, cn0_estimator=Cn0Estimator.SVR)["cn0_dbhz"]
    assert abs(by_svr.mean() - cn0_dbhz) < 0.5
    assert not np.array_equal(by_svr, receive(scene)["cn0_dbhz"])


def test_plain_qpsk_is_tracked_on_the_nearest_known_channel(capture, receive):
    carrier = simple_carrier(HZ, modulation="qpsk", doppler_hz=2100, doppler_rate_hzps=-20)
    heard = receive(capture([carrier], 6), loop=Loop.QPSK)
    assert len(heard.observables) > 55 and not heard.packets
    assert {(each.frequency_hz, each.satellite, each.pseudorange_m) for each in heard.observables} == {
        (HZ, None, None)
    }
    assert rms(phase_errors(heard, carrier)) < 0.004


@pytest.mark.parametrize("jump_cycles", [0.25, -0.2])
@pytest.mark.parametrize("jump_s", [3.0, 3.025, 3.05])
def test_no_arc_hides_a_phase_jump(capture, receive, jump_s, jump_cycles):
    scene = capture([simple_carrier(HZ)], 6)
    samples = scene.samples()
    samples[round(jump_s * scene.sample_rate_hz) :] *= np.exp(2j * np.pi * jump_cycles)
    heard = receive(scene, [samples])
    assert not set(heard["arc"][heard["time_s"] < 2.95]) & set(heard["arc"][heard["time_s"] > 3.05])
    assert len(heard.observables) > 50
