"""Files as streams of messages. Nothing is read until a stream is, and then only a little at a time."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from threading import Event

from navfilter.inputs.sources import Sources, Streams
from navfilter.journal import Journal
from orbcore.messages.base import Message


def receive(
    recording: str | PathLike[str],
    *,
    sample_format: str | None = None,
    sample_rate_hz: float | None = None,
    center_frequency_hz: float | None = None,
    start_time: str | None = None,
) -> Iterator[Message]:
    """The receiver's messages for a recording of either signal. Keywords override what the file says."""
    from orbnav.sample_source import replay_messages, settle_start_time
    from receiver.selection import receiver_for
    from receiver.settings import Settings
    from receiver.sources.recording import open_recording

    with open_recording(
        Path(recording),
        sample_format=sample_format,
        sample_rate_hz=sample_rate_hz,
        center_frequency_hz=center_frequency_hz,
        start_time=start_time,
    ) as source:
        settle_start_time(source, Settings())
        yield from replay_messages(receiver_for(source.info), source)


def read_observables(path: str | PathLike[str]) -> Iterator[Message]:
    """The epochs in a receiver's folder, a table of Doppler or a gr-iridium log. Omissions are warned of."""
    journal = Journal()
    with ExitStack() as stack:
        messages, *others = Streams(Sources(rover=str(Path(path))), stack, Event(), journal).in_time_order()
        if others:
            journal.notice(f"only the first radio of {path} was read; the others are in its radios folder")
        yield from messages
    for notice in journal.notices:
        warnings.warn(notice, stacklevel=2)
