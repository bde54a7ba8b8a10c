"""The receiver's input, be it a recording or a radio, with what it has to say added to the messages."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from msgspec.structs import replace

from orbcore.messages.base import Message
from orbcore.messages.receiver import ReceiverStatus
from orbcore.signals import ORBCOMM
from orbcore.timescale import format_time
from receiver.orbcomm.broadcast_time import BroadcastTime
from receiver.radios.live import LiveRadio
from receiver.radios.recorder import RESERVE_BYTES, Recorder
from receiver.selection import SignalReceiver, receiver_for, signal_of
from receiver.settings import Settings
from receiver.sources.recording import Recording

_RADIO_COUNTS = ("overflows", "dropped_samples", "lost_samples", "reopenings")


def start_recorder(stack: ExitStack, radio: LiveRadio, path: Path, overwrite: bool) -> Recorder:
    """Samples are stored as they came, so that a replay gives the same observables."""
    recorder = Recorder(
        path,
        radio.info,
        radio.opened.datatype,
        hardware=radio.describe(),
        overwrite=overwrite,
        reserve_bytes=RESERVE_BYTES,
    )
    return stack.enter_context(recorder)


def settle_start_time(recording: Recording, settings: Settings) -> None:
    """If a file's start time is a guess, listen until the satellites give it. The file is then read again."""
    info = recording.info
    if info.start_time_known or info.duration_s is None or signal_of(info) is not ORBCOMM:
        return  # A ring alert does not say the time.
    clock = BroadcastTime(info.start_time_ns)
    for message in receiver_for(info, settings).run(recording.blocks()):
        clock.take(message)
        if clock.confirmed:
            break
    if (start_ns := clock.start_time_ns()) is not None:
        recording.info = replace(info, start_time_ns=start_ns)
        recording.notices += (f"the start time was taken from the broadcast: {format_time(start_ns)}",)


def replay_messages(engine: SignalReceiver, recording: Recording) -> Iterator[Message]:
    """A pipe cannot be read twice, so its times stay as they were guessed, and a notice corrects them."""
    info = recording.info
    guessed = not info.start_time_known and info.duration_s is None
    clock = BroadcastTime(info.start_time_ns)
    for message in engine.run(recording.blocks()):
        if guessed:
            clock.take(message)
        if isinstance(message, ReceiverStatus):
            notices = (*message.notices, *recording.notices)
            if (start_ns := clock.start_time_ns()) not in (None, info.start_time_ns):
                notices += (
                    f"the broadcast puts the start at {format_time(start_ns or 0)}, but the receiver's logs "
                    "count from the guess; give that as --start-time to correct them",
                )
            message = replace(message, notices=notices)
        yield message


def live_messages(engine: SignalReceiver, radio: LiveRadio, recorder: Recorder | None) -> Iterator[Message]:
    """A recording that fails does not end the run."""
    for message in engine.run(recorder.tee(radio.blocks()) if recorder else radio.blocks()):
        if isinstance(message, ReceiverStatus):
            health = radio.status(message.time_ns)
            yield health
            if recorder and recorder.failure:
                radio.add_notice(recorder.failure)
            radio.count_observables(message.counts["observables"])
            radio.report_notices()
            counts = {f"radio_{name}": getattr(health, name) for name in _RADIO_COUNTS}
            message = replace(
                message, counts=message.counts | counts, notices=(*message.notices, *radio.notices)
            )
        yield message
