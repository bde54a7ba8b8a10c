"""The receiver's speed and memory, or with --accuracy its errors against its sigmas. All simulated."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.fft

from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.orbcomm.signal import KNOWN_DOWNLINKS_HZ
from orbcore.timescale import NS_PER_S
from receiver.pipeline import Receiver
from receiver.settings import Loop, Settings
from simulator.carriers import simple_carrier
from simulator.interference import DcSpike, Spur, WeatherSatellite
from simulator.recording import write_raw
from simulator.waveform import Capture

RATE_HZ, CENTER_HZ = 2_400_000, 137_500_000
CHANNELS_HZ = sorted(
    {hz for pair in KNOWN_DOWNLINKS_HZ.values() for hz in pair}
    | {137_200_000, 137_225_000, 137_435_000, 137_687_500}
)


def run_command(path: Path, out: Path) -> tuple[float, float]:
    """CPU seconds and peak megabytes of the real command."""
    flags = ["--rate", str(RATE_HZ), "--center", str(CENTER_HZ), "--out", str(out), "--overwrite", "--quiet"]
    child = subprocess.Popen([sys.executable, "-m", "orbnav", "receiver", str(path), *flags])
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("the receiver failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def floor_s(path: Path) -> float:
    """CPU seconds to merely convert the samples and Fourier-transform them."""
    spent_s = 0.0
    with path.open("rb") as file:
        while len(data := file.read(1 << 17)) == 1 << 17:
            before_s = time.process_time()
            values = np.frombuffer(data, np.uint8).astype(np.float32) - np.float32(127.5)
            scipy.fft.fft(values.view(np.complex64).reshape(-1, 4096), overwrite_x=True)
            spent_s += time.process_time() - before_s
    return spent_s


def speed(seconds: float) -> None:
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
    with tempfile.TemporaryDirectory() as scratch:
        long, short, out = (Path(scratch) / name for name in ("long.cu8", "short.cu8", "out"))
        with write_raw(long, capture, "cu8").open("rb") as file:
            short.write_bytes(file.read(2 * RATE_HZ * 2))
        run_command(short, out)  # Compiles the kernels, if they are not cached.
        runs = [(run_command(short, out)[0], *run_command(long, out), floor_s(long)) for _ in range(3)]
        packets = (out / "packets.jsonl").read_bytes().count(b"\n")
    short_s, long_s, megabytes, fft_s = np.median(runs, axis=0)
    load = (long_s - short_s) / (seconds - 2)
    print(f"{len(carriers)} carriers, {seconds:g} s at {RATE_HZ / 1e6} MS/s, median of 3 runs")
    print(f"packets:        {packets / (49.75 * seconds * len(carriers)):.1%}")
    print(f"whole command:  {seconds / long_s:.0f} times real time on one core, {megabytes:.0f} MB at most")
    print(f"start-up apart: {1 / load:.0f} times real time, {load * seconds / fft_s:.1f} times the FFT floor")


def accuracy_row(loop: Loop, cn0_dbhz: float, seconds: float) -> str:
    carrier = simple_carrier(137_287_500, cn0_dbhz=cn0_dbhz, zenith_s=seconds / 2, ppm=-37)
    capture = Capture([carrier], sample_rate_hz=31_250, center_frequency_hz=137_290_000, duration_s=seconds)
    info = StreamInfo(
        source="simulated",
        start_time_ns=capture.start_time_ns,
        sample_rate_hz=capture.sample_rate_hz,
        center_frequency_hz=capture.center_frequency_hz,
    )
    messages = Receiver(info, Settings(loop)).run(capture.blocks())
    heard = [each for message in messages if isinstance(message, Epoch) for each in message.observables]
    arcs = [each.arc for each in heard]
    longest = max(set(arcs), key=arcs.count, default=None)
    heard = [each for each in heard if each.arc == longest and each.pseudorange_m is not None]
    if not heard:
        return f"| {loop} | {cn0_dbhz} | not tracked |"

    def column(name: str) -> np.ndarray:
        return np.array([getattr(each, name) for each in heard])

    time_s = (column("time_ns") - capture.start_time_ns) / NS_PER_S
    phase = column("phase_cycles") - carrier.phase_cycles(time_s)
    phase -= heard[0].ambiguity_cycles * np.round(np.median(phase) / heard[0].ambiguity_cycles)
    ranges = column("pseudorange_m") - carrier.pseudorange_m(time_s)
    ranges -= SPEED_OF_LIGHT_MPS * np.round(ranges / SPEED_OF_LIGHT_MPS)
    errors = (
        (phase, "phase_sigma_cycles", ".4f"),
        (column("doppler_hz") - carrier.doppler_hz(time_s), "doppler_sigma_hz", ".3f"),
        (ranges, "pseudorange_sigma_m", ".0f"),
    )
    cells = [
        f"{np.mean(error**2) ** 0.5:{spec}} ({np.mean((error / column(sigma)) ** 2) ** 0.5:.2f})"
        for error, sigma, spec in errors
    ]
    cells += [f"{ranges.mean():+.0f}", f"{column('cn0_dbhz').mean() - cn0_dbhz:+.1f}"]
    return f"| {loop} | {cn0_dbhz} | {len(set(arcs))} | {' | '.join(cells)} |"


def accuracy(seconds: float) -> None:
    print(f"{seconds:g} s about a zenith pass. RMS error, and in brackets that of error over sigma.")
    print("| Loop | dB-Hz | Arcs | Phase, cycles | Doppler, Hz | Pseudorange, m | Its mean | C/N0 error |")
    for loop, levels in ((Loop.SDPSK, (60, 50, 45, 40, 35)), (Loop.QPSK, (50, 45))):
        for cn0_dbhz in levels:
            print(accuracy_row(loop, cn0_dbhz, seconds), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accuracy", action="store_true")
    parser.add_argument("--seconds", type=float, help="of samples: 30 by default, or 200 with --accuracy")
    arguments = parser.parse_args()
    if arguments.accuracy:
        accuracy(arguments.seconds or 200)
    else:
        speed(arguments.seconds or 30)
