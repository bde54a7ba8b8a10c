"""A receiver's messages as files, and back. docs/receiver.md describes the formats."""

from collections.abc import Iterator
from heapq import merge
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Self

import msgspec

from orbcore.errors import InputError
from orbcore.files.records import RecordWriter, read_records
from orbcore.files.run_folder import prepare_run_folder
from orbcore.files.text import read_text
from orbcore.files.whole import write_whole
from orbcore.messages.base import Message
from orbcore.messages.receiver import (
    EPOCH_INTERVAL_NS,
    Ephemeris,
    Epoch,
    Observable,
    Packet,
    Packets,
    ReceiverStatus,
    StreamInfo,
    is_burst,
    next_epoch_ns,
)
from orbcore.orbcomm.packets import EphemerisPacket

FORMAT_VERSION = 2  # Version 1 is the same, without bursts and radios' names.
RECEIVER_FILES = HEADER_FILE, OBSERVABLES_FILE, PACKETS_FILE = (
    "receiver.json",
    "observables.jsonl",
    "packets.jsonl",
)
_SPARSE_FIELDS = ("s4", "satellite_position_m", "beam_center_m")  # Left out of a row, where others are null.


class _Version(msgspec.Struct):
    format_version: int


class _Header(_Version):
    stream: StreamInfo
    first_epoch_ns: int | None = None
    last_epoch_ns: int | None = None  # This and the summary are written when the log is closed.
    summary: ReceiverStatus | None = None


class _PacketRow(Packet, frozen=True, kw_only=True):
    epoch_ns: int | None = None  # The epoch that carried an ephemeris.


class ReceiverLogWriter:
    """Logs messages in the order in which a receiver publishes them, StreamInfo first."""

    def __init__(self, folder: Path, overwrite: bool = False) -> None:
        prepare_run_folder(folder, RECEIVER_FILES, overwrite)
        self._folder = folder
        self._observables = RecordWriter(folder / OBSERVABLES_FILE)
        self._packets = RecordWriter(folder / PACKETS_FILE)
        self._header: _Header | None = None
        self._logged_epoch_ns: int | None = None  # The epoch whose packets came last.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, message: Message) -> None:
        if isinstance(message, StreamInfo):
            self._header = _Header(FORMAT_VERSION, message)
            self._save_header()
        elif self._header is None:
            raise ValueError("a receiver log begins with StreamInfo")
        elif isinstance(message, Packets):
            self._logged_epoch_ns = message.time_ns
            self._packets.write_all(
                _ephemeris_row(packet, message.time_ns) if packet.position_m else packet
                for packet in message.packets
            )
        elif isinstance(message, Epoch):
            self._write_epoch(message, self._header)
        elif isinstance(message, ReceiverStatus):
            self._header.summary = message

    def close(self) -> None:
        self._observables.close()
        self._packets.close()
        self._save_header()

    def _write_epoch(self, epoch: Epoch, header: _Header) -> None:
        if header.first_epoch_ns is None:
            header.first_epoch_ns = epoch.time_ns
            self._save_header()
        if self._logged_epoch_ns != epoch.time_ns:  # A source that gives ephemerides but no packets.
            self._packets.write_all(
                _ephemeris_row(_as_packet(each, epoch), epoch.time_ns) for each in epoch.ephemerides
            )
        self._observables.write_all(map(_observable_row, epoch.observables))
        header.last_epoch_ns = epoch.time_ns

    def _save_header(self) -> None:
        if self._header:
            write_whole(self._folder / HEADER_FILE, self._header)


def _observable_row(observable: Observable) -> dict[str, object]:
    row = msgspec.structs.asdict(observable)
    for name in _SPARSE_FIELDS:
        if row[name] is None:
            del row[name]
    return row


def _ephemeris_row(packet: Packet, epoch_ns: int) -> _PacketRow:
    return _PacketRow(**msgspec.structs.asdict(packet), epoch_ns=epoch_ns)


def _as_packet(ephemeris: Ephemeris, epoch: Epoch) -> Packet:
    carriers_hz = (each.frequency_hz for each in epoch.observables if each.satellite == ephemeris.satellite)
    try:
        data = EphemerisPacket(
            ephemeris.satellite, ephemeris.state_time_ns, ephemeris.position_m, ephemeris.velocity_mps
        ).encode()
    except ValueError:  # Another constellation's.
        data = b""
    return Packet(**msgspec.structs.asdict(ephemeris), frequency_hz=next(carriers_hz, 0), hex=data.hex())


def read_receiver_log(folder: Path) -> Iterator[StreamInfo | Epoch]:
    """The StreamInfo and every Epoch, as they were published. A killed run is read to its last record."""
    header = _read_header(folder)
    yield header.stream
    next_ns, radio = header.first_epoch_ns, header.stream.radio
    observables = ((_epoch_ns(each), each) for each in read_records(folder / OBSERVABLES_FILE, Observable))
    records: Iterator[tuple[int, Observable | Ephemeris]]
    records = iter(merge(observables, _read_ephemerides(folder / PACKETS_FILE), key=itemgetter(0)))
    for time_ns, group in groupby(records, key=itemgetter(0)):
        next_ns = time_ns if next_ns is None else next_ns
        if time_ns <= next_ns - EPOCH_INTERVAL_NS:
            raise InputError(
                f"{folder}: the records are out of order at time_ns {time_ns}; use an unedited log"
            )
        yield from _empty_epochs(next_ns, time_ns, radio)
        items = [item for _, item in group]
        yield Epoch(
            time_ns=time_ns,
            observables=tuple(item for item in items if isinstance(item, Observable)),
            ephemerides=tuple(item for item in items if isinstance(item, Ephemeris)),
            radio=radio,
        )
        next_ns = time_ns + EPOCH_INTERVAL_NS
    if next_ns is not None and header.last_epoch_ns is not None:
        yield from _empty_epochs(next_ns, header.last_epoch_ns + 1, radio)


def _epoch_ns(observable: Observable) -> int:
    return next_epoch_ns(observable.time_ns) if is_burst(observable.frequency_hz) else observable.time_ns


def _empty_epochs(first_ns: int, end_ns: int, radio: str) -> Iterator[Epoch]:
    return (Epoch(time_ns=time_ns, radio=radio) for time_ns in range(first_ns, end_ns, EPOCH_INTERVAL_NS))


def _read_ephemerides(path: Path) -> Iterator[tuple[int, Ephemeris]]:
    for row in read_records(path, _PacketRow):
        if row.epoch_ns is not None and (ephemeris := row.ephemeris()):
            yield row.epoch_ns, ephemeris


def _read_header(folder: Path) -> _Header:
    path = folder / HEADER_FILE
    if not path.is_file():
        raise InputError(f"{folder} holds no {HEADER_FILE}; give the --out folder of `orbnav receiver`")
    text = read_text(path)
    try:
        version = msgspec.json.decode(text, type=_Version).format_version
        if not 1 <= version <= FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this orbnav reads up to {FORMAT_VERSION}; "
                "use the release that wrote it"
            )
        return msgspec.json.decode(text, type=_Header)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} cannot be read ({error}); run the receiver again") from None
