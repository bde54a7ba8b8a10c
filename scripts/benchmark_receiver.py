"""The receiver's speed and memory on twelve simulated carriers, and on none, with interference at 2.4 MS/s.

    python scripts/benchmark_receiver.py

Costs are CPU time over the floor: that of merely converting the samples and transforming them with SciPy.
The twelve carriers and the empty sky are timed in turn with it, in each round. The GNU Radio row
needs Debian's gnuradio package. The longest recording takes 1.5 GB in the temporary folder.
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
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import scipy.fft
from revision import Revision

from orbcore.arrays import Floats
from orbcore.files.receiver_log import ReceiverLogWriter
from orbcore.orbcomm.signal import KNOWN_DOWNLINKS_HZ
from orbnav.supervisor import orbnav_argv
from receiver.sources.recording import open_recording
from simulator.carriers import simple_carrier
from simulator.interference import DcSpike, Spur, WeatherSatellite
from simulator.recording import write_raw
from simulator.waveform import Capture

Receiver = pkgutil.resolve_name("receiver.pipeline:Receiver")  # By the name that every release has.
RATE_HZ, CENTER_HZ, START = 2_400_000, 137_500_000, "2025-01-01T12:00:00Z"
SETTLE_S = 10  # The start-up, the first search of the whole band and the wait for standby are left out.
CHANNELS_HZ = sorted(
    {hz for pair in KNOWN_DOWNLINKS_HZ.values() for hz in pair}
    | {137_200_000, 137_225_000, 137_435_000, 137_687_500}
)
STAGES = {  # Each is charged for its own time, without that of the others that it calls.
    "receiver.sources.recording.to_samples": "Converting the samples",
    "receiver.frontend.channelizer.Channelizer._transform": "Transforming the band",
    "receiver.orbcomm.channel_manager.extract": "Cutting out the channels",
    "receiver.orbcomm.acquisition.search.Search.add": "Searching",
    "receiver.orbcomm.pipeline.Receiver._acquire": "Searching",
    "receiver.orbcomm.tracking.carrier.Carrier.process": "Loops and lock",
    "receiver.orbcomm.channel.Channel.process": "Frames and packets",
    "receiver.orbcomm.pipeline.Receiver._collect": "Observables and messages",
    "orbcore.files.receiver_log.ReceiverLogWriter.write": "Logging",
}


class Run(NamedTuple):
    first_wall_s: float  # Until the first observable is logged.
    first_cpu_s: float
    later_cpu_s: float
    megabytes: float


def run_command(path: Path, out: Path) -> Run:
    flags = "--rate", RATE_HZ, "--center", CENTER_HZ, "--start-time", START, "--overwrite", "--quiet"
    log = out / "observables.jsonl"
    log.unlink(missing_ok=True)
    started_s, first, megabytes = time.monotonic(), None, 0.0
    child = subprocess.Popen(orbnav_argv("receiver", path, *flags, "--out", out), stderr=subprocess.DEVNULL)
    process = Path(f"/proc/{child.pid}")
    while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
        if not first and log.exists() and log.stat().st_size:
            ticks = (process / "stat").read_text().rpartition(")")[2].split()[11:13]
            first = time.monotonic() - started_s, sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
        # The peak in its resource usage would count this process, from which it was forked.
        status = (process / "status").read_text().partition("VmHWM:")[2]
        megabytes = int(status.split()[0]) / 1024 if status else megabytes
        time.sleep(0.02)
    if ended[1] or not first:
        sys.exit("the receiver failed")
    return Run(*first, ended[2].ru_utime + ended[2].ru_stime - first[1], megabytes)


def floor_s(path: Path) -> float:
    spent_s = 0.0
    with path.open("rb") as file:
        while len(data := file.read(1 << 17)) == 1 << 17:
            before_s = time.process_time()
            values = np.frombuffer(data, np.uint8).astype(np.float32) - np.float32(127.5)
            scipy.fft.fft(values.view(np.complex64).reshape(-1, 4096), overwrite_x=True)
            spent_s += time.process_time() - before_s
    return spent_s


def receive(
    path: Path, out: Path, worker: Executor | None = None, begin: Callable[[], None] = lambda: None
) -> Floats:
    """CPU and clock seconds from SETTLE_S into the samples, at which `begin` is called."""
    started = None
    with (
        open_recording(path, sample_rate_hz=RATE_HZ, center_frequency_hz=CENTER_HZ) as source,
        ReceiverLogWriter(out, overwrite=True) as log,
    ):
        for message in Receiver(source.info, worker=worker).run(source.blocks()):
            log.write(message)
            if not started and getattr(message, "elapsed_s", 0) >= SETTLE_S:
                begin()
                started = time.process_time(), time.monotonic()
    return np.array([time.process_time(), time.monotonic()]) - started


def cpu_s(paths: list[str], out: str) -> list[float]:
    receive(Path(paths[0]), Path(out))  # Loads the kernels.
    return [float(receive(Path(path), Path(out))[0]) for path in paths]


def stages_s(path: Path, out: Path) -> dict[str, float]:
    """CPU seconds in each stage, on one thread."""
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
        rest_s = receive(path, out, begin=spent_s.clear)[0] - sum(spent_s.values())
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


def main(folder: Path, seconds: int, rounds: int, brief: bool, against: Revision | None) -> None:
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
    busy = write_raw(folder / "busy.cu8", capture, "cu8")
    empty = write_raw(folder / "empty.cu8", replace(capture, carriers=[]), "cu8")
    out, span_s = folder / "out", seconds - SETTLE_S
    floors, rows, walls = [], defaultdict(list), defaultdict(list)
    with ThreadPoolExecutor(1) as second:
        runs = {
            "Empty sky": (empty, None),
            "Whole, one thread": (busy, None),
        } | ({} if brief else {"Whole, two threads": (busy, second)})
        for _ in range(rounds):
            floor, spent_s = floor_s(busy), {} if brief else stages_s(busy, out)
            for name, (path, worker) in runs.items():
                spent_s[name], wall_s = receive(path, out, worker)
                walls[name].append(wall_s / span_s)
            if against:
                names = f"Empty sky, {against.name}", f"Whole, {against.name}"
                earlier_s = against.call("benchmark_receiver:cpu_s", [empty, busy], folder / "earlier")
                spent_s |= dict(zip(names, earlier_s, strict=True))
            floors.append((floor + floor_s(busy)) / 2 / seconds)
            for name, each_s in spent_s.items():
                rows[name].append(each_s / span_s / floors[-1])
    packets = (out / "packets.jsonl").read_bytes().count(b"\n")
    print(f"orbnav found {packets} of {49.75 * seconds * len(carriers):.0f} packets.")
    if not brief:
        rows["GNU Radio"].append(gnuradio_s(busy, capture) / floor_s(busy))
    floor = np.median(floors)
    print(f"The floor is {1e3 * floor:.1f} ms for a second of samples. Medians of {rounds} rounds:")
    print("| | CPU time over the floor | Times real time, by CPU time | By the clock |")
    for name, ratios in rows.items():
        wall = f"{1 / np.median(walls[name]):.0f}" if name in walls else ""
        print(
            f"| {name} | {np.median(ratios):.2f} | {1 / floor / np.median(ratios):.1f} | {wall} |", flush=True
        )
    if not brief:
        time_command(busy, out, seconds, rounds)


def time_command(busy: Path, out: Path, seconds: int, rounds: int) -> None:
    """Its start-up, and whether its cost or memory grows with the recording."""
    long = busy.with_name("long.cu8")
    with long.open("wb") as file:
        for _ in range(10):
            file.write(busy.read_bytes())
    usual = Run(*np.median([run_command(busy, out) for _ in range(rounds)], axis=0))
    print(f"First observable after {usual.first_wall_s:.1f} s ({usual.first_cpu_s:.1f} of CPU).")
    for length_s, run in ((seconds, usual), (10 * seconds, run_command(long, out))):
        print(f"{length_s} s: {1e3 * run.later_cpu_s / length_s:.0f} CPU ms a second, {run.megabytes:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seconds", type=int, default=30, help="of samples")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--brief", action="store_true", help="only the twelve carriers and the empty sky")
    parser.add_argument("--against", type=Revision, metavar="COMMIT", help="time that too, in turn")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), **vars(parser.parse_args()))
