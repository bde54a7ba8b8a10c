"""The navfilter's shell: it opens the inputs, runs the pipeline over them, and writes what comes out."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import chain, islice, takewhile
from pathlib import Path
from threading import Event
from typing import Protocol, Self

import msgspec

from navfilter.inputs.doppler_table import read_doppler_table
from navfilter.inputs.sensor_files import read_altimeter
from navfilter.navigator import Report
from navfilter.outputs.run_files import RunFiles
from navfilter.pipeline import Input, Pipeline
from navfilter.settings import Settings
from orbcore.errors import InputError
from orbcore.files.receiver_log import read_receiver_log
from orbcore.messages.navigation import Outcome
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.messages.transport import Subscriber, is_address
from orbcore.orbits.elements import Catalog, read_elements


class Sink(Protocol):
    def send(self, message: Report | Outcome, /) -> None: ...


@dataclass(frozen=True)
class Sources:
    """The inputs besides the receiver."""

    elements: tuple[Path, ...] = ()
    altimeter: Path | None = None


@dataclass(frozen=True)
class TableLayout:
    """What a table of Doppler may leave unsaid."""

    carrier_hz: float | None = None
    sigma_hz: float | None = None
    headers: Mapping[str, str] = field(default_factory=dict)


class Service:
    """Everything that can be checked is checked on entry, before any file is written."""

    def __init__(
        self, source: str, settings: Settings, sources: Sources, layout: TableLayout, stop: Event
    ) -> None:
        self.sinks: list[Sink] = []
        self._stack = ExitStack()
        self._stop = stop
        self._subscriber: Subscriber[StreamInfo | Epoch] | None = None
        catalog = Catalog(chain.from_iterable(map(read_elements, sources.elements)))
        self._pipeline = Pipeline(settings, catalog)
        self._sensors: list[Iterable[Input]] = (
            [read_altimeter(sources.altimeter)] if sources.altimeter else []
        )
        self._rover = self._open(source, layout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def run(self, folder: Path | None, overwrite: bool) -> Outcome:
        if folder:
            self.sinks.insert(
                0, self._stack.enter_context(RunFiles(folder, self._pipeline.settings, overwrite))
            )
        streams = [
            takewhile(lambda _: not self._stop.is_set(), each) for each in (self._rover, *self._sensors)
        ]
        for report in self._pipeline.run(*streams):
            self._send(report)
        outcome = self._pipeline.outcome()
        if self._subscriber and (lost := self._subscriber.lost):
            notice = (
                f"{lost} of the receiver's messages were lost on the way; the navfilter could not keep up"
            )
            outcome = msgspec.structs.replace(outcome, notices=(*outcome.notices, notice))
        self._send(outcome)
        return outcome

    def _send(self, message: Report | Outcome) -> None:
        for sink in self.sinks:
            sink.send(message)

    def _open(self, source: str, layout: TableLayout) -> Iterable[Input]:
        if is_address(source):
            self._subscriber = self._stack.enter_context(
                Subscriber(source, [StreamInfo, Epoch], stop=self._stop)
            )
            return self._subscriber
        path = Path(source)
        if path.suffix.startswith(".sigmf"):
            raise InputError(f"{path} is a recording, not observables; run `orbnav replay` on it")
        messages: Iterable[Input]
        if path.is_dir() or path.name in ("observables.jsonl", "receiver.json"):
            messages = read_receiver_log(path if path.is_dir() else path.parent)
        else:
            messages = read_doppler_table(path, layout.carrier_hz, layout.sigma_hz, layout.headers)
        rest = iter(messages)
        return chain(list(islice(rest, 1)), rest)
