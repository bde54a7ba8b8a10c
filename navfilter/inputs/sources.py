"""Opens what a run reads: logs, tables and sockets."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from threading import Event
from typing import Any, cast

from navfilter.inputs import inspection
from navfilter.inputs.doppler_table import read_doppler_table
from navfilter.inputs.sensor_files import ImuUnits, Numbered, read_sensor
from navfilter.journal import Journal
from navfilter.pipeline import Input
from orbcore.arrays import as_vector
from orbcore.errors import InputError
from orbcore.files.receiver_log import read_receiver_log
from orbcore.frames import ecef_from_geodetic
from orbcore.messages.base import End
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.messages.sensors import Altitude, GnssFix, GnssRanges, ImuSample
from orbcore.messages.transport import MessageError, Subscriber, is_address, poll
from orbcore.timescale import to_ns

_SURVEYED_SIGMA_M = 0.05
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


class Streams:
    """Each source as a stream in time order. All that can be checked beforehand is checked on opening."""

    def __init__(self, sources: Sources, stack: ExitStack, stop: Event, journal: Journal) -> None:
        self._stack, self._stop, self._journal = stack, stop, journal
        self.subscribers: list[Subscriber[Input]] = []
        self._surveys: list[inspection.Survey] = []
        self._rover = self._open_rover(sources.rover, sources.table) if sources.rover else None
        # Where times are equal the earlier stream goes first, and the IMU must reach a measurement's time.
        self._others: list[Iterable[Input]] = [
            *self._open_sensor_files(sources),
            *(
                self._subscribe(each, ImuSample, Altitude, GnssFix, GnssRanges)
                for each in sources.sensor_addresses
            ),
            *map(_read_base_log, sources.base_logs),
            *(self._subscribe(each, BaseEpoch) for each in sources.bridge_addresses),
        ]

    def in_time_order(self) -> list[Iterable[Input]]:
        """Waits for the rover's first message, to see that the sensor files belong with it."""
        streams = list(self._others)
        if self._rover is not None:
            rest = iter(self._rover)
            head = list(islice(rest, 1))
            streams.insert(len(self._surveys), chain(head, rest))
            if head and isinstance(info := head[0], StreamInfo) and info.start_time_known:
                end_ns = None if info.duration_s is None else info.start_time_ns + to_ns(info.duration_s)
                for each in self._surveys:
                    inspection.check_overlap(each, "the recording", info.start_time_ns, end_ns)
        return [self._until_stopped(stream) for stream in streams]

    def as_they_arrive(self) -> Iterator[Input]:
        """Until told to stop. A publisher that ends may start again."""
        if len(self.subscribers) != len(self._others) + (self._rover is not None):
            raise InputError("--live takes its inputs from addresses, not files; drop it, or the files")
        return self._arrivals()

    def _arrivals(self) -> Iterator[Input]:
        while not (self._stop.is_set() or all(each.ended for each in self.subscribers)):
            for subscriber in poll(self.subscribers, _WAKE_S):
                try:
                    message = subscriber.receive()
                except MessageError as error:
                    self._journal.counts["messages_unreadable"] += 1
                    self._journal.notice(str(error))
                    continue
                if message is not None and not isinstance(message, End):
                    yield message

    def _until_stopped(self, stream: Iterable[Input]) -> Iterator[Input]:
        for message in stream:
            yield message
            if self._stop.is_set():
                return

    def _subscribe(self, address: str, *kinds: type[Input]) -> Subscriber[Input]:
        self.subscribers.append(self._stack.enter_context(Subscriber(address, kinds, stop=self._stop)))
        return self.subscribers[-1]

    def _open_rover(self, source: str, layout: TableLayout) -> Iterable[Input]:
        if is_address(source):
            return self._subscribe(source, StreamInfo, Epoch)
        path = Path(source)
        if path.suffix.startswith(".sigmf"):
            raise InputError(f"{path} is a recording, not observables; run `orbnav replay` on it")
        if path.is_dir() or (path.is_file() and path.name in ("observables.jsonl", "receiver.json")):
            return read_receiver_log(path if path.is_dir() else path.parent)
        return read_doppler_table(path, layout.carrier_hz, layout.sigma_hz, layout.headers)

    def _open_sensor_files(self, sources: Sources) -> list[Iterable[Input]]:
        files = {ImuSample: sources.imu, GnssFix: sources.gnss, Altitude: sources.altimeter}

        def read(kind: Any) -> Iterator[Numbered]:
            return read_sensor(cast(Path, files[kind]), kind, sources.imu_units)

        imu, gnss, altimeter = (path and inspection.survey(path, read(kind)) for kind, path in files.items())
        self._surveys = [each for each in (imu, gnss, altimeter) if each]
        if imu:
            inspection.check_imu(imu)
        for each in self._surveys:
            for notice in each.notices():
                self._journal.notice(notice)
        if imu and gnss:
            inspection.check_overlap(gnss, str(imu.path), imu.first_ns, imu.last_ns)
            inspection.check_imu_against_gnss(imu, gnss)
        if altimeter and gnss:
            inspection.check_altimeter_against_gnss(altimeter, gnss)
        return [(message for _, message in read(kind)) for kind, path in files.items() if path]


def _read_base_log(folder: Path) -> Iterator[BaseEpoch]:
    messages = iter(read_receiver_log(folder))
    info = next(messages)
    if not isinstance(info, StreamInfo) or info.site_geodetic is None:
        raise InputError(f"{folder} does not say where the base was; give its recording a core:geolocation")
    position_m, name = as_vector(ecef_from_geodetic(*info.site_geodetic)), folder.resolve().name
    return (
        BaseEpoch(
            base=name, session=0, position_ecef_m=position_m, position_sigma_m=_SURVEYED_SIGMA_M, epoch=epoch
        )
        for epoch in messages
        if isinstance(epoch, Epoch)
    )
