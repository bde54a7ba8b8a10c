import pytest

from orbcore.errors import InputError
from orbnav.replaying.attempt import Attempt

NAMES = ["a.csv", "b.csv"]
EARLIER = {"a.csv": "old", "b.csv": "old", "notes.txt": "old"}


def contents(folder):
    return {str(path.relative_to(folder)): path.read_text() for path in folder.rglob("*.*")}


@pytest.fixture
def used(tmp_path):
    for name, text in EARLIER.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_an_earlier_run_is_refused_untouched(used):
    with pytest.raises(InputError, match="--overwrite"):
        Attempt(used, NAMES, overwrite=False)
    assert contents(used) == EARLIER


def test_commit_replaces_the_whole_earlier_run(used):
    attempt = Attempt(used, NAMES, overwrite=True)
    (used / "a.csv").write_text("new")
    attempt.commit()
    assert contents(used) == {"a.csv": "new", "notes.txt": "old"}


@pytest.mark.parametrize("keep", [False, True])
def test_rolling_back_restores_the_earlier_run(used, keep):
    attempt = Attempt(used, NAMES, overwrite=True)
    (used / "a.csv").write_text("new")
    assert attempt.roll_back(keep) == (used / "failed-1" if keep else None)
    assert contents(used) == EARLIER | ({"failed-1/a.csv": "new"} if keep else {})


def test_rolling_back_removes_the_folders_that_it_made(tmp_path):
    Attempt(tmp_path / "runs" / "first", NAMES, overwrite=False).roll_back(keep=False)
    assert list(tmp_path.iterdir()) == []
