"""The receiver's speed and memory on twelve simulated carriers and interference at 2.4 MS/s.

    python scripts/benchmark_receiver.py

Costs are CPU time over the floor: that of merely converting the samples and transforming them with SciPy.
The GNU Radio row needs Debian's gnuradio package. The longest recording takes 1.5 GB in the temporary folder.
"""

import argparse
import os
import pkgutil
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import scipy.fft

from orbcore.files.receiver_log import ReceiverLogWriter
from orbcore.orbcomm.signal import KNOWN_DOWNLINKS_HZ
from orbnav.supervisor import orbnav_argv
from receiver.pipeline import Receiver
from receiver.sources.recording import open_recording
from simulator.carriers import simple_carrier
from simulator.interference import DcSpike, Spur, WeatherSatellite
from simulator.recording import write_raw
from simulator.waveform import Capture

RATE_HZ, CENTER_HZ, START = 2_400_000, 137_500_000, "2025-01-01T12:00:00Z"
SHORT_S = 5  # A run of this length stands for the start-up, which is taken away.
CHANNELS_HZ = sorted(
    {hz for pair in KNOWN_DOWNLINKS_HZ.values() for hz in pair}
    | {137_200_000, 137_225_000, 137_435_000, 137_687_500}
)
STAGES = {  # Each is charged for its own time, without that of the others that it calls.
    "receiver.sources.recording.to_samples": "Converting the samples",
    "receiver.frontend.channelizer.Channelizer._transform": "Transforming the band",
    "receiver.roster.extract": "Cutting out the channels",
    "receiver.acquisition.search.Search.add": "Searching",
    "receiver.pipeline.Receiver._acquire": "Searching",
    "receiver.tracking.carrier.Carrier.process": "Loops and lock",
    "receiver.channel.Channel.process": "Frames and packets",
    "receiver.pipeline.Receiver._collect": "Observables and messages",
    "orbcore.files.receiver_log.ReceiverLogWriter.write": "Logging",
}


class Run(NamedTuple):
    cpu_s: float
    wall_s: float
    megabytes: float
    first_observable_s: float


def run_command(path: Path, out: Path, cores: int | None = None) -> Run:
    flags = (
        "--rate",
        RATE_HZ,
        "--center",
        CENTER_HZ,
        "--start-time",
        START,
        "--out",
        out,
        "--overwrite",
        "--quiet",
    )
    log, allowed = out / "observables.jsonl", sorted(os.sched_getaffinity(0))[:cores]
    log.unlink(missing_ok=True)
    started_s, first_s, megabytes = time.monotonic(), np.inf, 0.0
    child = subprocess.Popen(orbnav_argv("receiver", path, *flags))
    os.sched_setaffinity(child.pid, allowed)
    while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
        if log.exists() and log.stat().st_size:
            first_s = min(first_s, time.monotonic() - started_s)
        # The peak in its resource usage would count this process, from which it was forked.
        status = Path(f"/proc/{child.pid}/status").read_text().partition("VmHWM:")[2]
        megabytes = int(status.split()[0]) / 1024 if status else megabytes
        time.sleep(0.01)
    if ended[1]:
        sys.exit("the receiver failed")
    return Run(ended[2].ru_utime + ended[2].ru_stime, time.monotonic() - started_s, megabytes, first_s)


def floor_s(path: Path) -> float:
    spent_s = 0.0
    with path.open("rb") as file:
        while len(data := file.read(1 << 17)) == 1 << 17:
            before_s = time.process_time()
            values = np.frombuffer(data, np.uint8).astype(np.float32) - np.float32(127.5)
            scipy.fft.fft(values.view(np.complex64).reshape(-1, 4096), overwrite_x=True)
            spent_s += time.process_time() - before_s
    return spent_s


def stages_s(path: Path, out: Path) -> dict[str, float]:
    """CPU seconds in each stage, on one thread, after the start-up."""
    spent_s: dict[str, float] = Counter()

    def timed(function: Callable[..., Any], stage: str) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            before_s = time.thread_time() - sum(spent_s.values())
            result = function(*arguments, **keywords)
            spent_s[stage] += time.thread_time() - sum(spent_s.values()) - before_s
            return result

        return call

    with ExitStack() as stack:
        for target, stage in STAGES.items():
            stack.enter_context(patch(target, timed(pkgutil.resolve_name(target), stage)))
        described = {"sample_rate_hz": RATE_HZ, "center_frequency_hz": CENTER_HZ, "start_time": START}
        source = stack.enter_context(open_recording(path, **described))
        log, started_s = stack.enter_context(ReceiverLogWriter(out, overwrite=True)), 0.0
        for message in Receiver(source.info).run(source.blocks()):
            log.write(message)
            if not started_s and getattr(message, "elapsed_s", 0) >= SHORT_S:
                spent_s.clear()
                started_s = time.thread_time()
    rest_s = time.thread_time() - started_s - sum(spent_s.values())
    return {stage: spent_s[stage] for stage in STAGES.values()} | {"Reading, copying and the rest": rest_s}


def gnuradio_s(path: Path, capture: Capture) -> float:
    offsets_hz = [each.frequency_hz + float(each.doppler_hz(0.0)) - CENTER_HZ for each in capture.carriers]
    script = Path(__file__).with_name("gnuradio_demodulator.py")
    done = subprocess.run(
        ["/usr/bin/python3", script, path, *map(str, offsets_hz)], capture_output=True, text=True
    )
    if done.returncode:
        print(f"GNU Radio did not run: {done.stderr.strip().splitlines()[-1]}")
        return np.nan
    spent_s, sync_words = done.stdout.split()[-2:]
    print(f"GNU Radio found {sync_words} of {len(offsets_hz) * capture.duration_s:.0f} sync words.")
    return float(spent_s)


def write(folder: Path, name: str, capture: Capture) -> tuple[Path, Path]:
    """The whole, and its start."""
    whole, short = write_raw(folder / f"{name}.cu8", capture, "cu8"), folder / f"{name}-short.cu8"
    with whole.open("rb") as file:
        short.write_bytes(file.read(2 * RATE_HZ * SHORT_S))
    return whole, short


def main(folder: Path, seconds: int, rounds: int) -> None:
    carriers = [
        simple_carrier(hz, satellite=f"FM{103 + i}", zenith_s=40.0 * (i - 5), ppm=30, seed=i)
        for i, hz in enumerate(CHANNELS_HZ)
    ]
    clutter = [DcSpike(), Spur(137_400_000), WeatherSatellite()]
    capture = Capture(
        carriers,
        sample_rate_hz=RATE_HZ,
        center_frequency_hz=CENTER_HZ,
        duration_s=seconds,
        interference=clutter,
    )
    busy, empty = write(folder, "busy", capture), write(folder, "empty", replace(capture, carriers=[]))
    out, span_s = folder / "out", seconds - SHORT_S
    run_command(busy[1], out)  # Compiles the kernels, if they are not cached.
    floors, rows, walls, runs = [], defaultdict(list), defaultdict(list), []
    for _ in range(rounds):
        loads = {stage: spent_s / span_s for stage, spent_s in stages_s(busy[0], out).items()}
        floor = floor_s(busy[0]) / seconds
        for name, paths, cores in (("Empty sky", empty, 1), ("One core", busy, 1), ("Two cores", busy, 2)):
            short, whole = run_command(paths[1], out, cores), run_command(paths[0], out, cores)
            loads[name] = (whole.cpu_s - short.cpu_s) / span_s
            walls[name].append((whole.wall_s - short.wall_s) / span_s)
        runs.append(whole)
        floors.append((floor + floor_s(busy[0]) / seconds) / 2)
        for name, load in loads.items():
            rows[name].append(load / floors[-1])
    packets = (out / "packets.jsonl").read_bytes().count(b"\n")
    print(f"orbnav found {packets} of {49.75 * seconds * len(carriers):.0f} packets.")
    rows["GNU Radio"].append(gnuradio_s(busy[0], capture) / floor_s(busy[0]))
    floor = np.median(floors)
    print(f"The floor is {1e3 * floor:.1f} ms for a second of samples. Medians of {rounds} rounds:")
    print("| | CPU time over the floor | Times real time, by CPU time | By the clock |")
    for name, ratios in rows.items():
        wall = f"{1 / np.median(walls[name]):.0f}" if name in walls else ""
        print(f"| {name} | {np.median(ratios):.2f} | {1 / floor / np.median(ratios):.1f} | {wall} |")

    with (folder / "long.cu8").open("wb") as file:
        for _ in range(10):
            file.write(busy[0].read_bytes())
    usual, long = Run(*np.median(runs, axis=0)), run_command(folder / "long.cu8", out, 2)
    print(f"First observable after {usual.first_observable_s:.1f} s; start-up {short.cpu_s:.1f} CPU s.")
    for length_s, run in ((seconds, usual), (10 * seconds, long)):
        load = (run.cpu_s - short.cpu_s) / (length_s - SHORT_S)
        print(f"{length_s} s: {1e3 * load:.0f} ms of CPU a second, {run.megabytes:.0f} MB at most")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seconds", type=int, default=30, help="of samples")
    parser.add_argument("--rounds", type=int, default=5)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), **vars(parser.parse_args()))
