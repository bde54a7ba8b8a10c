import subprocess
import sys
from contextlib import closing

import pytest

from orbcore.errors import InputError
from orbcore.files.log_file import SEGMENT_VARIABLE, files_of
from orbcore.files.records import RecordWriter, read_records
from orbcore.files.run_folder import prepare_run_folder
from orbcore.files.solution_table import SolutionWriter, read_solutions
from orbcore.messages.navigation import Solution

FIXES = [
    Solution(time_ns=n * 10**9, lat_deg=1.0, lon_deg=2.0, height_m=3.0, sigma_enu_m=(1.0, 2.0, 3.0))
    for n in range(60)
]
FILLS_AND_CLEARS = """
import pathlib, resource, sys
from orbcore.files.records import RecordWriter
from orbcore.files.whole import write_whole
log, state = map(pathlib.Path, sys.argv[1:])
write_whole(state, "good")
writer = RecordWriter(log)
resource.setrlimit(resource.RLIMIT_FSIZE, (25, -1))
for number in range(100, 200):
    writer.write(number)
write_whole(state, "x" * 100)
resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
writer.write(7)
"""


@pytest.fixture
def live(monkeypatch):
    monkeypatch.setenv(SEGMENT_VARIABLE, "1000")


def write_records(path, fixes):
    with RecordWriter(path) as writer:
        for fix in fixes:
            writer.write(fix)


def test_only_a_live_run_rotates(tmp_path):
    write_records(tmp_path / "log.jsonl", FIXES)
    assert [path.name for path in tmp_path.iterdir()] == ["log.jsonl"]


def test_records_are_read_through_their_segments_wherever_the_writer_died(tmp_path, live):
    log = tmp_path / "log.jsonl"
    write_records(log, FIXES[:30])
    log.rename(tmp_path / f"log.{len(files_of(log)):06d}.jsonl")  # Killed halfway through a rotation.
    assert list(read_records(log, Solution)) == FIXES[:30]
    write_records(log, FIXES[30:])
    assert list(read_records(log, Solution)) == FIXES
    assert max(path.stat().st_size for path in files_of(log)) < 2000


def test_a_reader_keeps_up_with_rotation_and_pruning(tmp_path, live):
    log = tmp_path / "log.jsonl"
    write_records(log, FIXES[:30])
    reader = read_records(log, Solution)
    first = next(reader)
    write_records(log, FIXES[30:])
    pruned = list(read_records(files_of(log)[1], Solution))
    files_of(log)[1].unlink()
    assert [first, *reader] == [fix for fix in FIXES if fix not in pruned]


def test_every_segment_of_a_table_stands_alone(tmp_path, live):
    table = tmp_path / "solution.csv"
    with closing(SolutionWriter(table)) as writer:
        for fix in FIXES:
            writer.write(fix)
    assert list(read_solutions(table)) == FIXES
    oldest = files_of(table)[0]
    dropped = list(read_solutions(oldest))
    oldest.unlink()
    assert 0 < len(dropped) < 20
    assert list(read_solutions(table)) == FIXES[len(dropped) :]


def test_segments_count_as_an_earlier_run(tmp_path, live):
    write_records(tmp_path / "log.jsonl", FIXES)
    (tmp_path / "log.jsonl").unlink()
    with pytest.raises(InputError, match="earlier run"):
        prepare_run_folder(tmp_path, ["log.jsonl"])
    prepare_run_folder(tmp_path, ["log.jsonl"], overwrite=True)
    assert not list(tmp_path.iterdir())


def test_a_live_run_outlasts_a_full_disk_and_says_so_once(tmp_path, live):
    log, state = tmp_path / "log.jsonl", tmp_path / "state.json"
    argv = [sys.executable, "-B", "-c", FILLS_AND_CLEARS, log, state]
    result = subprocess.run(argv, capture_output=True, text=True, check=True)
    assert result.stderr.count("cannot write") == 1
    assert list(read_records(log, int)) == [100, 101, 102, 103, 104, 105, 7]
    assert state.read_text() == '"good"\n'
    assert sorted(tmp_path.iterdir()) == [log, state]
