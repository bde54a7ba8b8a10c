import subprocess
import time
from pathlib import Path

import pytest
from hypothesis import settings

from orbnav.supervisor import orbnav_argv

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

PATIENCE_S = 300  # Only a hang should reach it, even on a loaded machine with kernels to compile.


@pytest.fixture(scope="session")
def shared_data():
    """The folder of other people's recordings and data sets, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data sets are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def orbnav():
    """Run the real command: `orbnav("receiver", path, "--out", folder)` gives a CompletedProcess.

    The exit status must be `status`, unless that is None. Other keywords go to subprocess.run.
    """

    def run(*arguments, status=0, **options):
        result = subprocess.run(orbnav_argv(*arguments), capture_output=True, timeout=PATIENCE_S, **options)
        result.stdout, result.stderr = result.stdout.decode(), result.stderr.decode()
        assert status in (None, result.returncode), f"exit status {result.returncode}: {result.stderr}"
        return result

    return run


@pytest.fixture(scope="session")
def wait_until():
    """Wait for a function to return something true, and give that."""

    def wait(condition):
        deadline = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            assert time.monotonic() < deadline, "the condition never came true"
            time.sleep(0.01)
        return result

    return wait
