"""The burst receiver's sensitivity, speed and memory, on simulated ring alerts among messaging bursts.

    python scripts/benchmark_iridium.py [sensitivity] [speed] [memory]

Speed is CPU time over the floor: that of merely converting 8-bit samples and transforming them with SciPy.
"""

import argparse
import subprocess
import tempfile
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.fft

from orbcore.arrays import Ints, Samples
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.iridium.ring_alert import BEAMS, Header
from orbcore.messages.receiver import Epoch, Observable, StreamInfo
from orbcore.signals.iridium import RING_ALERT_HZ, satellite_name
from orbcore.timescale import NS_PER_S
from orbnav.supervisor import orbnav_argv
from orbnav.warm_up import burst_sky
from receiver.selection import receiver_for
from receiver.sources.formats import DTYPES, to_samples
from simulator.iridium.alerts import FRAME_S, Alert
from simulator.iridium.waveform import BurstTrain
from simulator.waveform import Capture
from simulator.world.seeds import Seed

SCHEDULE_S = 48 * FRAME_S  # A capture of this length can be repeated with no step in its frames.
BLOCK_SAMPLES = 1 << 16


def passing(count: int, esn0_db: float, frames_apart: int = 1) -> list[Alert]:
    """One satellite, whose Doppler falls by 300 Hz a second. Three ring alerts in ten are short."""
    alerts = []
    for number in range(count):
        frame = 1 + number * frames_apart
        sent_s = frame * FRAME_S
        doppler_hz = 20e3 - 300 * sent_s
        alert = Alert(
            header=Header(38, frame % BEAMS + 1, (5_060e3, 4e3 * (number % 100), 5_060e3)),
            frame=frame,
            short=number % 10 < 3,
            arrival_s=sent_s * (1 - (20e3 + doppler_hz) / 2 / RING_ALERT_HZ),
            delay_rate=-doppler_hz / RING_ALERT_HZ,
            doppler_hz=doppler_hz,
            doppler_rate_hzps=-300.0,
            esn0_db=esn0_db,
        )
        alerts.append(alert)
    return alerts


def capture_of(alerts: list[Alert], rate_hz: float) -> Capture:
    train = BurstTrain(lambda: iter(alerts), Seed((1,)))
    return replace(burst_sky(rate_hz, alerts[-1].arrival_s + FRAME_S), interference=[train])


def receive(capture: Capture, blocks: Iterable[Samples]) -> Iterator[Observable]:
    info = StreamInfo(
        source="benchmark",
        start_time_ns=0,
        sample_rate_hz=capture.sample_rate_hz,
        center_frequency_hz=capture.center_frequency_hz,
    )
    for message in receiver_for(info).run(blocks):
        if isinstance(message, Epoch):
            yield from message.observables


def as_bytes(capture: Capture) -> Ints:
    return np.clip(127.5 * capture.samples().view(np.float32) + 128, 0, 255).astype(np.uint8)


def sensitivity(count: int = 500) -> None:
    print("| Es/N0, dB | Heard | Wrong | Time, µs | Over sigma | Doppler, Hz | Over sigma |")
    for esn0_db in (3, 4, 5, 6, 9, 15):
        alerts = passing(count, esn0_db)
        capture, rows, wrong = capture_of(alerts, 250e3), [], 0
        for heard in receive(capture, capture.blocks()):
            time_s = heard.time_ns / NS_PER_S
            sent = min(alerts, key=lambda each: abs(each.arrival_s - time_s))
            right = satellite_name(sent.header.satellite_id), sent.header.position_m
            wrong += (heard.satellite, heard.satellite_position_m) != right
            errors = np.array([1e6 * (time_s - sent.arrival_s), heard.doppler_hz - sent.doppler_hz])
            sigmas = 1e6 * heard.pseudorange_sigma_m / SPEED_OF_LIGHT_MPS, heard.doppler_sigma_hz
            rows.append(np.ravel([errors, errors / sigmas], "F"))
        figures = " | ".join(f"{each:.2f}" for each in np.sqrt(np.mean(np.square(rows), axis=0)))
        print(f"| {esn0_db} | {len(rows) / count:.1%} | {wrong} | {figures} |", flush=True)


def speed(runs: int = 9) -> None:
    """With one ring alert a second. Each run is timed beside the floor, and the medians are given."""
    print("| MS/s | Over the floor | Times real time |")
    for rate_hz in (1.024e6, 2e6, 2.4e6):
        capture = capture_of(passing(20, 15.0, frames_apart=11), rate_hz)
        raw = as_bytes(capture)
        blocks = raw[: len(raw) - len(raw) % (2 * BLOCK_SAMPLES)].reshape(-1, 2 * BLOCK_SAMPLES)
        times_s = []
        for _ in range(runs):
            started_s = time.process_time()
            deque(receive(capture, (to_samples(block.data, DTYPES["cu8"]) for block in blocks)), maxlen=0)
            received_s = time.process_time()
            for block in blocks:
                samples = (block.astype(np.float32) - np.float32(127.5)).view(np.complex64)
                scipy.fft.fft(samples.reshape(-1, 4096), overwrite_x=True)
            times_s.append((received_s - started_s, time.process_time() - received_s))
        costs_s, floors_s = np.transpose(times_s)
        ratio, pace = np.median(costs_s / floors_s), capture.duration_s / np.median(costs_s)
        print(f"| {rate_hz / 1e6:g} | {ratio:.1f} | {pace:.0f} |", flush=True)


def memory(minutes: int = 60, rate_hz: float = 1.024e6) -> None:
    """The real command, fed through a pipe."""
    capture = burst_sky(rate_hz, SCHEDULE_S)
    raw = as_bytes(capture).tobytes()
    options = ["--format", "cu8", "--rate", rate_hz, "--center", capture.center_frequency_hz, "--quiet"]
    with tempfile.TemporaryDirectory() as folder:
        command = orbnav_argv("receiver", "-", *options, "--start-time", "2025-01-01", "--out", folder)
        with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
            repeats = round(60 * minutes / SCHEDULE_S)
            for repeat in range(1, repeats + 1):
                process.stdin.write(raw)
                if repeat in (repeats // 60, repeats // 6, repeats // 2, repeats):
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    peak_mb = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
                    print(
                        f"Peak memory after {repeat * SCHEDULE_S / 60:.0f} min: {peak_mb:.1f} MB", flush=True
                    )
        print(f"{(Path(folder) / 'observables.jsonl').read_bytes().count(b'{'):,} ring alerts")


def main() -> None:
    parts = {each.__name__: each for each in (sensitivity, speed, memory)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="by default, all")
    names = parser.parse_args().parts or list(parts)
    if unknown := set(names) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}; choose from {', '.join(parts)}")
    for name in names:
        parts[name]()


if __name__ == "__main__":
    main()
