"""What is picked up, what is left alone, and the order of the messages."""

from dataclasses import replace

import numpy as np
import pytest

from orbcore.messages.receiver import EPOCH_INTERVAL_NS, Epoch, ReceiverStatus, StreamInfo
from orbcore.timescale import NS_PER_S
from receiver.settings import Loop
from simulator.carriers import simple_carrier
from simulator.interference import DcSpike, Spur, WeatherSatellite

HZ = 137_287_500


def heard_between(start_s, end_s):
    return lambda time_s: np.where((time_s > start_s) & (time_s < end_s), 50.0, -np.inf)


def carriers_of(heard):
    return {(each.frequency_hz, each.satellite) for each in heard.observables}


@pytest.mark.parametrize("rate_hz", [9600, 12_345.6, 96_000, 1_228_800, 4_000_000])
def test_one_second_decodes_at_any_rate(capture, receive, rate_hz):
    carrier = simple_carrier(HZ, doppler_hz=700, doppler_rate_hzps=-33)
    scene = capture([carrier], 1, rate_hz, HZ)
    heard = receive(scene)
    second = scene.start_time_ns // NS_PER_S
    sent = [each.hex() for each in carrier.symbols.packets(second)]
    assert [each.hex for each in heard.packets] == sent[:-1]
    assert heard.packets[0].time_ns - scene.start_time_ns == pytest.approx(
        1e9 * carrier.delay_s(0.0), abs=2e4
    )
    assert carriers_of(heard) == {(HZ, "FM114")} and len(heard.observables) == 9


@pytest.mark.parametrize(("frequency_hz", "sign"), [(137_200_000, 1), (137_800_000, -1), (137_502_500, 1)])
def test_the_sync_packet_settles_the_channel_at_60_ppm(capture, receive, frequency_hz, sign):
    carrier = simple_carrier(frequency_hz, doppler_hz=-3200 * sign, ppm=60 * sign)
    heard = receive(capture([carrier], 3, 100_000, frequency_hz + 9000))
    assert carriers_of(heard) == {(frequency_hz, "FM114")} and len(heard.observables) == 29
    assert np.abs(heard["doppler_hz"] - carrier.doppler_hz(heard["time_s"])).max() < 0.3


@pytest.mark.parametrize(("apart_hz", "cn0_dbhz"), [(12_500, 75), (7500, 65), (5000, 50)])
def test_close_neighbours(capture, receive, apart_hz, cn0_dbhz):
    other = simple_carrier(HZ + apart_hz, satellite="FM109", cn0_dbhz=cn0_dbhz, doppler_hz=130)
    heard = receive(capture([simple_carrier(HZ, cn0_dbhz=47), other], 4, 240_000))
    assert carriers_of(heard) == {(HZ, "FM114"), (HZ + apart_hz, "FM109")}
    assert len(set(heard["arc"])) == 2 and len(heard.observables) > 60


@pytest.mark.parametrize("loop", Loop)
def test_interference_never_becomes_a_track(capture, receive, loop):
    tones = [Spur(137_560_000 + hz, 60) for hz in (-1200, 1200)]  # Their square has the lines of SDPSK.
    clutter = [DcSpike(75), Spur(137_662_500, 70), WeatherSatellite(cn0_dbhz=70), *tones]
    heard = receive(capture([], 8, 240_000, 137_600_000, interference=clutter), loop=loop)
    assert not heard.observables and not heard.packets and not heard.messages[-1].notices
    assert len(heard.epochs) == 81 and set(np.diff([each.time_ns for each in heard.epochs])) == {10**8}


@pytest.mark.parametrize("cn0_dbhz", [52, 62, 75])
def test_a_weather_satellite_is_not_even_picked_up(capture, receive, cn0_dbhz):
    heard = receive(capture([], 15, 80_000, 137_620_000, interference=[WeatherSatellite(cn0_dbhz=cn0_dbhz)]))
    assert heard.messages[-1].counts["acquisitions"] == 0


def test_a_carrier_on_the_dc_spike(capture, receive):
    heard = receive(capture([simple_carrier(HZ, doppler_hz=300)], 3, 48_000, HZ, interference=[DcSpike(70)]))
    assert len(heard.packets) > 140 and abs(heard["cn0_dbhz"].mean() - 50) < 0.5


@pytest.mark.parametrize("loop", Loop)
def test_images_and_aliases_are_not_reported(capture, receive, loop):
    scene = capture([simple_carrier(HZ, cn0_dbhz=70, doppler_hz=500)], 8, 120_000, 137_300_000)
    samples = scene.samples()
    alias = samples * np.exp(2j * np.pi * 0.4 * np.arange(len(samples)))
    heard = receive(scene, [samples + 0.1 * samples.conj() + 0.1 * alias], loop=loop)
    assert {each.frequency_hz for each in heard.observables + heard.packets} == {HZ}
    assert len(set(heard["arc"])) == 1
    assert [each.state for each in heard.messages[-1].channels] == ["locked", "pending", "alias"]


def test_a_sideband_of_a_strong_carrier_is_not_reported(capture, receive):
    scene = capture([simple_carrier(HZ, cn0_dbhz=70)], 4, 96_000)
    samples = scene.samples()
    heard = receive(scene, [samples * (1 + 0.1 * np.exp(2j * np.pi * 0.09 * np.arange(len(samples))))])
    assert len(heard.observables) == 39 and len(heard.packets) < 200
    assert [each.state for each in heard.messages[-1].channels] == ["locked", "alias"]


def test_a_carrier_in_a_dip_of_the_passband(capture, receive):
    scene = capture([simple_carrier(HZ, cn0_dbhz=45)], 3, 240_000, HZ + 60_000)
    samples = scene.samples()
    assert carriers_of(receive(scene, [samples + 0.8 * np.roll(samples, 2)])) == {(HZ, "FM114")}


def test_a_wrong_centre_frequency_is_named(capture, receive):
    scene = capture([simple_carrier(HZ)], 2)
    heard = receive(replace(scene, center_frequency_hz=137_400_000), scene.blocks())
    assert not heard.observables and "137.2875 MHz" in heard.messages[-1].notices[0]


def test_carriers_rise_fade_and_set(capture, receive):
    fading = simple_carrier(
        HZ, cn0_dbhz=lambda t: np.maximum(heard_between(2, 7)(t), heard_between(9, 14)(t))
    )
    rising = simple_carrier(137_250_000, satellite="FM107", cn0_dbhz=heard_between(4, 11))
    heard = receive(capture([fading, rising], 16, 100_000, 137_270_000))
    spans = [heard["time_s"][heard["arc"] == arc][[0, -1]] for arc in np.unique(heard["arc"])]
    assert len(spans) == 3
    for (first_s, last_s), (start_s, end_s) in zip(spans, [(2, 7), (4, 11), (9, 14)], strict=True):
        assert start_s <= first_s < start_s + 2.3 and end_s - 0.15 < last_s <= end_s
    assert None not in heard["satellite"] and not heard.messages[-1].channels


def test_epochs_leave_promptly_while_carriers_are_reported(capture, receive):
    messages = receive(capture([simple_carrier(HZ)], 6)).messages
    assert isinstance(messages[0], StreamInfo)
    lags_ns, latest_ns = [], 0
    for message in messages:
        if isinstance(message, Epoch):
            latest_ns = message.time_ns
        elif isinstance(message, ReceiverStatus):
            lags_ns.append(message.time_ns - latest_ns)
    assert len(lags_ns) >= 6 and max(lags_ns) < 2 * EPOCH_INTERVAL_NS


def test_a_weak_carrier_is_named_rightly_or_not_at_all(capture, receive):
    heard = receive(capture([simple_carrier(HZ, cn0_dbhz=37, ppm=50)], 40))
    assert carriers_of(heard) <= {(HZ, None), (HZ, "FM114")} and heard["satellite"][-1] == "FM114"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e4])
def test_it_recovers_from_a_stretch_of_bad_samples(capture, receive, value):
    scene = capture([simple_carrier(HZ)], 9)
    samples = scene.samples()
    samples[62_500:110_000] = value
    heard = receive(scene, [samples])
    assert np.abs(heard["doppler_hz"]).max() < 1 and heard["time_s"][-1] > 8.8
    assert heard["arc"][0] != heard["arc"][-1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-9, 2e9])
def test_the_scale_of_the_samples_does_not_matter(capture, receive, scale):
    scene = capture([simple_carrier(HZ)], 2)
    scaled, plain = receive(scene, [scene.samples() * scale]), receive(scene)
    assert [each.hex for each in scaled.packets] == [each.hex for each in plain.packets]
    assert scaled["phase_cycles"] == pytest.approx(plain["phase_cycles"], abs=1e-4)
