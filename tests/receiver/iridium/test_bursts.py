import json

import numpy as np
import pytest
from msgspec.structs import replace

from orbcore.errors import InputError
from orbcore.iridium import waveform
from orbcore.iridium.ring_alert import HEADER_BITS, HEADER_SYMBOLS, Header, decode_header
from orbcore.messages.receiver import Constellations, Spectrum
from receiver.iridium.decoder import decode
from receiver.iridium.demodulator import Burst
from receiver.iridium.matched_filter import MatchedFilter
from receiver.selection import receiver_for


def noisy(symbols, esn0_db, rng):
    noise = 10 ** (-esn0_db / 10)
    return symbols + rng.normal(0, (noise / 2) ** 0.5, (len(symbols), 2)) @ [1, 1j], 1.0, noise


def header_symbols(bits):
    return waveform.burst_symbols(bits)[waveform.PREAMBLE_SYMBOLS :][:HEADER_SYMBOLS]


@pytest.fixture(scope="module")
def sky(Sky, satellite):
    return Sky(satellite(range(0, 16, 2)))


def test_the_real_samples_give_their_bits(shared_data):
    """They are of a duplex burst, whose tone is shorter."""
    parts = np.loadtxt(shared_data / "iridium" / "burst-iq.csv", delimiter=",", skiprows=1)
    samples = np.pad(parts @ [1, 1j], 300).astype(np.complex64)
    burst = Burst(samples, 316, 0.0, MatchedFilter(50e3), tone_symbols=16)
    assert burst.synchronise()
    turns = np.round(np.angle(burst.header_symbols) / (np.pi / 2)).astype(int)
    bits = waveform.bits_of_steps(np.diff(turns, prepend=waveform.UNIQUE_WORD_TURNS[-1]))
    expected = (shared_data / "iridium" / "burst-bits.txt").read_text().strip()
    assert (waveform.UNIQUE_WORD_BITS + "".join(map(str, bits))).startswith(expected)
    assert burst.read_header() is None


def test_the_real_headers_decode_through_noise(shared_data):
    rng = np.random.default_rng(0)
    for line in (shared_data / "iridium" / "ring-alerts.bits").read_text().splitlines():
        bits = waveform.bits_of(line.split()[-1][24:])
        assert decode(*noisy(header_symbols(bits), 12, rng)) == decode_header(bits).header


@pytest.mark.parametrize(("esn0_db", "least"), [(6, 195), (4, 120), (2, 0)])
def test_weak_headers_are_right_or_absent(esn0_db, least):
    rng, header = np.random.default_rng(1), Header(111, 9, (4_904e3, 884e3, 3_968e3))
    decoded = [decode(*noisy(header_symbols(header.encode()), esn0_db, rng)) for _ in range(200)]
    assert set(decoded) <= {header, None} and decoded.count(header) >= least


def test_other_symbols_are_no_header():
    rng = np.random.default_rng(2)
    for bits in [np.zeros(HEADER_BITS, int), *rng.integers(0, 2, (500, HEADER_BITS))]:
        assert decode(*noisy(header_symbols(bits), rng.uniform(0, 15), rng)) is None


@pytest.mark.parametrize(("esn0_db", "time_s", "doppler_hz"), [(6, 0.8e-6, 4.0), (18, 0.2e-6, 1.0)])
def test_the_errors_are_small_and_match_their_sigmas(Sky, satellite, esn0_db, time_s, doppler_hz):
    heard = Sky(satellite(range(120), esn0_db=esn0_db)).receive()
    assert len(heard.observables) >= 114 and heard.honest
    assert (np.sqrt(np.mean(heard.errors**2, axis=0)) < (time_s, doppler_hz)).all()
    ratios = np.sqrt(np.mean((heard.errors / heard.sigmas) ** 2, axis=0))
    assert ratios.min() > 0.45 and ratios.max() < 1.25  # A strong burst's sigmas are mostly their floors.
    assert np.mean([each.cn0_dbhz for each in heard.observables]) == pytest.approx(esn0_db + 44, abs=0.5)


@pytest.mark.parametrize(
    ("rate_hz", "center_hz", "offset_hz"),
    [
        (1.024e6, 1626e6, 134_000),
        (2.4e6, 1627e6, -134_000),
        (333_333.3, 1626.27e6, 0),
        (10e6, 1622e6, 60_000),
    ],
)
def test_any_rate_and_a_crystal_60_ppm_off(Sky, satellite, rate_hz, center_hz, offset_hz):
    heard = Sky(satellite(range(3), doppler_hz=offset_hz), rate_hz, center_hz).receive()
    assert len(heard.observables) == 3 and heard.honest


def test_the_block_size_changes_nothing(sky):
    cuts = np.sort(np.random.default_rng(0).integers(0, len(sky.samples), 200))
    assert sky.receive(*np.split(sky.samples, cuts)).messages == sky.receive().messages


def test_swapped_i_and_q_and_their_faint_image(Sky, satellite):
    sky = Sky(satellite(range(5), esn0_db=35), 1.024e6, 1626e6)
    for samples, swapped in ((sky.samples, False), (1j * sky.samples.conj(), True)):
        heard = sky.receive(samples + np.complex64(0.1) * samples.conj())
        assert len(heard.observables) == 5 and heard.honest
        assert any("swapped" in each for each in heard.status.notices) == swapped


@pytest.mark.parametrize(
    ("apart_hz", "later_s", "weak_db"),
    [(3e3, 0.005, 12), (-9e3, -0.004, 12), (500, 0.0003, 12), (22e3, 0.002, 24)],
)
def test_a_burst_under_another_is_heard_too(Sky, satellite, apart_hz, later_s, weak_db):
    frames = range(1, 9)
    under = satellite(frames, 111, weak_db, 12_345 + apart_hz, delay_s=0.004 + later_s)
    heard = Sky(satellite(frames, esn0_db=24) + under).receive()
    assert len(heard.observables) in (15, 16) and heard.honest


def test_spurs_impulses_and_bad_numbers_do_no_harm(sky):
    time_s, size = np.arange(len(sky.samples)) / sky.rate_hz, np.abs(sky.samples[-200:]).mean()
    samples = sky.samples + size * (20 + 10 * np.exp(2j * np.pi * 36_543.2 * time_s)).astype(np.complex64)
    samples[::20_011] = 30 * size
    samples[[30_000, 80_000]] = np.nan, np.inf
    heard = sky.receive(samples)
    assert len(heard.observables) >= 7 and heard.honest  # A spur is not removed where the samples end.


def test_interference_that_cannot_be_removed_is_named(sky):
    time_s, size = np.arange(len(sky.samples)) / sky.rate_hz, np.abs(sky.samples[-200:]).mean()
    heard = sky.receive(sky.samples + 5 * size * np.exp(2j * np.pi * (-50e3 + 200 * time_s) * time_s))
    assert len(heard.observables) == 8 and heard.honest
    assert "interference near 1626.20" in heard.status.notices[0]


def test_the_displays_get_a_status_a_spectrum_and_only_the_headers_symbols(sky):
    heard = sky.receive()
    (channel,) = heard.status.channels
    assert (channel.satellite, channel.state) == ("IR038", "locked")
    assert heard.status.counts["bursts"] >= heard.status.counts["observables"] == 8
    assert any(isinstance(each, Spectrum) for each in heard.messages)
    (symbols,) = next(each for each in heard.messages if isinstance(each, Constellations)).channels
    assert len(symbols.in_phase) == HEADER_SYMBOLS


def test_silence_is_explained(sky):
    assert "never change" in sky.receive(np.full(400_000, 3, np.complex64)).status.notices[0]
    noise = np.random.default_rng(0).normal(size=800_000).astype(np.float32).view(np.complex64)
    assert not (heard := sky.receive(noise)).observables and not heard.status.notices
    with pytest.raises(InputError, match="misses Iridium's ring alerts"):
        receiver_for(replace(sky.info, center_frequency_hz=1622e6))


def test_the_command_chooses_by_the_band(sky, orbnav, tmp_path):
    sky.samples.tofile(tmp_path / "sky.cf32")
    options = "--rate", "250e3", "--center", "1626.25e6", "--start-time", "2025-02-20T12:00:00"
    result = orbnav("receiver", tmp_path / "sky.cf32", *options, "--radio-name", "roof", "--out", tmp_path)
    assert "ring alerts" in result.stderr and "carrier" not in result.stderr
    assert "from IR038: observables 8" in result.stdout
    rows = list(map(json.loads, (tmp_path / "observables.jsonl").read_text().splitlines()))
    assert [row["frequency_hz"] for row in rows] == [1_626_270_833] * 8
    assert not (tmp_path / "packets.jsonl").read_text()
    assert json.loads((tmp_path / "receiver.json").read_text())["stream"]["radio"] == "roof"
