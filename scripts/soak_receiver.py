"""An hour of simulated IQ piped through `orbnav receiver`, with its memory and CPU time as it goes.

    python scripts/soak_receiver.py

A satellite with two carriers passes every ten minutes, among interference, and samples vanish every seven.
"""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from orbcore.arrays import Floats
from orbnav.supervisor import orbnav_argv
from simulator.carriers import simple_carrier
from simulator.interference import DcSpike, Spur
from simulator.recording import encode
from simulator.waveform import Capture, Carrier

RATE_HZ, CENTER_HZ = 250_000, 137_280_000
PASS_S, LOSS_EVERY_S, LOST_SAMPLES = 600, 420, 16_384


def passing(number: int, frequency_hz: int) -> Carrier:
    zenith_s = PASS_S * (number + 0.5)

    def cn0_dbhz(time_s: Floats) -> Floats:
        """From 24 dB-Hz to 54 and back."""
        share = (time_s - zenith_s) / (0.47 * PASS_S)
        return np.where(np.abs(share) < 1, 54 - 30 * share**2, -np.inf)

    satellite = ("FM103", "FM107", "FM109")[number % 3]
    return simple_carrier(frequency_hz, satellite=satellite, zenith_s=zenith_s, cn0_dbhz=cn0_dbhz, ppm=25)


def usage(pid: int) -> tuple[float, float]:
    """Resident megabytes, and CPU seconds."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    ticks = int(fields[11]) + int(fields[12])
    return int(fields[21]) * os.sysconf("SC_PAGESIZE") / 2**20, ticks / os.sysconf("SC_CLK_TCK")


def main(out: Path, minutes: int) -> None:
    passes = range(-(-60 * minutes // PASS_S))
    capture = Capture(
        [passing(number, hz) for number in passes for hz in (137_250_000, 137_312_500)],
        sample_rate_hz=RATE_HZ,
        center_frequency_hz=CENTER_HZ,
        duration_s=60 * minutes,
        interference=[DcSpike(), Spur(137_350_000)],
    )
    flags = (
        "--format",
        "ci16",
        "--rate",
        RATE_HZ,
        "--center",
        CENTER_HZ,
        "--start-time",
        "2025-01-01T12:00:00Z",
    )
    done_s, lost, last_cpu_s = 0.0, 0, 0.0
    print("| Minutes | Resident MB | CPU seconds since the last row |")
    with subprocess.Popen(
        orbnav_argv("receiver", "-", *flags, "--out", out, "--quiet"), stdin=subprocess.PIPE
    ) as child:
        for block in capture.blocks():
            before_s, done_s = done_s, done_s + len(block) / RATE_HZ
            missing = LOST_SAMPLES * (done_s // LOSS_EVERY_S > before_s // LOSS_EVERY_S)
            child.stdin.write(encode(block[missing:], "ci16"))
            lost += missing
            if done_s // PASS_S > before_s // PASS_S:
                megabytes, cpu_s = usage(child.pid)
                print(f"| {done_s / 60:.0f} | {megabytes:.1f} | {cpu_s - last_cpu_s:.1f} |", flush=True)
                last_cpu_s = cpu_s
    print(
        f"{lost} samples were taken out.",
        json.loads((out / "receiver.json").read_text())["summary"]["counts"],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--minutes", type=int, default=60)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().minutes)
