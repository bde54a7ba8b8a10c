import subprocess
import sys

import msgspec
import pytest

from orbcore.errors import InputError
from orbcore.files.records import RecordWriter, read_records
from orbcore.files.run_folder import prepare_run_folder


class Row(msgspec.Struct):
    time_ns: int
    name: str = "Tromsø"


ROWS = [Row(1_700_000_000_123_456_789 + step) for step in range(3)]


@pytest.fixture
def log(tmp_path):
    with RecordWriter(tmp_path / "log.jsonl") as writer:
        writer.write_all(ROWS)
    return writer.path


def test_a_log_cut_at_any_byte_gives_its_whole_records(log):
    content = log.read_bytes()
    for size in range(len(content) + 1):
        log.write_bytes(content[:size])
        assert list(read_records(log, Row)) == ROWS[: content[:size].count(b"}")]


def test_appending_drops_a_torn_line_and_is_visible_at_once(log):
    log.write_bytes(log.read_bytes()[:-9])
    with RecordWriter(log) as writer:
        writer.write(Row(5))
        assert list(read_records(log, Row)) == [*ROWS[:2], Row(5)]


def test_a_full_disk_leaves_whole_records_and_names_the_file(log):
    program = (
        "import pathlib, resource, sys; from orbcore.files.records import RecordWriter;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000));"
        "RecordWriter(pathlib.Path(sys.argv[1])).write_all([{'time_ns': 1}] * 100)"
    )
    result = subprocess.run([sys.executable, "-B", "-c", program, log], capture_output=True, text=True)
    assert f"File too large: '{log}'" in result.stderr
    assert log.read_bytes().endswith(b'{"time_ns":1}\n')


def test_damage_before_the_end_names_the_line(log):
    log.write_bytes(log.read_bytes().replace(b"790", b"7x0"))
    with pytest.raises(InputError, match="line 2"):
        list(read_records(log, Row))


def test_an_earlier_run_is_replaced_only_when_asked(log):
    prepare_run_folder(log.parent, ["other.csv"])
    with pytest.raises(InputError, match="--overwrite"):
        prepare_run_folder(log.parent, ["other.csv", log.name])
    with pytest.raises(InputError, match="not a folder"):
        prepare_run_folder(log, [], overwrite=True)
    prepare_run_folder(log.parent, ["other.csv"], overwrite=True)
    assert log.exists()
    prepare_run_folder(log.parent, [log.name], overwrite=True)
    assert not log.exists()
