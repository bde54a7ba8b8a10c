"""Soak three real bridges in data time, and show their memory and their use of a serial line.

A base sends over TCP with keys to a relay, which sends signed frames over a pseudo-terminal to a rover.
The script plays the base's receiver, at 1 Hz of data time, and restarts it every ten minutes of that.
"""

import argparse
import re
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # It borrows the tests' rig.

from msgspec.structs import replace

from bridge.freshness import MAX_RATE_HZ
from orbcore.messages.receiver import Epoch, StreamInfo
from tests.bridge.rig import ANY_PORT, Bridge, Rig
from tests.bridge.samples import CARRIERS, START_NS, epoch

STREAM = StreamInfo(source="soak", start_time_ns=START_NS, sample_rate_hz=1e6, center_frequency_hz=137.5e6)
RESTART_S = 600
EPHEMERIS_S = 4
BAUD = 4_000_000
IN_FLIGHT = 4  # Packets; few enough for a pseudo-terminal to hold.


def resident_mb(bridge: Bridge) -> float:
    status = Path(f"/proc/{bridge.process.pid}/status").read_text()
    return int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) / 1024


def epoch_at(second: int, carriers: int) -> Epoch:
    return epoch(10 * second, (CARRIERS * carriers)[:carriers], carriers * (second % EPHEMERIS_S == 0))


def soak(rig: Rig, hours: int, carriers: int) -> None:
    rig.keys("roof", "relay")
    sender, hearer = rig.terminal("relay-radio"), rig.terminal("rover-radio")
    line = "--serial-key", "relay.serial_key", "--baud", BAUD, "--max-delay", 600, "--quiet"
    base = rig.base("--listen", ANY_PORT, "--key", "roof.key_secret", "--allow", "relay.key", "--quiet")
    relay = rig.bridge(
        *("relay", "--base-connect", f"{base.link(1).link}=roof.key", "--key", "relay.key_secret"),
        *("--rover-serial", "relay-radio", *line),
    )
    rover = rig.bridge("rover", "--serial", "rover-radio", *line)
    rover.link(0, lambda link: link.connected)
    relay.link(0, lambda link: link.connected)
    base.link(1, lambda link: link.connected)

    line_bytes, memory_mb, due_s = 0, [], time.monotonic()
    for first_s in range(0, 3600 * hours, IN_FLIGHT):
        if first_s % RESTART_S == 0:
            base.receiver.send(replace(STREAM, start_time_ns=START_NS + first_s * 10**9))
        epochs = [epoch_at(second, carriers) for second in range(first_s, first_s + IN_FLIGHT)]
        for each in epochs:
            base.receiver.send(each)
        sent_bytes = sum(hearer.write(sender.read_frame()) for _ in epochs)
        line_bytes += sent_bytes
        rover.hear(epochs[-1])
        rover.epochs.clear()
        if (first_s + IN_FLIGHT) % 3600 == 0:
            memory_mb.append([resident_mb(each) for each in (base, relay, rover)])
        min_s = max(IN_FLIGHT / MAX_RATE_HZ, 10 * sent_bytes / BAUD)  # Any faster, and epochs are left out.
        due_s = max(due_s + 1.1 * min_s, time.monotonic())
        time.sleep(max(due_s - time.monotonic(), 0))

    rover.until(lambda: rover.status.bases[0].received == 3600 * hours)
    print(f"The rover, after {hours} h: {rover.status.bases[0]}")
    for name, first_mb, last_mb in zip(("base", "relay", "rover"), memory_mb[0], memory_mb[-1], strict=True):
        print(f"The {name}'s memory: {first_mb:.1f} MB after the first hour, {last_mb:.1f} MB after the last")
    print(f"The line: {10 * line_bytes / (3600 * hours):,.0f} baud for {carriers} carriers at 1 Hz")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--carriers", type=int, default=4, choices=range(1, 13))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        soak(rig, arguments.hours, arguments.carriers)


if __name__ == "__main__":
    main()
