"""The receiver's sensitivity and accuracy: the tables and plots of docs/results.md.

    python scripts/receiver_curves.py [packets] [acquisition] [tracking] [--recording OFF_AIR.sigmf-meta]

Packet yield is measured on a strong recording of one carrier at 9600 S/s with noise added, or without one
on a simulation. orbdemod is drawn beside it if it is installed. All the rest is simulated.
"""

import argparse
import importlib.util
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import erfc

from orbcore.arrays import Floats, Samples
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.messages.base import Message
from orbcore.messages.receiver import Epoch, Observable, Packet, Packets, ReceiverStatus, StreamInfo
from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from orbcore.timescale import NS_PER_S
from receiver.orbcomm.pipeline import Receiver
from receiver.settings import Loop, Settings
from receiver.sources.recording import open_recording
from simulator.carriers import simple_carrier
from simulator.interference import DcSpike, Spur, WeatherSatellite
from simulator.waveform import DEFAULT_START_TIME_NS, Capture, Carrier

HZ, NARROW_HZ = 137_287_500, 9600
IMAGES = Path(__file__).parents[1] / "docs" / "images"
PASS_S, PASSES = 200, 3


def receive(
    blocks: Iterable[Samples], rate_hz: float, center_hz: float = HZ, **settings: Any
) -> list[Message]:
    info = StreamInfo(
        source="curves",
        start_time_ns=DEFAULT_START_TIME_NS,
        sample_rate_hz=rate_hz,
        center_frequency_hz=center_hz,
    )
    return list(Receiver(info, Settings(**settings)).run(blocks))


def simulate(carrier: Carrier, seconds: float, seed: int, rate_hz: float = 24_000) -> Iterable[Samples]:
    return Capture(
        [carrier], sample_rate_hz=rate_hz, center_frequency_hz=HZ, duration_s=seconds, seed=seed
    ).blocks()


def packets_of(messages: list[Message]) -> list[Packet]:
    return [each for batch in messages if isinstance(batch, Packets) for each in batch.packets]


def observables_of(messages: list[Message]) -> list[Observable]:
    return [each for epoch in messages if isinstance(epoch, Epoch) for each in epoch.observables]


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def panels(*labels: str) -> Any:
    _, axes = plt.subplots(1, len(labels), figsize=(4.6 * len(labels), 3.5), layout="constrained")
    for each, label in zip(axes, labels, strict=True):
        each.set(xlabel="C/N0, dB-Hz", ylabel=label)
        each.grid(alpha=0.3)
    return axes


def save(name: str) -> None:
    IMAGES.mkdir(exist_ok=True)
    plt.savefig(IMAGES / f"receiver-{name}.png", dpi=100)


def by_orbdemod(samples: Samples) -> list[str]:
    """Its stages after the down-converter, with their defaults, at the level that suits them best."""
    import orbdemod as od

    logging.disable(logging.WARNING)
    filtered = od.rrc(od.cr(0.4 * samples / np.median(np.abs(samples)), NARROW_HZ), NARROW_HZ, SYMBOL_RATE_HZ)
    bits = od.decode(od.costas(od.symbol_timing_recovery(filtered)[0])[0])[0]
    found = od.validate_packet(od.bits_to_packets(bits, *od.find_packet_start(bits)), output_file=None)
    return [each.lower() for each in found]


def packet_yield(axes: Any, clean: Samples, trials: int = 8) -> None:
    messages = receive([clean], NARROW_HZ)
    sent, own_hz = (
        packets_of(messages),
        10 ** (np.median([each.cn0_dbhz for each in observables_of(messages)]) / 10),
    )
    known, power = {each.hex for each in sent}, np.mean(np.abs(clean) ** 2) / (1 + NARROW_HZ / own_hz)
    decoders = {
        "orbnav": lambda noisy: [each.hex for each in packets_of(receive([noisy], NARROW_HZ))],
        "orbnav, no repair": lambda noisy: [
            each.hex for each in packets_of(receive([noisy], NARROW_HZ, repair=False))
        ],
    } | ({"orbdemod": by_orbdemod} if importlib.util.find_spec("orbdemod") else {})
    levels, random, shares = np.arange(38, 48), np.random.default_rng(1), []
    print(f"Share of {trials * len(sent)} packets, and in brackets the number of wrong ones")
    row("dB-Hz", *decoders)
    for level in levels:
        sigma = np.sqrt(power * (10 ** (-level / 10) - 1 / own_hz) * NARROW_HZ / 2)
        noisy = clean + random.normal(0, sigma, (trials, 2 * len(clean))).astype(np.float32).view(
            np.complex64
        )
        heard = [[each in known for trial in noisy for each in decode(trial)] for decode in decoders.values()]
        shares.append([100 * sum(each) / trials / len(sent) for each in heard])
        row(
            level,
            *(f"{share:.0f}% ({each.count(False)})" for share, each in zip(shares[-1], heard, strict=True)),
        )
    axes.plot(levels, shares, "o-", label=list(decoders))
    fine = np.linspace(levels[0], levels[-1])
    wrong_symbol = erfc(np.sqrt(10 ** (fine / 10) / SYMBOL_RATE_HZ)) / 2
    axes.plot(fine, 100 * (1 - wrong_symbol) ** 97, "k--", label="Theory, no repair")
    axes.legend()


def wrong_packets(axes: Any, seconds: int = 600) -> None:
    row(
        "dB-Hz",
        "Packets given",
        "Of them repaired",
        "Wrong",
        "Wrong and not marked",
        "Wrong sync or ephemeris",
    )
    levels, rates = np.arange(38, 44), []
    for level in levels:
        carrier, start = (
            simple_carrier(HZ, cn0_dbhz=float(level), doppler_hz=300),
            DEFAULT_START_TIME_NS // NS_PER_S,
        )
        sent = {
            each.hex() for second in range(-1, seconds) for each in carrier.symbols.packets(start + second)
        }
        heard = packets_of(receive(simulate(carrier, seconds, level, NARROW_HZ), NARROW_HZ))
        wrong = [each for each in heard if each.hex not in sent]
        unmarked, vital = (
            sum(not each.repaired for each in wrong),
            sum(bool(each.satellite) for each in wrong),
        )
        row(level, len(heard), sum(each.repaired for each in heard), len(wrong), unmarked, vital)
        rates.append(100 * len(wrong) / max(len(heard), 1))
    axes.plot(levels, rates, "o-")


def packets(recording: Path | None) -> None:
    yields, errors = panels("Packets recovered, %", "Wrong among the packets given, %")
    if recording:
        with open_recording(recording) as source:
            clean = np.concatenate(list(source.blocks()))
    else:
        clean = np.concatenate(
            list(simulate(simple_carrier(HZ, cn0_dbhz=55, doppler_hz=140), 2, 0, NARROW_HZ))
        )
    yields.set_title("Off air, with noise added" if recording else "Simulated")
    errors.set_title("Simulated")
    packet_yield(yields, clean)
    wrong_packets(errors)
    save("packets")


def acquisition(trials: int = 40, quiet_s: int = 300) -> None:
    found_axes, named_axes = panels("Picked up, %", "Reported on the right channel, %")
    levels, waits_s, random, shares = (
        [*range(26, 33), 34, 36, 38, 40],
        (1, 3, 12),
        np.random.default_rng(1),
        [],
    )
    row(
        "dB-Hz",
        *(f"{what} in {wait_s} s" for what in ("Picked up", "Reported") for wait_s in waits_s),
        "Misnamed",
    )
    for level in levels:
        firsts_s, misnamed = np.full((2, trials), np.inf), 0
        for trial in range(trials):
            hz, hzps = random.uniform(-3000, 3000), random.uniform(-35, 0)
            carrier = simple_carrier(
                HZ, cn0_dbhz=float(level), doppler_hz=hz, doppler_rate_hzps=hzps, seed=trial
            )
            messages = receive(simulate(carrier, waits_s[-1], 100 * level + trial), 24_000)
            misnamed += any(
                each.frequency_hz != HZ or each.satellite not in (None, "FM114")
                for each in observables_of(messages)
            )
            for status in (each for each in messages if isinstance(each, ReceiverStatus)):
                for each in status.channels:
                    if abs(each.frequency_hz + each.doppler_hz - HZ - hz - hzps * status.elapsed_s) < 10:
                        steps = 1 + (each.state != "pending" and each.frequency_hz == HZ)
                        firsts_s[:steps, trial] = np.minimum(firsts_s[:steps, trial], int(status.elapsed_s))
        shares.append([100 * np.mean(each <= wait_s) for each in firsts_s for wait_s in waits_s])
        row(level, *(f"{each:.0f}%" for each in shares[-1]), misnamed)
    for axes, part in zip((found_axes, named_axes), np.hsplit(np.array(shares), 2), strict=True):
        axes.plot(levels, part, "o-", label=[f"Within {wait_s} s" for wait_s in waits_s])
    found_axes.legend()
    save("acquisition")
    row(f"{quiet_s} s of the whole band", "Tracks started", "Observables", "Packets")
    for name, clutter in (
        ("Noise", []),
        ("Interference", [DcSpike(), Spur(137_400_000), WeatherSatellite()]),
    ):
        sky = Capture(
            [], sample_rate_hz=640_000, center_frequency_hz=137.5e6, duration_s=quiet_s, interference=clutter
        )
        counts = receive(sky.blocks(), sky.sample_rate_hz, sky.center_frequency_hz)[-1].counts
        row(name, counts["acquisitions"], counts["observables"], counts["packets"])


def track(loop: Loop, level: float, seed: int) -> tuple[Floats, int]:
    """Errors and sigmas of phase, Doppler and range, C/N0 errors and unflagged slips; and the arcs."""
    carrier = simple_carrier(HZ, cn0_dbhz=level, zenith_s=PASS_S / 2, ppm=-37, seed=seed)
    heard = observables_of(
        receive(simulate(carrier, PASS_S, round(100 * level) + seed, 31_250), 31_250, loop=loop)
    )
    heard = [each for each in heard if each.frequency_hz == HZ]
    if not heard:
        return np.empty((8, 0)), 0

    def column(name: str) -> Floats:
        return np.array([getattr(each, name) for each in heard], float)

    time_s = np.array([each.time_ns - DEFAULT_START_TIME_NS for each in heard]) / NS_PER_S
    phase, step, arcs = (
        column("phase_cycles") - carrier.phase_cycles(time_s),
        heard[0].ambiguity_cycles,
        column("arc"),
    )
    steps = np.round(phase / step)
    slipped = np.r_[False, (np.diff(steps) != 0) & (np.diff(arcs) == 0)]
    ranges = (column("pseudorange_m") - carrier.pseudorange_m(time_s)) / SPEED_OF_LIGHT_MPS
    columns = (
        *(phase - step * steps, column("phase_sigma_cycles")),
        *(column("doppler_hz") - carrier.doppler_hz(time_s), column("doppler_sigma_hz")),
        *((ranges - np.round(ranges)) * SPEED_OF_LIGHT_MPS, column("pseudorange_sigma_m")),
        *(column("cn0_dbhz") - level, slipped),
    )
    return np.array(columns), len(set(arcs))


def rms(values: Floats) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


def tracking() -> None:
    jitter_axes, slip_axes, held_axes = panels(
        "RMS phase error, cycles", "Breaks and slips a minute", "Epochs reported, %"
    )
    row(
        "Loop",
        "dB-Hz",
        "Reported",
        "Breaks",
        "Unflagged slips",
        "Phase, cycles",
        "Doppler, Hz",
        "Range, m",
        "C/N0",
    )
    studies = (
        (Loop.SDPSK, "Default loop", (28, 29, 30, 32, 35, 40, 45, 50, 60)),
        (Loop.QPSK, "QPSK loop", (39, 40, 41, 42, 43, 45, 50, 60)),
    )
    for loop, label, levels in studies:
        points = []
        for level in levels:
            passes, arcs = zip(*(track(loop, float(level), seed) for seed in range(PASSES)), strict=True)
            *pairs, cn0_errors, slipped = np.hstack(passes)
            breaks, minutes = sum(max(each - 1, 0) for each in arcs), len(slipped) / 600
            held = 100 * minutes * 60 / PASS_S / PASSES
            if held < 1:
                row(loop, level, "Under 1%")
                points.append((np.nan, np.nan, 0))
                continue
            cells = [
                f"{rms(error):{spec}} ({rms(error / sigma):.2f})"
                for error, sigma, spec in zip(pairs[::2], pairs[1::2], (".4f", ".3f", ".0f"), strict=True)
            ]
            row(loop, level, f"{held:.0f}%", breaks, int(slipped.sum()), *cells, f"{cn0_errors.mean():+.1f}")
            points.append((rms(pairs[0]), (breaks + slipped.sum()) / minutes, held))
        for axes, values in zip((jitter_axes, slip_axes, held_axes), np.array(points).T, strict=True):
            axes.plot(levels, values, "o-", label=label)
    levels = np.array([28, 60])
    jitter_axes.semilogy(
        levels, (0.2 * 10 ** (levels / 10)) ** -0.5 / (2 * np.pi), "k--", label="Bound, data known"
    )
    jitter_axes.legend()
    slip_axes.set_yscale("symlog", linthresh=0.1)
    slip_axes.set_ylim(bottom=-0.01)
    save("tracking")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--recording", type=Path)
    arguments = parser.parse_args()
    parts = {
        "packets": lambda: packets(arguments.recording),
        "acquisition": acquisition,
        "tracking": tracking,
    }
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"{unknown.pop()} is not one of {', '.join(parts)}")
    for part in arguments.parts or parts:
        parts[part]()
