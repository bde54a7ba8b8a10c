import importlib
import subprocess
import sys
from pathlib import Path

import pytest

from orbcore.aliases import ALIASES, current_module
from tests.released.surface import resolve

NAMES = Path(__file__).parent / "258c8da" / "names.txt"


def test_an_old_name_gives_the_very_same_object():
    assert [old for old, new in ALIASES.items() if resolve(old) is not resolve(new)] == []


def test_every_row_is_of_a_released_name():
    released = [line.split()[0] for line in NAMES.read_text().splitlines()]
    prefixes = {name.rsplit(".", depth)[0] for name in released for depth in range(3)}
    assert not ALIASES.keys() - prefixes


def test_no_moved_module_has_left_a_shim_file():
    root = Path(__file__).parents[2]
    moved = [root / old.replace(".", "/") for old in ALIASES if ":" not in old]
    assert [path for path in moved if path.with_suffix(".py").exists() or any(path.glob("*.py"))] == []


def test_a_package_takes_its_modules_along():
    assert current_module("receiver.tracking.loops") == "receiver.orbcomm.tracking.loops"
    assert current_module("receiver.tracking_not") == "receiver.tracking_not"


def test_names_that_never_were_are_still_refused():
    with pytest.raises(ImportError):
        importlib.import_module("receiver.tracking.nothing")
    assert not hasattr(importlib.import_module("bridge.screen"), "Nothing")


def test_every_form_of_import_works_first_thing_in_a_new_interpreter():
    program = """
from bridge.screen import Screen
import bridge.commentary
from bridge import screen, freshness
from navfilter.kalman.tape import Tape
import pickle

assert screen is freshness and Screen is freshness.FreshnessCheck
assert bridge.commentary.Commentary.__name__ == "StatusLog"
assert pickle.loads(b"cnavfilter.kalman.tape\\nTape\\n.") is Tape
"""
    subprocess.run([sys.executable, "-c", program], check=True)
