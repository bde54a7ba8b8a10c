from dataclasses import dataclass

import numpy as np
import pytest

from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.iridium.ring_alert import INTERVAL_FRAMES, Header
from orbcore.messages.receiver import Epoch, StreamInfo, next_epoch_ns
from orbcore.signals.iridium import RING_ALERT_HZ, satellite_name
from receiver.selection import receiver_for
from simulator.iridium.alerts import FRAME_S, Alert
from simulator.iridium.waveform import BurstTrain
from simulator.waveform import DEFAULT_START_TIME_NS, Capture
from simulator.world.seeds import Seed


def satellite(frames, air_id=38, esn0_db=15.0, doppler_hz=12_345.0, rate_hzps=-300.0, delay_s=0.004):
    """Ring alerts in these frames. Every third is short."""
    alerts = []
    for frame in frames:
        sent_s, beam = frame * FRAME_S, frame % INTERVAL_FRAMES + 1
        now_hz = doppler_hz + rate_hzps * sent_s
        alerts.append(
            Alert(
                header=Header(air_id, beam, (5_060e3, 4e3 * (frame % 99), -5_060e3), sub_band=frame % 30),
                frame=frame,
                short=len(alerts) % 3 == 2,
                arrival_s=sent_s + delay_s - (doppler_hz + now_hz) / 2 * sent_s / RING_ALERT_HZ,
                delay_rate=-now_hz / RING_ALERT_HZ,
                doppler_hz=now_hz,
                doppler_rate_hzps=rate_hzps,
                esn0_db=esn0_db,
            )
        )
    return alerts


@dataclass
class Sky:
    alerts: list
    rate_hz: float = 250e3
    center_hz: float = 1_626_250_000

    def __post_init__(self):
        self.alerts = sorted(self.alerts, key=lambda alert: alert.arrival_s)
        self.capture = Capture(
            [],
            sample_rate_hz=self.rate_hz,
            center_frequency_hz=self.center_hz,
            duration_s=self.alerts[-1].arrival_s + 0.02,
            interference=[BurstTrain(lambda: iter(self.alerts), Seed((1,)))],
        )
        self.samples = self.capture.samples()
        self.info = StreamInfo(
            source="test",
            start_time_ns=DEFAULT_START_TIME_NS,
            sample_rate_hz=self.rate_hz,
            center_frequency_hz=self.center_hz,
        )

    def receive(self, *blocks):
        return Reception(self, list(receiver_for(self.info).run(blocks or [self.samples])))


class Reception:
    """Every observable must be of a burst that was sent: `errors` and `sigmas` are (time, Doppler)."""

    def __init__(self, sky, messages):
        self.messages, self.status = messages, messages[-1]
        epochs = [each for each in messages if isinstance(each, Epoch)]
        assert set(np.diff([each.time_ns for each in epochs])) == {10**8}
        assert all(next_epoch_ns(each.time_ns) == e.time_ns for e in epochs for each in e.observables)
        self.observables = [each for epoch in epochs for each in epoch.observables]
        self.errors = np.array([self._errors(sky, each) for each in self.observables]).reshape(-1, 2)
        self.sigmas = np.array(
            [
                (each.pseudorange_sigma_m / SPEED_OF_LIGHT_MPS, each.doppler_sigma_hz)
                for each in self.observables
            ]
        )

    @staticmethod
    def _errors(sky, heard):
        time_s = (heard.time_ns - DEFAULT_START_TIME_NS) / 1e9
        sent = (each for each in sky.alerts if satellite_name(each.header.satellite_id) == heard.satellite)
        sent = min(sent, key=lambda each: abs(each.arrival_s - time_s))
        assert heard.satellite_position_m == sent.header.position_m
        assert abs(time_s - sent.arrival_s) < 1e-5
        return time_s - sent.arrival_s, heard.doppler_hz - sent.doppler_hz

    @property
    def honest(self):
        return bool((np.abs(self.errors) < 4.5 * self.sigmas).all())


@pytest.fixture(scope="session", name="satellite")
def satellite_fixture():
    return satellite


@pytest.fixture(scope="session", name="Sky")
def sky_fixture():
    return Sky
