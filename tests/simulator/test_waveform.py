import numpy as np
import pytest
import sigmf

from orbcore.orbcomm.packets import EphemerisPacket, SyncPacket, decode, is_valid
from orbcore.orbcomm.signal import pulse
from simulator.carriers import simple_carrier
from simulator.interference import DcSpike, Spur, WeatherSatellite
from simulator.recording import write_sigmf
from simulator.waveform import DEFAULT_START_TIME_NS, Capture

CHANNEL_HZ = 137_287_500
SECOND = DEFAULT_START_TIME_NS // 10**9


def capture(carriers, rate=48_000, duration=2.0, **options):
    return Capture(
        carriers, sample_rate_hz=rate, center_frequency_hz=CHANNEL_HZ - 1000, duration_s=duration, **options
    )


def spectrum(samples, rate):
    return np.fft.fftfreq(len(samples), 1 / rate), np.abs(np.fft.fft(samples) / len(samples)) ** 2


@pytest.mark.parametrize("rate", [9600, 250_001.5, 4e6])
def test_samples_match_the_plain_sum_of_pulses(rate):
    carrier = simple_carrier(CHANNEL_HZ, zenith_s=5, ppm=-7, doppler_hz=-900)
    made = capture([carrier], rate, 1.2, noise=False, start_time_ns=DEFAULT_START_TIME_NS + 300_000_000)
    samples = made.samples()
    assert len(samples) == round(1.2 * rate)
    picks = np.random.default_rng(0).integers(len(samples), size=200)
    time_s = picks / rate
    symbols = np.concatenate([carrier.symbols(SECOND), carrier.symbols(SECOND + 1)])
    plain = pulse((0.3 + time_s - carrier.delay_s(time_s))[:, None] * 4800 - np.arange(9600)) @ symbols
    plain *= np.exp(2j * np.pi * (1000 * time_s - carrier.phase_cycles(time_s)))
    assert np.abs(samples[picks] / np.sqrt(made.noise_density() * 1e5) - plain).max() < 0.02


def test_squaring_shows_two_lines_about_the_doppler_and_crystal_error():
    carrier = simple_carrier(CHANNEL_HZ, doppler_hz=2000, ppm=10, cn0_dbhz=55)
    frequency_hz, power = spectrum(capture([carrier]).samples() ** 2, 48_000)
    seen_hz = 2000 - 1372.9
    assert carrier.doppler_hz(1.0) == pytest.approx(seen_hz, abs=0.1)
    for line_hz in 2 * (1000 + seen_hz) + np.array([-2400, 2400]):
        near = np.abs(frequency_hz - line_hz) < 2000
        assert frequency_hz[near][power[near].argmax()] == pytest.approx(line_hz, abs=1)


def test_carrier_to_noise_density_is_as_asked():
    carriers = [simple_carrier(CHANNEL_HZ, cn0_dbhz=43, modulation="qpsk")]
    clean, noisy = capture(carriers, noise=False).samples(), capture(carriers).samples()
    assert 10 * np.log10(np.var(clean) / np.var(noisy - clean) * 48_000) == pytest.approx(43, abs=0.05)


def test_phase_steps_spell_valid_packets_across_frames():
    downlink = simple_carrier(CHANNEL_HZ).symbols
    for second in range(SECOND, SECOND + 8):
        symbols = np.concatenate([downlink(second - 1)[-1:], downlink(second)])
        steps = symbols[1:] / symbols[:-1]
        packets = downlink.packets(second)
        assert np.allclose(steps.real, 0)
        assert np.packbits(steps.imag > 0, bitorder="little").tobytes() == b"".join(packets)
        assert all(map(is_valid, packets))
        assert decode(packets[0]) == SyncPacket("FM114", 115, second % 16)
        assert isinstance(decode(packets[2]), EphemerisPacket) == (second % 4 == 0)


def test_what_is_silent_or_out_of_band_is_left_out():
    carriers = [simple_carrier(CHANNEL_HZ + 50_000), simple_carrier(CHANNEL_HZ, cn0_dbhz=-np.inf)]
    assert not capture(carriers, noise=False, interference=[Spur(138e6), WeatherSatellite()]).samples().any()


def test_interference_has_its_place_and_strength():
    interference = [DcSpike(50), Spur(CHANNEL_HZ + 9000, 53), WeatherSatellite(CHANNEL_HZ - 41_000, 60)]
    made = capture([], 192_000, 1.0, noise=False, interference=interference)
    frequency_hz, power = spectrum(made.samples(), 192_000)
    for centre_hz, reach_hz, cn0_dbhz in [(0, 1, 50), (10_000, 1, 53), (-40_000, 22_000, 60)]:
        inside = power[np.abs(frequency_hz - centre_hz) < reach_hz].sum()
        assert 10 * np.log10(inside / made.noise_density()) == pytest.approx(cn0_dbhz, abs=0.1)


@pytest.mark.parametrize("sample_format", ["cu8", "ci8", "ci16", "cf32"])
def test_the_sigmf_library_reads_what_is_written(tmp_path, sample_format):
    made = capture([simple_carrier(CHANNEL_HZ)], duration=0.1)
    recording = sigmf.sigmffile.fromfile(write_sigmf(tmp_path / "a.b", made, sample_format, (1.0, 2.0, 3.0)))
    recording.validate()
    assert recording.get_global_field("core:geolocation")["coordinates"] == [2, 1, 3]
    assert np.abs(recording.read_samples() - made.samples()).max() < 0.016
