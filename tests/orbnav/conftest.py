from pathlib import Path

import pytest

from tests.radios_support import network, player, step_clock  # noqa: F401


@pytest.fixture
def is_running():
    """Whether a process is alive. An orphan that has ended may stay a zombie in a container."""
    if not Path("/proc/self/stat").exists():
        pytest.skip("processes are inspected through /proc")

    def check(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
        except OSError:
            return False

    return check
