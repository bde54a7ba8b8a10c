"""Opens what a run reads: logs, tables and sockets."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from threading import Event
from typing import get_args

import zmq

from navfilter.events import Input
from navfilter.inputs.columns import ColumnNames
from navfilter.inputs.doppler_table import read_doppler_table
from navfilter.inputs.radios import RadioSource, all_radios, from_radio, until_hang_up
from navfilter.inputs.sensor_files import SENSOR_NAMES, ImuUnits
from navfilter.inputs.sensor_set import SensorSet
from navfilter.inputs.timing.recording import RecordingTime
from navfilter.journal import Journal
from orbcore.arrays import Vector, as_vector
from orbcore.base_site import BASE_POSITION_SIGMA_M
from orbcore.errors import InputError
from orbcore.files.notes import ReaderNotes
from orbcore.files.receiver_log import read_receiver_log
from orbcore.files.text import well_formed
from orbcore.frames import ecef_from_geodetic
from orbcore.iridium.raw_log import is_raw_log, read_raw_log
from orbcore.messages.base import End
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.messages.sensors import Airspeed, Altitude, GnssFix, ImuSample, SensorMessage, WheelSpeed
from orbcore.messages.transport import MessageError, Subscriber, is_address, poll

_WAKE_S = 0.1


@dataclass(frozen=True)
class TableLayout:
    """What a table of Doppler may leave unsaid."""

    carrier_hz: float | None = None
    sigma_hz: float | None = None
    headers: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Sources:
    rover: str | None = None  # An address, a run folder or a table of Doppler.
    table: TableLayout = field(default_factory=TableLayout)
    elements: tuple[Path, ...] = ()
    imu: Path | None = None
    imu_units: ImuUnits = field(default_factory=ImuUnits)
    gnss: Path | None = None
    altimeter: Path | None = None
    sensor_addresses: tuple[str, ...] = ()
    base_logs: tuple[Path, ...] = ()
    bridge_addresses: tuple[str, ...] = ()
    other_radios: tuple[RadioSource, ...] = ()
    odometer: Path | None = None
    airspeed: Path | None = None
    base_position_sigma_m: float = BASE_POSITION_SIGMA_M
    base_sites: Mapping[str, Vector] = field(
        default_factory=dict
    )  # Geodetic, by the name of the log's folder.
    time_offsets_s: Mapping[str, float] = field(default_factory=dict)  # What to add, by the kind of file.

    def radios(self) -> list[RadioSource]:
        return all_radios([RadioSource("", self.rover), *self.other_radios]) if self.rover else []

    def sensor_files(self) -> dict[type[SensorMessage], Path]:
        files: dict[type[SensorMessage], Path | None] = {
            ImuSample: self.imu,
            GnssFix: self.gnss,
            Altitude: self.altimeter,
            WheelSpeed: self.odometer,
            Airspeed: self.airspeed,
        }
        return {kind: path for kind, path in files.items() if path}


class Streams:
    """Each source as a stream in time order. All that can be checked beforehand is checked on opening."""

    def __init__(self, sources: Sources, stack: ExitStack, stop: Event, journal: Journal) -> None:
        self._stack, self._stop, self._journal = stack, stop, journal
        self.subscribers: list[Subscriber[Input]] = []
        self.table_notes: list[ReaderNotes] = []  # They grow as the tables of Doppler are read.
        self._column_names, self._offsets_s = ColumnNames(sources.table.headers), sources.time_offsets_s
        self._radio_names: dict[Subscriber[Input], str] = {}
        radios = sources.radios()
        self._radios = [self._open_radio(each, sources.table, alone=len(radios) == 1) for each in radios]
        self._sensor_files = SensorSet(
            sources.sensor_files(), sources.imu_units, self._column_names, self._offsets_s
        )
        self._column_names.check_all_used()
        tables = {SENSOR_NAMES[kind] for kind in sources.sensor_files()} | {
            "doppler" for _ in self.table_notes
        }
        if unused := sorted(sources.time_offsets_s.keys() - tables):
            raise InputError(
                f"--time-offset names {unused[0]}, but no such file is given; add it, or drop the flag"
            )
        self._others: list[Iterable[Input]] = [
            *(self._subscribe(each, *get_args(SensorMessage)) for each in sources.sensor_addresses),
            *(_read_base_log(each, sources) for each in sources.base_logs),
            *(self._subscribe(each, BaseEpoch) for each in sources.bridge_addresses),
        ]

    def in_time_order(self) -> list[Iterable[Input]]:
        """With sensor files, it reads ahead in the first radio's stream to see that they belong with it."""
        radios, recording = list(self._radios), None
        if radios and self._sensor_files:
            recording = RecordingTime(radios[0], self._sensor_files.spans())
            radios[0] = recording.messages()
        self._sensor_files.align(recording)
        for notice in chain(recording.notices if recording else (), self._sensor_files.notices()):
            self._journal.notice(notice)
        # Where times are equal the earlier stream goes first, and the IMU must reach a measurement's time.
        streams = [*self._sensor_files.streams(), *radios, *self._others]
        return [self._until_stopped(stream) for stream in streams]

    def as_they_arrive(self, on_wake: Callable[[], None] = lambda: None) -> Iterator[Input]:
        """Until told to stop. A publisher that ends may start again."""
        if self._sensor_files or len(self.subscribers) != len(self._others) + len(self._radios):
            raise InputError("--live takes its inputs from addresses, not files; drop it, or the files")
        return self._arrivals(on_wake)

    def _arrivals(self, on_wake: Callable[[], None]) -> Iterator[Input]:
        while not (self._stop.is_set() or all(each.ended for each in self.subscribers)):
            on_wake()
            for subscriber in poll(self.subscribers, _WAKE_S):
                try:
                    message = subscriber.receive()
                except MessageError as error:
                    self._journal.counts["messages_unreadable"] += 1
                    self._journal.notice(str(error))
                    continue
                if message is not None and not isinstance(message, End):
                    yield from_radio(self._radio_names.get(subscriber, ""), message)

    def _until_stopped(self, stream: Iterable[Input]) -> Iterator[Input]:
        for message in stream:
            yield message
            if self._stop.is_set():
                return

    def _subscribe(self, address: str, *kinds: type[Input]) -> Subscriber[Input]:
        self.subscribers.append(self._stack.enter_context(Subscriber(address, kinds, stop=self._stop)))
        return self.subscribers[-1]

    def _open_radio(self, radio: RadioSource, layout: TableLayout, alone: bool) -> Iterable[Input]:
        messages: Iterable[Input]
        if is_address(radio.source):
            messages = subscriber = self._subscribe(radio.source, StreamInfo, Epoch)
            self._radio_names[subscriber] = radio.name
            if not alone:
                hang_ups = self._stack.enter_context(
                    subscriber.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
                )
                self._stack.callback(subscriber.socket.disable_monitor)
                messages = until_hang_up(subscriber, hang_ups, self._stop, self._journal)
        else:
            messages = self._read_observables(Path(radio.source), layout)
        return map(partial(from_radio, radio.name), messages)

    def _read_observables(self, path: Path, layout: TableLayout) -> Iterable[Input]:
        if path.suffix.lower().startswith(".sigmf"):
            raise InputError(f"{path} is a recording, not observables; run `orbnav replay` on it")
        if path.is_dir() or (path.is_file() and path.name in ("observables.jsonl", "receiver.json")):
            return read_receiver_log(path if path.is_dir() else path.parent)
        if is_raw_log(path):
            return read_raw_log(path, self._journal.notice)
        self.table_notes.append(notes := ReaderNotes(path))
        offset_s = self._offsets_s.get("doppler", 0.0)
        return read_doppler_table(
            path, layout.carrier_hz, layout.sigma_hz, self._column_names, notes, offset_s
        )


def _read_base_log(folder: Path, sources: Sources) -> Iterator[BaseEpoch]:
    messages = iter(read_receiver_log(folder))
    info = next(messages)
    name, sigma_m = well_formed(folder.resolve().name), sources.base_position_sigma_m
    site = sources.base_sites.get(name) or (info.site_geodetic if isinstance(info, StreamInfo) else None)
    if site is None:
        raise InputError(
            f"{folder} does not say where the base was, height and all; give --base-position LAT,LON,HEIGHT"
        )
    position_m = as_vector(ecef_from_geodetic(*site))
    return (
        BaseEpoch(base=name, session=0, position_ecef_m=position_m, position_sigma_m=sigma_m, epoch=epoch)
        for epoch in messages
        if isinstance(epoch, Epoch)
    )
