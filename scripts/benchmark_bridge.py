"""Soak a serial link's whole path in data time, and show its memory and its use of the line."""

import argparse
import resource
import time
from collections import Counter

from bridge.config import BaseConfig
from bridge.links.framing import Deframer, frame
from bridge.packet import Packet, decode, encode
from bridge.screen import Screen
from bridge.station import Station
from bridge.thinning import Thinner
from orbcore.messages.receiver import EPOCH_INTERVAL_NS, Ephemeris, Epoch, Observable
from orbcore.timescale import NS_PER_S

_START_NS = 1_735_732_800 * NS_PER_S
_EPOCHS_PER_HOUR = 3600 * NS_PER_S // EPOCH_INTERVAL_NS
_RESTART_EPOCHS = 6000
_EPHEMERIS_EPOCHS = 40
_KEY = bytes(range(32))


def make_epoch(number: int, carriers: int) -> Epoch:
    time_ns = _START_NS + number * EPOCH_INTERVAL_NS
    observable = Observable(
        time_ns=time_ns,
        frequency_hz=137_287_500,
        satellite="FM114",
        doppler_hz=number / 301 % 3000,
        doppler_sigma_hz=0.3,
        phase_cycles=number * 251.3,
        phase_sigma_cycles=0.01,
        pseudorange_m=1e6 + number / 3,
        pseudorange_sigma_m=300.0,
        cn0_dbhz=50.1,
    )
    ephemeris = Ephemeris(
        time_ns=time_ns,
        satellite="FM114",
        state_time_ns=time_ns,
        position_m=(number / 7, 5e6, 5e6),
        velocity_mps=(7e3, number / 9e3, 0.1),
    )
    heard = carriers * (number % _EPHEMERIS_EPOCHS == 0)
    return Epoch(time_ns=time_ns, observables=(observable,) * carriers, ephemerides=(ephemeris,) * heard)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--carriers", type=int, default=4)
    arguments = parser.parse_args()
    station = Station(BaseConfig(position=(33.65, -117.84, 30)))
    thinner, deframer, screen = Thinner(NS_PER_S), Deframer(_KEY), Screen(max_delay_s=5)
    counts: Counter[str] = Counter()
    line_bytes, peaks_mb = 0, []
    for number in range(arguments.hours * _EPOCHS_PER_HOUR):
        if number % _RESTART_EPOCHS == 0:
            station.restart()
        content = station.report(make_epoch(number, arguments.carriers))
        assert content
        for packet in thinner.push(Packet(content=content, sent_ms=100 * number)):
            framed = frame(encode(packet), _KEY)
            line_bytes += len(framed)
            for arrival in deframer.push(framed):
                assert isinstance(arrival, bytes)
                screen.admit(decode(arrival), number / 10, counts)
        if (number + 1) % _EPOCHS_PER_HOUR == 0:
            peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    seconds = 3600 * arguments.hours
    print(f"{dict(+counts)} in {arguments.hours} h, at {seconds / time.process_time():,.0f} times real time")
    print(f"Peak memory: {peaks_mb[0]:.1f} MB after the first hour, {peaks_mb[-1]:.1f} MB after the last")
    print(f"The line: {10 * line_bytes / seconds:,.0f} baud for {arguments.carriers} carriers at 1 Hz")


if __name__ == "__main__":
    main()
