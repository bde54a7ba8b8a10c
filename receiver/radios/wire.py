"""What a driver's process tells the receiver's, over a pipe. Both ends are of one installation."""

import json
import struct
from dataclasses import asdict, dataclass, field
from enum import IntEnum
from typing import NamedTuple

_HEADER = struct.Struct("<BI")  # The kind, and the length of what follows.
_BLOCK = struct.Struct("<qqqqq?")


class Kind(IntEnum):
    MISSING = 0  # Why this interpreter cannot use the library.
    LOADED = 1  # The library's version.
    OPENED = 2
    BLOCK = 3
    FAILED = 4


@dataclass
class Opened:
    """A radio's settings, as read back where its driver allows."""

    hardware: str
    datatype: str  # SigMF's name.
    full_scale: float
    sample_rate_hz: float
    center_frequency_hz: float
    gain_db: float | None  # None with automatic gain.
    ppm: float | None = None  # None if the radio cannot correct its oscillator.
    utc_timestamps: bool = False
    settings: dict[str, str] = field(default_factory=dict)  # The rest, for people to read.
    notices: list[str] = field(default_factory=list)


class Block(NamedTuple):
    """Samples with no gap among them. The counts run from the opening, and so cover dropped blocks."""

    first: int  # Samples read before these.
    length: int
    overflows: int  # Before these samples.
    arrival_ns: int  # On the steady clock.
    timestamp_ns: int | None  # Of the first sample, on the radio's clock.
    data: bytes


def pack(kind: Kind, content: str | Opened | Block) -> bytes:
    if isinstance(content, Block):
        stamp = content.timestamp_ns
        body = _BLOCK.pack(*content[:4], stamp or 0, stamp is not None) + content.data
    else:
        body = json.dumps(asdict(content) if isinstance(content, Opened) else content).encode()
    return _HEADER.pack(kind, len(body)) + body


def unpack(buffer: bytearray) -> tuple[Kind, str | Opened | Block] | None:
    """Take the first message out of the buffer, if all of it is there."""
    if len(buffer) < _HEADER.size:
        return None
    kind, length = _HEADER.unpack_from(buffer)
    if len(buffer) < (end := _HEADER.size + length):
        return None
    body = bytes(memoryview(buffer)[_HEADER.size : end])
    del buffer[:end]
    if kind == Kind.BLOCK:
        first, length, overflows, arrival_ns, stamp, stamped = _BLOCK.unpack_from(body)
        return Kind.BLOCK, Block(
            first, length, overflows, arrival_ns, stamp if stamped else None, body[_BLOCK.size :]
        )
    content = json.loads(body)
    return Kind(kind), Opened(**content) if kind == Kind.OPENED else content
