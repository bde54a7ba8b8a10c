"""Opening recordings, and refusing what is not one."""

import json

import numpy as np
import pytest
import sigmf

from orbcore.errors import InputError
from receiver.orbcomm.pipeline import Receiver
from receiver.sources.recording import open_recording
from simulator.carriers import simple_carrier
from simulator.recording import encode, write_sigmf

FORMATS = ("cu8", "ci8", "ci16", "cf32")
RAW = {"sample_rate_hz": 31_250, "center_frequency_hz": 137_290_000}


@pytest.fixture(scope="module")
def scene(capture):
    return capture([simple_carrier(137_287_500)], 0.5)


def read(path, **given):
    with open_recording(path, **given) as source:
        Receiver(source.info)
        return source.info, np.concatenate(list(source.blocks()))


def edit(meta, change):
    document = json.loads(meta.read_text())
    change(document)
    meta.write_text(json.dumps(document))
    return meta


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("gain", [0.05, 1, 6])
def test_raw_samples_quiet_or_clipped_with_a_torn_end(tmp_path, scene, name, gain):
    path = tmp_path / f"pass.{name}"
    path.write_bytes(encode(scene.samples() * gain, name) + b"\0")
    info, samples = read(path, **RAW)
    assert not info.start_time_known and info.duration_s == 0.5
    assert (
        abs(np.corrcoef(samples, scene.samples())[0, 1]) > 0.9 and abs(samples.mean()) < 0.1 * samples.std()
    )


@pytest.mark.parametrize(("true", "said"), [(a, b) for a in FORMATS for b in FORMATS if a != b])
def test_a_wrong_sample_type_is_refused(tmp_path, scene, true, said):
    with pytest.raises(InputError, match=r"looks like .* --format"):
        read(write_sigmf(tmp_path / "pass", scene, true), sample_format=said)


@pytest.mark.parametrize("name", ["pass", "pass.sigmf-meta", "pass.sigmf-data", "packed.sigmf"])
def test_sigmf_by_any_of_its_names(tmp_path, scene, name):
    meta = write_sigmf(tmp_path / "pass", scene, "cf32", site_geodetic=(-33.9, 151.2, 40.0))
    sigmf.sigmffile.fromfile(str(meta)).archive(str(tmp_path / "packed.sigmf"))
    info, samples = read(tmp_path / name)
    assert np.array_equal(samples, scene.samples())
    assert (info.start_time_ns, info.site_geodetic) == (scene.start_time_ns, (-33.9, 151.2, 40.0))


def test_sigmf_header_trailer_and_big_endian(tmp_path, scene):
    def change(document):
        document["global"] |= {"core:datatype": "cf32_be", "core:trailing_bytes": 24}
        document["captures"][0]["core:header_bytes"] = 5
        document["captures"].append({"core:sample_start": 100, "core:global_index": 100})

    meta = edit(write_sigmf(tmp_path / "pass", scene), change)
    meta.with_suffix(".sigmf-data").write_bytes(
        b"x" * 5 + scene.samples().astype(">c8").tobytes() + b"y" * 24
    )
    assert np.array_equal(read(meta)[1], scene.samples())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d["global"].pop("core:sample_rate"), "give --rate"),
        (lambda d: d["global"].update({"core:sample_rate": 2.4}), "sample rate of 2.4 Hz"),
        (lambda d: d["global"].update({"core:sample_rate": -1}), "correct --rate"),
        (lambda d: d["global"].update({"core:datatype": "rf32_le"}), "give complex samples"),
        (lambda d: d["global"].update({"core:num_channels": 2}), "2 interleaved channels"),
        (lambda d: d["global"].update({"core:dataset": "gone.bin"}), "gone.bin does not exist"),
        (lambda d: d["captures"][0].update({"core:frequency": 433.9e6}), "check the centre frequency"),
        (lambda d: d["captures"][0].update({"core:datetime": "noon"}), "is not a time"),
        (lambda d: d["captures"].append({"core:sample_start": 9, "core:global_index": 3}), "goes back"),
        (lambda d: d.pop("global"), "not valid SigMF"),
    ],
)
def test_bad_metadata_is_named(tmp_path, scene, change, cause):
    with pytest.raises(InputError, match=cause):
        read(edit(write_sigmf(tmp_path / "pass", scene), change))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "does not exist"), (b"", "is empty"), (b"i,q\n1,2\n" * 99, "text"), (b"RIFF" + bytes(99), "WAV")],
)
def test_files_that_hold_no_samples(tmp_path, content, cause):
    path = tmp_path / "pass.cu8"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read(path, **RAW)
