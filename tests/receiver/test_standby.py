"""Under an empty sky the receiver transforms few of the samples, and must still hear a new carrier soon."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orbcore.messages.receiver import Epoch, Spectrum, StreamInfo
from receiver.frontend import channelizer
from receiver.gaps import Gap
from receiver.orbcomm.pipeline import Receiver
from simulator.carriers import simple_carrier
from simulator.interference import DcSpike, Spur, WeatherSatellite

HZ = 137_287_500


def appearing(at_s, cn0_dbhz=45.0):
    return simple_carrier(HZ, cn0_dbhz=lambda t: np.where(t > at_s, cn0_dbhz, -np.inf), zenith_s=90)


@pytest.fixture
def transformed(monkeypatch):
    """Grows by one with each chunk that is transformed."""
    calls, transform = [], channelizer.sliding_fft
    monkeypatch.setattr(channelizer, "sliding_fft", lambda *each: calls.append(None) or transform(*each))
    return calls


def test_an_empty_sky_is_mostly_not_transformed_and_its_messages_go_on(capture, receive, transformed):
    clutter = [DcSpike(), Spur(HZ - 30_000), WeatherSatellite(HZ + 20_000)]
    heard = receive(capture([], 40, 96_000, HZ, interference=clutter))
    assert len(transformed) < 0.55 * 40 / 0.0934
    assert len(heard.epochs) == 401 and not heard.observables and heard.messages[-1].notices == ()
    assert sum(isinstance(each, Spectrum) for each in heard.messages) == 40


def test_a_weather_satellite_is_not_taken_for_a_wrong_sample_rate(capture, receive):
    heard = receive(capture([], 2, 250_000, 137_600_000, interference=[WeatherSatellite(), DcSpike()]))
    assert heard.messages[-1].notices == ()


@pytest.mark.parametrize("rate_hz", [9600, 65_600])  # The band is one carrier wide; the longest chunks.
@pytest.mark.parametrize("at_s", [9.0, 9.29, 9.58, 9.87, 10.16, 12.95])
def test_a_new_carrier_is_reported_within_two_seconds(capture, transformed, rate_hz, at_s):
    scene = capture([appearing(at_s)], at_s + 2, rate_hz, HZ)
    info = StreamInfo(
        source="test", start_time_ns=scene.start_time_ns, sample_rate_hz=rate_hz, center_frequency_hz=HZ
    )
    receiver, (before, after) = Receiver(info), np.split(scene.samples(), [round(at_s * rate_hz)])
    receiver.process(before)
    chunk_s = channelizer.CHUNK_SAMPLES / channelizer.Channelizer(rate_hz).rate_hz
    assert len(transformed) < at_s / chunk_s - 5, "it never stood by"
    heard = [
        each for epoch in receiver.process(after) if isinstance(epoch, Epoch) for each in epoch.observables
    ]
    assert heard and {(each.frequency_hz, each.satellite) for each in heard} == {(HZ, "FM114")}


def test_a_long_gap_ends_the_standby(capture, receive):
    scene = capture([appearing(10)], 13, 48_000, HZ)
    before, _, after = np.split(scene.samples(), [8 * 48_000, 11 * 48_000])
    assert len(receive(scene, [before, Gap(3 * 48_000), after]).observables) > 10


def test_a_carrier_too_faint_to_wake_the_search_is_still_found(capture, receive):
    heard = receive(capture([appearing(10, cn0_dbhz=29)], 45, 48_000, HZ))
    assert len(heard.observables) > 100 and set(heard["frequency_hz"]) == {HZ}


@pytest.fixture(scope="module")
def waking(capture, receive):
    """Standby, a gap in it, and then a carrier."""
    scene = capture([appearing(16.3)], 19, 24_000, HZ)
    samples = scene.samples()
    halves = samples[:230_000], samples[236_000:]
    whole = receive(scene, [halves[0], Gap(6000), halves[1]])
    assert len(whole.observables) > 15
    return scene, halves, whole


CUTS = st.lists(st.integers(0, 230_000), max_size=60).map(sorted)


@settings(max_examples=10)
@given(cuts=CUTS, more=CUTS, threaded=st.booleans())
def test_neither_block_size_nor_a_thread_changes_any_message(receive, waking, cuts, more, threaded):
    scene, halves, whole = waking
    blocks = [*np.split(halves[0], cuts), Gap(6000), *np.split(halves[1], more)]
    with ThreadPoolExecutor(1) as worker:
        assert receive(scene, blocks, worker if threaded else None) == whole


@pytest.mark.parametrize("end_s", [20.0, 31.3])
def test_a_carrier_is_heard_soon_after_a_long_jam(capture, receive, end_s):
    scene = capture([simple_carrier(HZ)], end_s + 3, 24_000, HZ)
    samples = scene.samples()
    time_s = np.arange(len(samples)) / 24_000
    jammer = np.exp(2j * np.pi * 10 * np.sin(2 * np.pi * 230 * time_s)) * (time_s > 2) * (time_s < end_s)
    heard = receive(scene, [samples + (jammer * (scene.noise_density() * 1e7) ** 0.5).astype(np.complex64)])
    assert np.count_nonzero(heard["time_s"] > end_s) > 10
