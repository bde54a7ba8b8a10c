"""A vehicle's radios: where each one's observables are, and the name that its messages carry."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from threading import Event
from typing import NamedTuple, TypeVar

import msgspec
import zmq

from navfilter.journal import Journal
from orbcore.errors import InputError
from orbcore.files.receiver_log import HEADER_FILE
from orbcore.files.run_folder import RADIOS_FOLDER
from orbcore.messages.base import End, Message
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.messages.transport import Subscriber, is_address

NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,31}")
FIRST_RADIO_NAMES = "", "radio1", "rover"
_WAKE_S = 0.1

_Message = TypeVar("_Message", bound=Message)


class RadioSource(NamedTuple):
    name: str  # Empty for the first radio, and for one that is yet to be given a name.
    source: str  # An address, a run folder, a gr-iridium log or a table of Doppler.

    @classmethod
    def parse(cls, text: str) -> "RadioSource":
        """SOURCE or NAME=SOURCE. A file that exists is never split."""
        name, equals, source = text.partition("=")
        named = equals and source and NAME.fullmatch(name) and not Path(text).exists()
        return cls(name, source) if named else cls("", text)


def all_radios(given: Sequence[RadioSource]) -> list[RadioSource]:
    """The first unnamed and the rest named, with each run folder followed by its other radios."""
    radios = [each for radio in given for each in (radio, *_logged_beside(radio.source))]
    taken = {radio.name for radio in radios}
    named: dict[str, str] = {}
    for number, (name, source) in enumerate(radios, 1):
        if number > 1 and not name:
            while (name := f"radio{number}") in taken or name in named:
                number += 1
        if named and (name in named or name in FIRST_RADIO_NAMES):
            raise InputError(f"two radios are named {name}; give each its own name, as NAME=SOURCE")
        if _identity(source) in map(_identity, named.values()):
            raise InputError(f"{source} is given twice; each radio needs a source of its own")
        named[name] = source
    return [RadioSource(name if number else "", named[name]) for number, name in enumerate(named)]


def _logged_beside(source: str) -> list[RadioSource]:
    headers = [] if is_address(source) else sorted(Path(source).glob(f"{RADIOS_FOLDER}/*/{HEADER_FILE}"))
    return [RadioSource(path.parent.name, str(path.parent)) for path in headers]


def _identity(source: str) -> str | Path:
    return source if is_address(source) else Path(source).resolve()


def from_radio(name: str, message: _Message) -> _Message:
    if isinstance(message, StreamInfo | Epoch) and message.radio != name:
        return msgspec.structs.replace(message, radio=name)
    return message


def until_hang_up(
    subscriber: Subscriber[_Message], hang_ups: "zmq.Socket[bytes]", stop: Event, journal: Journal
) -> Iterator[_Message]:
    """Streams are merged by time, so waiting for a receiver that has died would hold up all the others."""
    while not stop.is_set():
        gone = hang_ups.poll(0)  # First, since what was sent before the hang-up is still to be read.
        message = subscriber.receive(_WAKE_S)
        if isinstance(message, End):
            return
        if message is not None:
            yield message
        elif gone:
            journal.notice(f"the receiver at {subscriber.address} died; the other radios were used alone")
            return
