import gzip
import lzma

import numpy as np
import pytest

from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.errors import InputError
from orbcore.iridium.raw_log import is_raw_log, read_raw_log
from orbcore.iridium.ring_alert import BIT_ORDER, Header
from orbcore.iridium.waveform import UNIQUE_WORD_BITS
from orbcore.messages.receiver import Epoch, StreamInfo, next_epoch_ns
from orbcore.signals.iridium import RING_ALERT_HZ

START_S = 1_740_053_316
HEADER = Header(38, 18, (3_788e3, 316e3, 6_056e3))


def line(ms, doppler_hz, bits, start_s=START_S):
    return (
        f"RAW: i-{start_s}-t1 {ms:012.4f} {RING_ALERT_HZ + doppler_hz:010.0f} N:20.53-104.41 I:00000001380 "
        f" 70% 0.00197  48 {UNIQUE_WORD_BITS}{''.join(map(str, bits))}\n"
    )


def one_pass(count=300, time_sigma_s=1.5e-6, doppler_sigma_hz=15.0, start_s=START_S):
    """A satellite that flies straight by, 900 km away, heard through a tuner that is 200 Hz off."""
    rng = np.random.default_rng(3)
    sent_s = 0.09 * np.cumsum(rng.integers(1, 30, count))
    along_m = 7000 * (sent_s - sent_s.mean())
    range_m = np.hypot(900e3, along_m)
    times_s = sent_s + range_m / SPEED_OF_LIGHT_MPS + rng.normal(0, time_sigma_s, count)
    dopplers_hz = rng.normal(200, doppler_sigma_hz, count)
    dopplers_hz -= RING_ALERT_HZ * 7000 * along_m / range_m / SPEED_OF_LIGHT_MPS
    return [line(1e3 * t, hz, HEADER.encode(), start_s) for t, hz in zip(times_s, dopplers_hz, strict=True)]


@pytest.fixture
def read(tmp_path):
    def read(content):
        path, read.notices = tmp_path / "output.bits", []
        path.write_bytes(content if isinstance(content, bytes) else "".join(content).encode())
        assert is_raw_log(path)
        read.messages = list(read_raw_log(path, read.notices.append))
        epochs = [each for each in read.messages if isinstance(each, Epoch)]
        assert all(np.diff([each.time_ns for each in epochs]) > 0)
        assert all(next_epoch_ns(each.time_ns) == e.time_ns for e in epochs for each in e.observables)
        return [each for epoch in epochs for each in epoch.observables]

    return read


def test_the_real_log(shared_data, read):
    bursts = read((shared_data / "iridium" / "ring-alerts.bits").read_bytes())
    assert len(bursts) == 14 and not read.notices
    assert {each.satellite for each in bursts} == {"IR038", "IR111"}
    assert (bursts[0].time_ns, bursts[0].doppler_hz) == (START_S * 10**9 + 1_435_473_700, 29_095)
    assert bursts[2].beam_center_m == (4_500e3, 656e3, 4_456e3)
    assert 1e-6 < bursts[0].pseudorange_sigma_m / SPEED_OF_LIGHT_MPS < 4e-6
    assert 5 < bursts[0].doppler_sigma_hz < 40


@pytest.mark.parametrize(("time_sigma_s", "doppler_sigma_hz"), [(1.5e-6, 15.0), (145e-6, 60.0)])
def test_the_sigmas_are_the_logs_own_scatter(read, time_sigma_s, doppler_sigma_hz):
    bursts = read(one_pass(300, time_sigma_s, doppler_sigma_hz))
    assert len(bursts) == 300
    for each in bursts:
        assert 0.85 < each.pseudorange_sigma_m / SPEED_OF_LIGHT_MPS / time_sigma_s < 1.35
        assert 0.85 < each.doppler_sigma_hz / doppler_sigma_hz < 1.35


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lzma.compress,
        lambda data: data.decode().replace("\n", "\r\n").encode("utf-16"),
        lambda data: b"1740053316 | i: 12/s | o: 9/s\n" + data,
        lambda data: b"".join(2 * data.splitlines(keepends=True)[::-1]),
    ],
)
def test_packed_chatty_repeated_and_disordered_logs_read_the_same(read, pack):
    lines = one_pass(40)
    assert read(pack("".join(lines).encode())) == read(lines)


def test_damage_is_left_out_and_said(read):
    lines = one_pass(40)
    lines[5] = lines[5][:30] + "\x00" * 40_000 + "\n"
    lines[9] = lines[9].replace("-t1 00", "-t1 90")
    lines[12] = lines[12][:-97] + "".join(map(str, Header(39, 18, HEADER.position_m).encode())) + "\n"
    assert {each.satellite for each in read(lines)} == {"IR038"}
    assert "damaged lines left out: 1, from line 6" in read.notices[0]
    assert "no other bore them out: 2" in read.notices[1]
    assert 100 < len(read(gzip.compress("".join(one_pass()).encode())[:-1000])) < 300
    assert "cut short" in read.notices[0]


def test_a_position_from_a_doubtful_word_is_withheld(read):
    bits = HEADER.encode()
    bits[BIT_ORDER[1, :2]] ^= 1
    doubtful, clean = read([line(100, 0, bits), line(190, 0, HEADER.encode())])
    assert (doubtful.satellite_position_m, clean.satellite_position_m) == (None, HEADER.position_m)


def test_each_run_is_a_stream_and_one_from_the_past_is_said(read):
    runs = [one_pass(20, start_s=START_S + offset_s) for offset_s in (0, 10**7, 1000)]
    assert len(read(runs[0] + runs[1] + runs[2])) == 40
    assert sum(isinstance(each, StreamInfo) for each in read.messages) == 2
    assert "time went back: 20" in read.notices[0]


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        ([line(1, -5e6, HEADER.encode())], "no burst near"),
        ([line(1, 0, [0] * 96)], "I and Q"),
        (one_pass(5, start_s=0), "when it began"),
        (one_pass(1), "too few"),
    ],
)
def test_a_log_with_nothing_to_use_says_why(read, lines, reason):
    with pytest.raises(InputError, match=reason):
        read(lines)


def test_other_files_are_not_taken_for_logs(tmp_path):
    for content in (b"", b"time,satellite,doppler_hz\n", b"\x1f\x8b broken", bytes(range(256))):
        (tmp_path / "file").write_bytes(content)
        assert not is_raw_log(tmp_path / "file")
    assert not is_raw_log(tmp_path)
