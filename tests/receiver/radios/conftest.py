import json
from dataclasses import dataclass

import numpy as np
import pytest

from receiver.gaps import Gap
from receiver.sources.recording import open_recording
from simulator.carriers import simple_carrier
from tests.radios_support import dongles, network, player, step_clock  # noqa: F401


@dataclass
class Logs:
    """What `orbnav receiver` left in a folder."""

    header: dict
    observables: list
    packets: list

    @property
    def counts(self):
        return self.header["summary"]["counts"]

    def elapsed_s(self, rows):
        return np.array([row["time_ns"] - self.header["stream"]["start_time_ns"] for row in rows]) / 1e9


@pytest.fixture(scope="session")
def logs():
    def read(folder):
        lines = [(folder / f"{name}.jsonl").read_text().splitlines() for name in ("observables", "packets")]
        header = json.loads((folder / "receiver.json").read_text())
        return Logs(header, *(list(map(json.loads, each)) for each in lines))

    return read


@pytest.fixture(scope="session")
def scene(capture):
    carrier = simple_carrier(137_287_500, doppler_hz=-800)
    return capture([carrier], 9, start_time_ns=1_700_000_000_250_000_000)


@pytest.fixture(scope="session")
def tuning(scene):
    return "--rate", scene.sample_rate_hz, "--center", scene.center_frequency_hz


@pytest.fixture(scope="session")
def ramp():
    """Samples that say where in the stream they belong."""
    return (np.arange(1 << 21) / (1 << 22)).astype(np.complex64)


@pytest.fixture(scope="session")
def misplacement():
    """For a recording of the ramp: its info, its gaps, and how many samples late each block is placed."""

    def read(path):
        position, gaps, errors = 0, [], []
        with open_recording(path) as source:
            for block in source.blocks():
                if isinstance(block, Gap):
                    gaps.append(block.lost_samples)
                    position += block.lost_samples or 0
                else:
                    errors += np.unique(position + np.arange(len(block)) - block.real * (1 << 22)).tolist()
                    position += len(block)
        return source.info, gaps, sorted(set(errors))

    return read
