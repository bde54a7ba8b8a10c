import tempfile
from pathlib import Path

import pytest

from tests.bridge.rig import Rig


@pytest.fixture
def rig():
    # A socket's path holds about 100 bytes, which is too few for pytest's own folders.
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        yield rig
