"""`orbnav receiver`: samples in, observables and packets out."""

import gc
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import replace

from orbcore.errors import InputError
from orbcore.messages.receiver import ReceiverStatus
from orbcore.signals import Signal
from orbnav.radio_options import RADIO_HELP, RADIO_PANEL, CaptureOptions, RadioOptions, report
from receiver.radios.config import FLAGS, is_radio
from receiver.settings import Cn0Estimator, Loop, Settings, StoredFormat

if TYPE_CHECKING:
    from receiver.sources.recording import Recording

_RAW = "Samples (these override what a recording says)"
_TRACKING = "Tracking (Orbcomm)"


@dataclass(frozen=True)
class ReceiverOptions:
    sample_format: Annotated[
        StoredFormat | None, typer.Option("--format", help="The type of I and Q.", rich_help_panel=_RAW)
    ] = None
    sample_rate_hz: Annotated[
        float | None,
        typer.Option("--rate", metavar="HZ", help="Samples per second, such as 2.4e6.", rich_help_panel=_RAW),
    ] = None
    center_frequency_hz: Annotated[
        float | None,
        typer.Option(
            "--center", metavar="HZ", help="The tuned frequency, such as 137.5e6.", rich_help_panel=_RAW
        ),
    ] = None
    start_time: Annotated[
        str | None,
        typer.Option(
            "--start-time",
            metavar="TIME",
            help="The time of the first sample: ISO 8601 (UTC unless it says otherwise) or Unix seconds.",
            rich_help_panel=_RAW,
        ),
    ] = None
    loop: Annotated[
        Loop,
        typer.Option(
            help="The carrier loop: third order and matched to SDPSK, or second order for any QPSK signal.",
            rich_help_panel=_TRACKING,
        ),
    ] = Settings.loop
    loop_bandwidth_hz: Annotated[
        float,
        typer.Option(
            "--loop-bandwidth",
            metavar="HZ",
            help="The carrier loop's noise bandwidth. The default loop narrows below 50 dB-Hz.",
            rich_help_panel=_TRACKING,
        ),
    ] = Settings.loop_bandwidth_hz
    cn0_estimator: Annotated[
        Cn0Estimator, typer.Option(help="How C/N0 is estimated.", rich_help_panel=_TRACKING)
    ] = Settings.cn0_estimator
    repair: Annotated[
        bool,
        typer.Option(
            help="Change a packet's least certain symbols to pass its checksum, and mark it as repaired.",
            rich_help_panel=_TRACKING,
        ),
    ] = Settings.repair

    def settings(self) -> Settings:
        return Settings(self.loop, self.loop_bandwidth_hz, self.cn0_estimator, self.repair)

    def open(self, recording: str, stop: Event | None = None) -> "AbstractContextManager[Recording]":
        from receiver.sources.recording import open_recording

        return open_recording(
            recording,
            sample_format=self.sample_format,
            sample_rate_hz=self.sample_rate_hz,
            center_frequency_hz=self.center_frequency_hz,
            start_time=self.start_time,
            stop=stop,
        )


def receiver(
    recording: Annotated[str, typer.Argument(help=f"A recording, or - for standard input. {RADIO_HELP}.")],
    options: ReceiverOptions,
    radio_options: RadioOptions,
    capture: CaptureOptions,
    record: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Also keep the samples as SigMF, under this name or in this folder.",
            rich_help_panel=RADIO_PANEL,
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the logs.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier run in DIR.")] = False,
    publish: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Publish over ZeroMQ here.")] = None,
    subscribers: Annotated[
        int, typer.Option(metavar="N", min=0, help="Wait for N subscribers, and lose no message.")
    ] = 0,
    threads: Annotated[
        int,
        typer.Option(
            metavar="N", min=1, max=2, help="With 2, a recording ends sooner but takes more CPU time."
        ),
    ] = 1,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress and no summary.")] = False,
    radio_name: Annotated[
        str, typer.Option(metavar="NAME", help="Which of a vehicle's radios this is. The first has no name.")
    ] = "",
) -> None:
    """Turn IQ samples into Doppler, carrier phase, pseudorange and packets.

    The band says whether they hold Orbcomm or Iridium.
    """
    gc.disable()  # Until the libraries are loaded: their objects all stay, and sifting them slows the start.
    from orbcore.files.receiver_log import ReceiverLogWriter
    from orbcore.messages.transport import Publisher
    from orbnav.interrupt import INTERRUPTED_STATUS, stop_on_interrupt
    from orbnav.progress import ProgressDisplay, RunState
    from orbnav.sample_source import live_messages, replay_messages, settle_start_time, start_recorder
    from receiver.radios.live import open_radio
    from receiver.selection import receiver_for, signal_of

    gc.freeze()
    gc.enable()
    if out is None and publish is None:
        raise InputError("the results have nowhere to go; give --out DIR, --publish ADDRESS or both")
    if subscribers and publish is None:
        raise InputError("--subscribers has nothing to wait on; add --publish ADDRESS")
    settings = options.settings()

    live = is_radio(recording)
    _refuse_misplaced(live, options, radio_options, capture, record)

    told: tuple[str, ...] = ()
    with stop_on_interrupt() as stop, ExitStack() as stack:
        # All that can refuse the input comes before the folder is touched.
        if live:
            config = radio_options.config(recording)
            radio = stack.enter_context(open_radio(config, **asdict(capture), stop=stop, report=report))
            engine = receiver_for(replace(radio.info, radio=radio_name), settings)
            recorder = start_recorder(stack, radio, record, overwrite) if record else None
            messages = live_messages(engine, radio, recorder)
            report(radio.describe())
        else:
            source = stack.enter_context(options.open(recording, stop))
            settle_start_time(source, settings)
            worker = stack.enter_context(ThreadPoolExecutor(1)) if threads > 1 else None
            engine = receiver_for(replace(source.info, radio=radio_name), settings, worker)
            messages = replay_messages(engine, source)
            for notice in source.notices:
                print(f"Note: {notice}", file=sys.stderr)
            told = source.notices
        sinks = [stack.enter_context(Publisher(publish, subscribers, stop=stop)).send] if publish else []
        if out:
            sinks.insert(0, stack.enter_context(ReceiverLogWriter(out, overwrite)).write)
        display, state = stack.enter_context(ProgressDisplay(quiet)), RunState(navigates=False)
        for message in messages:
            for sink in sinks:
                sink(message)
            state.take(message)
            display.show(state)
    assert isinstance(message, ReceiverStatus)  # The last always is.
    status = engine.status() if live else message
    for notice in (each for each in status.notices if each not in told):
        print(f"Note: {notice}", file=sys.stderr)
    if not quiet:
        print(_describe(status, signal_of(engine.info)))
    if stop.is_set():
        raise typer.Exit(INTERRUPTED_STATUS)


def _refuse_misplaced(
    live: bool, options: ReceiverOptions, radio: RadioOptions, capture: CaptureOptions, record: Path | None
) -> None:
    if live and (options.sample_format or options.start_time):
        raise InputError("a radio sets its own sample type and time; leave out --format and --start-time")
    flags = [FLAGS[name] for name in radio.given() if not hasattr(options, name)]
    others = {"--duration": capture.duration_s, "--site": capture.site_geodetic, "--record": record}
    flags += [flag for flag, value in others.items() if value is not None]
    if flags and not live:
        raise InputError(f"{flags[0]} is for a radio, not a recording; leave it out")


def _describe(status: ReceiverStatus, signal: Signal) -> str:
    counts = status.counts
    if not counts["observables"] and not counts.get("packets"):
        advice = " If a satellite was up, check the antenna, the gain, the rate and the centre frequency."
        sought = f"{signal.title} {'ring alert' if signal.bursts else 'carrier'}"
        return f"No {sought} in {status.elapsed_s:.1f} s of samples." + advice * (not status.notices)
    shown = ("observables", "bursts") if signal.bursts else ("observables", "arcs", "packets", "ephemerides")
    return (
        f"{status.elapsed_s:.1f} s of samples from {', '.join(status.satellites) or 'unnamed satellites'}: "
        + ", ".join(f"{name} {counts[name]:,}" for name in shown)
    )
