import json
import re

import numpy as np
import pytest

from orbcore.files.receiver_log import ReceiverLogWriter, read_receiver_log
from orbcore.iridium import waveform
from orbcore.iridium.ring_alert import BIT_ORDER, HEADER_BITS, Header, decode_header, encode_burst
from orbcore.messages.receiver import Epoch, StreamInfo

HEADER = Header(38, 18, (3_788e3, -316e3, -6_056e3), slot=1, sub_band=30)


@pytest.fixture(scope="module")
def real_bits(shared_data):
    lines = (shared_data / "iridium" / "ring-alerts.bits").read_text().splitlines()
    return [waveform.bits_of(line.split()[-1].removeprefix(waveform.UNIQUE_WORD_BITS)) for line in lines]


def test_the_real_ring_alerts_read_as_iridium_toolkit_reads_them(shared_data, real_bits):
    lines = (shared_data / "iridium" / "ring-alerts-parsed.txt").read_text().splitlines()
    fields = r"sat:(\d+) beam:(\d+) xyz=\((.+?),(.+?),(.+?)\).*RAI:(\d+) \?(\d)(\d) bc_sb:(\d+)"
    assert len(lines) == 14
    for bits, line in zip(real_bits, lines, strict=True):
        satellite, beam, x, y, z, *rest = map(int, re.search(fields, line).groups())
        header = decode_header(bits).header
        assert header == Header(satellite, beam, (4e3 * x, 4e3 * y, 4e3 * z), *rest)
        assert header.in_orbit == ("alt=0" not in line)


def test_the_encoder_rebuilds_a_whole_real_burst(real_bits):
    bits = real_bits[2]
    assert np.array_equal(encode_burst(decode_header(bits).header, np.random.default_rng(0)), bits)


@pytest.mark.parametrize(("pages", "short", "symbols"), [(0, True, 84), (2, True, 148), (12, False, 432)])
def test_the_length_of_a_burst(pages, short, symbols):
    bits = encode_burst(HEADER, np.random.default_rng(0), pages, short)
    assert len(bits) == 2 * symbols
    assert decode_header(bits) == (HEADER, (0, 0, 0))


def test_two_errors_in_each_word_are_corrected_and_three_are_refused():
    rng = np.random.default_rng(1)
    for _ in range(100):
        bits, places = HEADER.encode(), rng.permuted(BIT_ORDER, axis=1)
        bits[places[:, :2]] ^= 1
        assert decode_header(bits) == (HEADER, (2, 2, 2))
        bits[places[rng.integers(3), 2]] ^= 1
        assert decode_header(bits) is None


def test_noise_and_a_plain_tone_are_no_header():
    noise = np.random.default_rng(2).integers(0, 2, (5000, HEADER_BITS), np.uint8)
    assert not any(decode_header(bits) for bits in [*noise, np.zeros(HEADER_BITS, np.uint8)])


def test_the_symbols_carry_the_bits_as_steps():
    symbols = waveform.burst_symbols(HEADER.encode())[waveform.TONE_SYMBOLS - 1 :]
    steps = np.round(np.angle(symbols[1:] / symbols[:-1]) / (np.pi / 2)).astype(int)
    expected = [*waveform.bits_of(waveform.UNIQUE_WORD_BITS), *HEADER.encode()]
    assert waveform.bits_of_steps(steps).tolist() == expected


def test_the_pulse_has_its_stated_spectrum():
    time, cycles = np.arange(-400, 401) / 4, np.linspace(0, 1, 21)
    transform = np.cos(2 * np.pi * np.outer(cycles, time)) @ waveform.pulse(time) / 4
    assert transform == pytest.approx(waveform.pulse_spectrum(cycles * waveform.SYMBOL_RATE_HZ), abs=0.01)


def test_a_receiver_log_gives_bursts_back_in_their_epochs(tmp_path):
    def epoch(tenths, *times_ms):
        sigmas = {"doppler_sigma_hz": 3.0, "pseudorange_sigma_m": 90.0, "cn0_dbhz": 55.0}
        bursts = (HEADER.observable(time_ns=ms * 10**6, doppler_hz=1.0, **sigmas) for ms in times_ms)
        return Epoch(time_ns=tenths * 10**8, observables=tuple(bursts), radio="roof")

    info = StreamInfo(
        source="", start_time_ns=0, sample_rate_hz=1e6, center_frequency_hz=1626e6, radio="roof"
    )
    messages = [info, epoch(0), epoch(1, 3, 7, 100), epoch(2), epoch(3, 201), epoch(4)]
    with ReceiverLogWriter(tmp_path) as log:
        for message in messages:
            log.write(message)
    assert list(read_receiver_log(tmp_path)) == messages
    row = json.loads((tmp_path / "observables.jsonl").read_text().splitlines()[0])
    assert row["phase_cycles"] is None
    assert row.keys() & {"s4", "satellite_position_m", "beam_center_m"} == {"satellite_position_m"}
