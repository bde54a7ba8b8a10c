"""Other people's recordings of real satellites."""

import numpy as np
import pytest

from orbcore.messages.receiver import Epoch, Packets
from orbcore.orbcomm.packets import EphemerisPacket, decode
from orbcore.timescale import NS_PER_S, parse_time_ns
from receiver.orbcomm.framing.frames import Framer
from receiver.orbcomm.pipeline import Receiver
from receiver.settings import Cn0Estimator, Loop, Settings
from receiver.sources.recording import open_recording


@pytest.mark.parametrize("settings", [Settings(), Settings(Loop.QPSK, cn0_estimator=Cn0Estimator.SVR)])
def test_fm114_off_air(shared_data, settings):
    with open_recording(shared_data / "fm114.sigmf-meta") as source:
        messages = list(Receiver(source.info, settings).run(source.blocks()))
    epochs = [each for each in messages if isinstance(each, Epoch)]
    packets = [each.hex for batch in messages if isinstance(batch, Packets) for each in batch.packets]
    assert packets == (shared_data / "fm114-packets.txt").read_text().split()
    (ephemeris,) = (each for epoch in epochs for each in epoch.ephemerides)
    assert ephemeris.position_m == pytest.approx((-2210746, -4515119, 4989279), abs=1)
    assert ephemeris.state_time_ns == parse_time_ns("2019-03-08T19:04:53Z")
    heard = [each for epoch in epochs for each in epoch.observables]
    assert {(each.frequency_hz, each.satellite, each.arc) for each in heard} == {(137_287_500, "FM114", 1)}
    assert np.median([each.doppler_hz for each in heard]) == pytest.approx(140, abs=1)
    assert np.median([each.cn0_dbhz for each in heard]) == pytest.approx(54.5, abs=1)


def test_repair_recovers_most_of_fm114_at_42_dbhz(shared_data):
    sent, random = set((shared_data / "fm114-packets.txt").read_text().split()), np.random.default_rng(1)
    with open_recording(shared_data / "fm114.sigmf-meta") as source:
        clean = np.concatenate(list(source.blocks()))
    sigma = np.sqrt(np.mean(np.abs(clean) ** 2) * 4800 * 10**-4.2)  # The recording's own noise adds 0.3 dB.
    heard = {True: [], False: []}
    for _ in range(8):
        noisy = clean + (sigma * random.standard_normal(2 * len(clean))).astype(np.float32).view(np.complex64)
        for repair, packets in heard.items():
            messages = Receiver(source.info, Settings(repair=repair)).run([noisy])
            packets += [each for batch in messages if isinstance(batch, Packets) for each in batch.packets]
    right = sum(each.hex in sent for each in heard[True])
    assert right > 0.92 * 8 * 98 and len(heard[True]) - right <= 2
    assert not any(each.repaired for each in heard[False]) and len(heard[False]) < 0.6 * right
    assert sum(not each.repaired for each in heard[True]) == pytest.approx(len(heard[False]), rel=0.05)


def test_fm109_bits_with_errors_and_slips(shared_data):
    bits = np.unpackbits(np.fromfile(shared_data / "fm109-bits.bin", np.uint8))
    symbols = 15 * np.cumprod(2 * bits.astype(np.float32) - 1)
    framer, packets, names = Framer(137_250_000, repair=False), [], set()
    for piece in np.array_split(symbols, 3000):
        packets += framer.push(piece)
        names.add(framer.identity.satellite)
    packets += framer.push(symbols[:0], last=True)
    states = [each for _, packet, _ in packets if isinstance(each := decode(packet), EphemerisPacket)]
    assert len(states) == 67 and {each.satellite for each in states} == names - {None} == {"FM109"}
    assert states[0].time_ns == parse_time_ns("2019-12-16T13:46:31Z")
    # Each lies where the one before was heading, so none is a corrupt packet that passed its checksum.
    time_s = np.array([each.time_ns - states[0].time_ns for each in states])[:, None] / NS_PER_S
    position_m = np.array([each.position_m for each in states])
    velocity_mps = np.array([each.velocity_mps for each in states])
    moved_m = np.diff(time_s, axis=0) * (velocity_mps[1:] + velocity_mps[:-1]) / 2
    assert np.abs(np.diff(position_m, axis=0) - moved_m).max() < 50
