"""The receiver's input, be it a recording or a radio, with what it has to say added to the messages."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from msgspec.structs import replace

from orbcore.messages.base import Message
from orbcore.messages.receiver import ReceiverStatus
from receiver.pipeline import Receiver
from receiver.radios.live import LiveRadio
from receiver.radios.recorder import RESERVE_BYTES, Recorder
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


def replay_messages(engine: Receiver, recording: Recording) -> Iterator[Message]:
    for message in engine.run(recording.blocks()):
        if isinstance(message, ReceiverStatus):
            message = replace(message, notices=(*message.notices, *recording.notices))
        yield message


def live_messages(engine: Receiver, radio: LiveRadio, recorder: Recorder | None) -> Iterator[Message]:
    """A recording that fails does not end the run."""
    for message in engine.run(recorder.tee(radio.blocks()) if recorder else radio.blocks()):
        if isinstance(message, ReceiverStatus):
            health = radio.status(message.time_ns)
            yield health
            if recorder and recorder.failure:
                radio.add_notice(recorder.failure)
            radio.report_notices()
            counts = {f"radio_{name}": getattr(health, name) for name in _RADIO_COUNTS}
            message = replace(
                message, counts=message.counts | counts, notices=(*message.notices, *radio.notices)
            )
        yield message
