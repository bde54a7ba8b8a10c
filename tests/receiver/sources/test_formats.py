"""Other programs' recordings, written as they write them or by independent libraries."""

import io
import json
import os
import struct
import tarfile
import time
import wave
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from hypothesis import given
from hypothesis import strategies as st

from orbcore.errors import InputError
from orbcore.timescale import parse_time_ns
from receiver.gaps import Gap
from receiver.sources.recording import open_recording
from simulator.carriers import simple_carrier
from simulator.recording import encode

RATE_HZ, CENTER_HZ, TIME = 48_000, 137_500_000, "2024-03-09T21:05:07"
SAMPLES = np.random.default_rng(0).normal(0, 0.15, 10_000).astype(np.float32).view(np.complex64)
SDRSHARP = "SDRSharp_20240309_210507Z_137500000Hz_IQ.wav"


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body + b"\0" * (len(body) % 2)


def fmt(code=1, bits=16, channels=2, extra=b""):
    align = channels * bits // 8
    return chunk(
        b"fmt ", struct.pack("<HHIIHH", code, channels, RATE_HZ, RATE_HZ * align, align, bits) + extra
    )


def auxi(hour=21, milli=250):
    return chunk(b"auxi", struct.pack("<8H16xI128x", 2024, 3, 6, 9, hour, 5, 7, milli, CENTER_HZ + 123))


def riff(*chunks, magic=b"RIFF"):
    return magic + bytes(4) + b"WAVE" + b"".join(chunks)


def wav(dtype, samples=SAMPLES):
    data = np.frombuffer(
        encode(samples, {"u1": "cu8", "<f4": "cf32"}.get(dtype, "ci16")), dtype.replace("i4", "i2")
    )
    scipy.io.wavfile.write(
        file := io.BytesIO(), RATE_HZ, (data.astype(dtype) << 16 if dtype == "<i4" else data).reshape(-1, 2)
    )
    return file.getvalue()


def wav_24_bits():
    with wave.open(file := io.BytesIO(), "wb") as writer:
        writer.setparams((2, 3, RATE_HZ, 0, "NONE", ""))
        writer.writeframes(
            (SAMPLES.view("<f4") * 2**23).astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
        )
    return file.getvalue()


def matlab(samples=SAMPLES, compressed=True, **more):
    variables = {"samples": samples, "timestamp": 1_710_018_307.0, "sats": ["orbcomm fm114"], "fs": RATE_HZ}
    variables |= {
        "tles": [["a", "b", "c"]],
        "fc": float(CENTER_HZ),
        "lat": 43.8,
        "lon": -99.2,
        "alt": 0,
        **more,
    }
    scipy.io.savemat(file := io.BytesIO(), variables, do_compression=compressed)
    return file.getvalue()


def sigmf_meta(*captures, **more):
    first = {"core:sample_start": 0, "core:frequency": CENTER_HZ, "core:datetime": TIME + "Z"}
    later = [{f"core:{key}": value for key, value in capture.items()} for capture in captures]
    description = {"core:datatype": "cf32_le", "core:sample_rate": RATE_HZ, **more}
    return json.dumps({"global": description, "captures": [first, *later]}).encode()


def sdriq(bits, stamp=1_710_018_307_000):
    header = struct.pack("<IQQII", RATE_HZ, CENTER_HZ, stamp, bits, 0)
    values = (SAMPLES.view("<f4") * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
    return header + struct.pack("<I", zlib.crc32(header)) + values.tobytes()


def archive(**members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as packed:
        for name, content in members.items():
            (member := tarfile.TarInfo(f"a/a.sigmf-{name}")).size = len(content)
            packed.addfile(member, io.BytesIO(content))
    return file.getvalue()


def read(folder, name, content, **given):
    (folder / name).write_bytes(content)
    with open_recording(folder / name, **given) as source:
        return source, list(source.blocks())


def assert_same(blocks, samples=SAMPLES):
    """But for the scale, and a converter's steps."""
    found = np.concatenate(blocks)
    assert len(found) == len(samples) and abs(found / found.std() - samples / samples.std()).max() < 0.05


@pytest.fixture
def berlin(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1")
        time.tzset()
        yield
    time.tzset()


PCM = encode(SAMPLES, "ci16")
SATDUMP = "2024-03-09_21-05-07_48000SPS_137500000Hz"
SDRPP = "baseband_137500000Hz_22-05-07_09-03-2024.wav"
CONSOLE = "09-Mar-2024 220507.000 137.500MHz.wav"
URH = {
    "USRP-20240309_220507-137_5MHz-48KSps.complex16s": "ci8",
    "RTL-SDR-20240309_220507-137_5MHz-48KSps-2MHz.complex16u": "cu8",
    "HackRF-20240309_220507-137_500MHz-0_048MSps-1_75MHz.complex": "cf32",
}
RECORDINGS = [
    ("gqrx_20240309_210507_137500000_48000_fc.raw", SAMPLES.tobytes() + b"cut"),
    ("Copy of gqrx_20240309_210507_137500000_48000_fc (1).raw", SAMPLES.tobytes()),
    *((SDRPP, wav(dtype)) for dtype in ("u1", "<i2", "<i4", "<f4")),
    (SDRSHARP, wav("<i2")),
    ("HDSDR_20240309_210507Z_137500kHz_RF.WAV", wav_24_bits()),
    (f"{SATDUMP}.wav", wav("<i2")),
    *(
        (f"{SATDUMP}.{suffix}", encode(SAMPLES, kind))
        for kind, suffixes in {
            "cf32": "cf32 f32",
            "ci16": "cs16 s16",
            "ci8": "cs8 s8",
            "cu8": "cu8 u8",
        }.items()
        for suffix in suffixes.split()
    ),
    ("pass_20240309T210507Z_137.5MHz_48ksps.cu8", encode(SAMPLES, "cu8")),
    ("1710018307p000.mat", matlab()),
    ("doubles.mat", matlab(SAMPLES.astype(complex)[:, None], compressed=False, notes={"a": 1})),
    ("a.sigmf", archive(meta=sigmf_meta(), data=SAMPLES.tobytes())),
    ("A.SIGMF", archive(META=sigmf_meta(), DATA=SAMPLES.tobytes())),
    ("rec.sdriq", sdriq(24)),
    ("OLD.SDRIQ", sdriq(16, stamp=1_710_018_307)),
    *(
        (f"{SATDUMP}.CS32", (SAMPLES.view("<f4") * 2**bits).astype("<i4").tobytes())
        for bits in (11, 15, 23, 28, 31)
    ),
    *((name, encode(SAMPLES, kind)) for name, kind in URH.items()),
    (CONSOLE, wav("<i2")),
    (SDRSHARP, riff(fmt(), chunk(b"data", PCM, 0)) + b"c"),  # After a crash.
    (SDRSHARP, riff(fmt(), chunk(b"data", PCM, 0xFFFFFFFF))),
    (SDRSHARP, riff(fmt(), chunk(b"data", PCM, 400))),  # The size as it was last updated.
    (SDRSHARP, riff(fmt(), chunk(b"data", PCM, 10**9))),  # Copied in part.
    (SDRSHARP, riff(chunk(b"JUNK", b"odd"), fmt(), chunk(b"data", PCM), chunk(b"LIST", b"INFO!"))),
    (SDRSHARP, riff(fmt(0xFFFE, extra=struct.pack("<HHIH14x", 22, 16, 3, 1)), chunk(b"data", PCM))),
    (SDRSHARP, riff(fmt(), chunk(b"auxi", '<?xml version="1.0"?>'.encode("utf-16-le")), chunk(b"data", PCM))),
]


@pytest.mark.parametrize(("name", "content"), RECORDINGS, ids=[name for name, _ in RECORDINGS])
def test_it_opens_with_no_flags(tmp_path, berlin, name, content):
    source, blocks = read(tmp_path, name, content)
    info = source.info
    assert (info.sample_rate_hz, info.center_frequency_hz) == (RATE_HZ, CENTER_HZ)
    assert (info.start_time_ns, info.duration_s) == (parse_time_ns(TIME), len(SAMPLES) / RATE_HZ)
    assert info.start_time_known == (name not in (SDRPP, CONSOLE, *URH)) == (not source.notices)
    assert_same(blocks)


def test_a_time_with_no_zone_is_named_and_a_flag_settles_it(tmp_path, berlin):
    source, _ = read(tmp_path, "pass.wav", riff(fmt(), chunk(b"data", PCM), auxi(hour=22)))
    assert not source.info.start_time_known and source.info.center_frequency_hz == CENTER_HZ + 123
    assert all(
        words in source.notices[0] for words in ("no time zone", "22:05:07.250000+01:00", "--start-time")
    )
    settled, _ = read(tmp_path, SDRPP, wav("<i2"), start_time="2024-03-09T22:05:07-05:00")
    assert settled.info.start_time_known and not settled.notices


def test_milliseconds_come_from_a_header_or_a_name(tmp_path):
    header, _ = read(tmp_path, SDRSHARP, riff(fmt(), auxi(hour=16), chunk(b"data", PCM)))
    name, _ = read(tmp_path, "2024-03-09_21-05-07-250_48000SPS_137500000Hz.cs16", PCM)
    for info in (header.info, name.info):
        assert info.start_time_known and info.start_time_ns == parse_time_ns(TIME + ".25")


def test_what_is_missing_is_asked_for_and_a_missing_time_is_guessed(tmp_path):
    with pytest.raises(InputError, match=r"give --format and --rate and --center \(rtl_sdr"):
        read(tmp_path, "usrp_samples.dat", PCM)
    with pytest.raises(InputError, match=r"give --center$"):
        read(tmp_path, "137500kHz_or_137600kHz.wav", wav("<i2"))
    os.utime(tmp_path / "usrp_samples.dat", (1.7e9, 1.7e9))
    given = {"sample_format": "ci16", "sample_rate_hz": 1000, "center_frequency_hz": CENTER_HZ}
    with open_recording(tmp_path / "usrp_samples.dat", **given) as source:
        assert (source.info.start_time_ns, source.info.start_time_known) == (1_699_999_995 * 10**9, False)
        assert "no start time" in source.notices[0]


@pytest.mark.parametrize("kind", ["wrapped", "rf64", "rf64 unwritten"])
def test_a_wav_over_4_gib(tmp_path, kind):
    size = (1 << 32) + len(PCM)
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, size * (kind == "rf64"), 0, 0))
    header = riff(sizes, fmt(), chunk(b"data", b"", 0xFFFFFFFF), magic=b"RF64")
    with (tmp_path / SDRSHARP).open("wb") as file:
        file.write(riff(fmt(), chunk(b"data", b"", len(PCM))) if kind == "wrapped" else header)
        file.seek(size - file.write(PCM), os.SEEK_CUR)  # The rest is a hole, which takes no room.
        file.write(auxi() if kind != "rf64 unwritten" else b"\0")
    with open_recording(tmp_path / SDRSHARP) as source:
        assert source.info.duration_s == size // 4 / RATE_HZ
        assert source.info.center_frequency_hz == CENTER_HZ + 123 * (kind != "rf64 unwritten")
        assert_same([next(source.blocks())[: len(SAMPLES)]])
    (tmp_path / SDRSHARP).unlink()


def test_a_long_matlab_file_streams_with_its_site(tmp_path):
    samples = np.tile(SAMPLES, 30)[:-1]
    source, blocks = read(tmp_path, "a.mat", matlab(samples))
    assert len(blocks) > 2 and np.array_equal(np.concatenate(blocks), samples)
    assert source.info.site_geodetic == (43.8, -99.2, 0)


def test_sigmf_gaps_headers_and_retunings(tmp_path):
    parts = SAMPLES.reshape(5, 1000)
    (tmp_path / "a.sigmf-data").write_bytes(parts[0].tobytes() + b"header!" + parts[1:].tobytes())
    meta = sigmf_meta(
        {"sample_start": 1000, "global_index": 1500, "header_bytes": 7},
        {"sample_start": 2000, "frequency": 100e6},
        {"sample_start": 3000, "frequency": CENTER_HZ},
        {"sample_start": 4000, "datetime": TIME + ".5Z"},
        {"sample_start": 9000, "global_index": 10**6},  # The writer was killed before these samples.
    )
    source, blocks = read(tmp_path, "a.sigmf-meta", meta)
    shape = [block if isinstance(block, Gap) else len(block) for block in blocks]
    assert shape == [1000, Gap(500), 1000, Gap(1000), 1000, Gap(19_500), Gap(None), 1000]
    assert np.array_equal([block for block in blocks if not isinstance(block, Gap)], parts[[0, 1, 3, 4]])
    assert source.info.duration_s == 25_000 / RATE_HZ and "retuned" in source.notices[0]


def with_captures(folder, *captures, **more):
    (folder / "A.SIGMF-DATA").write_bytes(np.tile(SAMPLES, 10)[:RATE_HZ].tobytes())
    meta = sigmf_meta(*captures, **more).replace(b"core:sdrangel", b"sdrangel")
    source, blocks = read(folder, "A.SIGMF-META", meta)
    return source, [block if isinstance(block, Gap) else len(block) for block in blocks]


def test_stamps_that_jitter_are_no_gap_but_a_lasting_delay_is(tmp_path):
    def stamped(*times):
        return [
            {"sample_start": 12_000 * n, "datetime": f"{TIME[:-2]}{each}Z"} for n, each in enumerate(times, 1)
        ]

    source, shape = with_captures(tmp_path, *stamped("07.254", "07.9", "07.74"))
    assert shape == [12_000] * 4 and "up to 400 ms" in source.notices[0]
    _, shape = with_captures(tmp_path, *stamped("07.254", "07.9", "08.15"))
    assert shape == [12_000, 12_000, Gap(19_200), Gap(None), 12_000, 12_000]


def test_a_capture_at_another_rate_takes_its_own_time_and_is_named(tmp_path):
    rates = {12_000: 2 * RATE_HZ, 36_000: RATE_HZ}
    source, shape = with_captures(
        tmp_path, *({"sample_start": start, "sdrangel:sample_rate": rate} for start, rate in rates.items())
    )
    assert shape == [12_000, Gap(12_000), Gap(None), 12_000] and "rate to 96,000 Hz" in source.notices[0]


def test_a_site_with_no_height_is_not_put_at_zero(tmp_path):
    source, _ = with_captures(tmp_path, **{"core:geolocation": {"coordinates": [8.5, 47.4]}})
    assert source.info.site_geodetic is None and "no height" in source.notices[0]


def test_sdr_consoles_header_has_the_exact_frequency(tmp_path):
    xml = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="137500123"/></SDR-XML-Root>'
    source, _ = read(
        tmp_path, CONSOLE, riff(fmt(), chunk(b"auxi", xml.encode("utf-16-le")), chunk(b"data", PCM))
    )
    assert source.info.center_frequency_hz == 137_500_123


@pytest.mark.parametrize("count", [700, 3000])
def test_nan_at_the_start_is_silence_and_is_counted(tmp_path, count):
    samples = SAMPLES.copy()
    samples[:count] = complex(np.nan, np.nan)
    source, blocks = read(tmp_path, f"{SATDUMP}.cf32", samples.tobytes())
    assert_same(blocks, np.nan_to_num(samples))
    assert f"{count:,} samples that are not numbers" in source.notices[0]


@pytest.mark.parametrize(("kind", "full_scale"), [("cu8", 1), ("ci16", 1), ("ci16", 1 / 16), ("cf32", 1)])
def test_clipping_gets_a_note(tmp_path, kind, full_scale):
    clipped = full_scale * np.clip(5 * SAMPLES.view("<f4"), -1, 1).view(np.complex64)
    source, _ = read(tmp_path, f"{SATDUMP}.{kind}", encode(clipped, kind))
    assert "is clipped in 1" in source.notices[0]


def test_a_name_that_is_not_utf_8_can_be_logged(tmp_path):
    source, _ = read(tmp_path, os.fsdecode(b"Troms\xf8.sdriq"), sdriq(16))
    assert source.info.source.encode().endswith(b"Troms?.sdriq")


REFUSED = [
    ("cut.sdriq", b"x" + sdriq(16)[1:], "give --format and --rate"),
    (f"{SATDUMP}.cs32", PCM, "looks like ci16"),
    ("audio.wav", riff(fmt(channels=1), chunk(b"data", PCM)), "not two channels"),
    ("a.wav", riff(fmt(code=0x55), chunk(b"data", PCM)), "save it as PCM"),
    ("a.wav", riff(*[chunk(b"JUNK", b"")] * 5000, fmt(), chunk(b"data", PCM)), "first 1000 chunks"),
    (SDRSHARP, riff(fmt(), chunk(b"data", b"")), "is empty"),
    ("a.mat", matlab()[:9000], "damaged MATLAB"),
    ("a.mat", matlab(SAMPLES.real), "no complex vector"),
    ("a.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "-v7"),
    (f"{SATDUMP}.ziq", b"ZIQ_" + PCM, "ZIQ"),
    ("a.sigmf-meta", b'{"x": ' + b"[" * 10**6, "nested"),
    ("a.sigmf-meta", b" " * (1 << 26) + sigmf_meta(), "over 64 MiB"),
    ("a.sigmf-meta", sigmf_meta(*[{}] * 100_000), "length <= 100000"),
    (
        "a.sigmf",
        archive(meta=sigmf_meta({"sample_start": 9, "global_index": 10**12}), data=PCM),
        "a day of gaps",
    ),
]


@pytest.mark.parametrize(("name", "content", "cause"), REFUSED, ids=[each[2] for each in REFUSED])
def test_it_is_refused_with_the_cause(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, name, content)


SHORT = SAMPLES[:200]
WHOLE = {
    "a.wav": riff(fmt(), auxi(), chunk(b"data", PCM[:800])),
    "b.wav": riff(chunk(b"ds64", bytes(28)), fmt(3, 32), auxi(), chunk(b"data", SHORT.tobytes(), 2**32 - 1)),
    "a.mat": matlab(SHORT),
    "b.mat": matlab(SHORT[:8], compressed=False),
    "a.sigmf": archive(meta=sigmf_meta({"sample_start": 50, "global_index": 70}), data=SHORT.tobytes()),
}


def opens_or_is_refused_in_one_line(folder, name, content):
    try:
        source, blocks = read(folder, name, content)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        lengths = (each.lost_samples or 0 if isinstance(each, Gap) else len(each) for each in blocks)
        assert sum(lengths) == round(source.info.duration_s * source.info.sample_rate_hz)


@pytest.mark.parametrize("name", WHOLE)
@given(
    st.dictionaries(st.integers(0, 800), st.integers(0, 255), max_size=6), st.none() | st.integers(0, 3000)
)
def test_damaged_files(tmp_path_factory, name, changes, length):
    content = bytearray(WHOLE[name])
    for place, byte in changes.items():
        content[place % len(content)] = byte
    opens_or_is_refused_in_one_line(tmp_path_factory.getbasetemp(), name, content[:length])


VALUES = st.none() | st.integers(-9, 300) | st.integers() | st.floats() | st.text(max_size=9)
GLOBALS = st.sampled_from(["core:sample_rate", "core:offset", "core:trailing_bytes", "core:dataset"])
CAPTURES = st.sampled_from(["sample_start", "global_index", "header_bytes", "frequency", "datetime"])


@given(
    st.dictionaries(GLOBALS, VALUES, max_size=1),
    st.lists(st.dictionaries(CAPTURES, VALUES, max_size=2), max_size=3),
)
def test_wild_sigmf_metadata(tmp_path_factory, description, captures):
    folder = tmp_path_factory.getbasetemp()
    (folder / "wild.sigmf-data").write_bytes(SHORT.tobytes())
    opens_or_is_refused_in_one_line(folder, "wild.sigmf-meta", sigmf_meta(*captures, **description))


def test_the_command_names_the_doubt_and_decodes(tmp_path, orbnav, capture):
    scene = capture([simple_carrier(137_510_000)], 2, rate_hz=RATE_HZ, center_hz=CENTER_HZ)
    (tmp_path / SDRPP).write_bytes(wav("<i2", scene.samples()))
    result = orbnav("receiver", tmp_path / SDRPP, "--out", tmp_path)
    assert "FM114" in result.stdout and result.stderr.count("no time zone") == 1
    assert "no time zone" in (tmp_path / "receiver.json").read_text()
