import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
# Stands in for an interpreter, so that nothing is downloaded. It logs what it is asked to install.
FAKE_PYTHON = """#!/bin/sh
case "$2" in
venv) mkdir -p "$4/bin"; cp "$0" "$4/bin/python"; ln -sf /bin/echo "$4/bin/orbnav"
      ln -sf /bin/echo "$4/bin/pytest";;
pip) for last; do :; done; echo "installing $last"; test -z "$OFFLINE";;
esac
"""


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "a checkout"
    shutil.copytree(ROOT / "scripts", folder / "scripts")
    for name in ("pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, folder)
    (tmp_path / "python").write_text(FAKE_PYTHON)
    (tmp_path / "python").chmod(0o755)
    return folder


def run(checkout, script, *arguments, **variables):
    env = os.environ | {"ORBNAV_PYTHON": str(checkout.parent / "python")} | variables
    argv = [checkout / "scripts" / script, *arguments]
    return subprocess.run(argv, cwd="/", env=env, capture_output=True, text=True)


def test_packages_are_installed_only_when_something_changed(checkout):
    assert run(checkout, "run", OFFLINE="1").returncode == 1
    first = run(checkout, "run", "replay", "a b")
    assert (first.stdout, "installing .\n" in first.stderr) == ("replay a b\n", True)
    assert "installing .[dev]" in run(checkout, "test").stderr
    assert run(checkout, "run").stderr == ""
    (checkout / "constraints.txt").write_text("numpy==2.0.0\n")
    assert "installing" in run(checkout, "run").stderr
    assert "making .venv" in run(checkout.rename(checkout.with_name("moved")), "run").stderr


def test_without_a_recent_python_it_says_how_to_get_one(checkout):
    result = run(checkout, "run", ORBNAV_PYTHON="false")
    assert result.returncode == 1
    assert "no Python 3.11 or newer; install one" in result.stderr
