from dataclasses import dataclass

import numpy as np
import pytest

from orbcore.messages.receiver import Epoch, Packets, StreamInfo
from orbcore.timescale import NS_PER_S
from receiver.orbcomm.pipeline import Receiver
from receiver.settings import Settings
from simulator.waveform import Capture


@dataclass
class Heard:
    """The messages of a run, with its observables as columns."""

    messages: list

    @property
    def epochs(self):
        return [each for each in self.messages if isinstance(each, Epoch)]

    @property
    def observables(self):
        return [each for epoch in self.epochs for each in epoch.observables]

    @property
    def packets(self):
        return [each for batch in self.messages if isinstance(batch, Packets) for each in batch.packets]

    def __getitem__(self, field):
        if field == "time_s":
            return (self["time_ns"] - self.messages[0].start_time_ns) / NS_PER_S
        return np.array([getattr(each, field) for each in self.observables])


@pytest.fixture(scope="session")
def capture():
    def make(carriers, seconds, rate_hz=31_250, center_hz=137_290_000, **options):
        return Capture(
            carriers, sample_rate_hz=rate_hz, center_frequency_hz=center_hz, duration_s=seconds, **options
        )

    return make


@pytest.fixture(scope="session")
def receive():
    """Run the receiver on a capture, or on other blocks said to be from it."""

    def run(capture, blocks=None, worker=None, **settings):
        info = StreamInfo(
            source="test",
            start_time_ns=capture.start_time_ns,
            sample_rate_hz=capture.sample_rate_hz,
            center_frequency_hz=capture.center_frequency_hz,
        )
        blocks = capture.blocks() if blocks is None else blocks
        return Heard(list(Receiver(info, Settings(**settings), worker).run(blocks)))

    return run
