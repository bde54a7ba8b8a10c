"""The navfilter without sockets or files: messages in, solutions out."""

from collections.abc import Iterable, Iterator
from itertools import chain, count

import msgspec

from navfilter.events import CustomMeasurement, Event, Input, in_time_order
from navfilter.inputs.intake import Intake
from navfilter.kalman.smoother_log import SmootherLog
from navfilter.navigator import Navigator, Report
from navfilter.orbits.ephemeris_store import EphemerisStore
from navfilter.out_of_sequence import OutOfSequenceBuffer
from navfilter.outputs.outcome import outcome_of
from navfilter.settings import Settings
from orbcore.messages.base import Message
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.navigation import Outcome, Solution
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.messages.sensors import ImuSample, SensorMessage
from orbcore.orbits.elements import Catalog

__all__ = ["Input", "Pipeline"]


class Pipeline:
    """Call run() or run_live(), once. Given a tape, the run can be smoothed afterwards."""

    def __init__(
        self, settings: Settings, catalog: Catalog | None = None, tape: SmootherLog | None = None
    ) -> None:
        self.settings = settings
        self.book = EphemerisStore(settings, catalog)
        self.intake = Intake(settings, self.book)
        self.navigator = Navigator(settings, self.book, tape)
        self.latest: Solution | None = None

    def run(self, *streams: Iterable[Message | CustomMeasurement]) -> Iterator[Report]:
        """Merge streams that are each in time order, and end with a solution from all of their data.

        Each receiver's stream is a radio of its own. Unnamed ones after the first are radio2, radio3...
        """
        radios: set[str] = set()
        for event in in_time_order(
            [self._events(stream, radios) for stream in streams], self.navigator.utc_ns
        ):
            if reports := self.navigator.process(event):
                yield from self._annotated(reports)
        yield from self._annotated(self.navigator.finish())

    def run_live(self, arrivals: Iterable[Message | CustomMeasurement]) -> Iterator[Report]:
        """Take messages in the order that they came, which alone decides the result."""
        buffer = OutOfSequenceBuffer(self.navigator, self.settings.late_window_s, self.intake.journal)
        for event in self._events(arrivals):
            reports = buffer.push(event)
            self.navigator = buffer.navigator
            yield from self._annotated(reports)
        reports = buffer.catch_up()
        self.navigator = buffer.navigator
        yield from self._annotated(reports + self.navigator.finish())

    def outcome(self) -> Outcome:
        return outcome_of(self.settings, self.book, self.intake, self.navigator, self.latest)

    def _events(
        self, messages: Iterable[Message | CustomMeasurement], radios: set[str] | None = None
    ) -> Iterator[Event]:
        """Whatever else a receiver publishes is passed over. radios are those that other streams have."""
        names: dict[str, str] = {}
        for message in messages:
            if isinstance(message, ImuSample):
                if self.intake.admits(message):
                    yield message
            elif isinstance(message, StreamInfo | Epoch):
                if radios is not None and message.radio not in names:
                    spare = (f"radio{number}" for number in count(2))
                    names[message.radio] = next(
                        each for each in chain([message.radio], spare) if each not in radios
                    )
                    radios.add(names[message.radio])
                name = names.get(message.radio, message.radio)
                yield from self.intake.rover(
                    message if name == message.radio else msgspec.structs.replace(message, radio=name)
                )
            elif isinstance(message, BaseEpoch):
                yield from self.intake.base(message)
            elif isinstance(message, CustomMeasurement) or (
                isinstance(message, SensorMessage) and self.intake.admits(message)
            ):
                yield message

    def _annotated(self, reports: list[Report]) -> Iterator[Report]:
        for report in reports:
            if isinstance(report, Solution):
                if flags := self.intake.journal.flags(report.time_ns):
                    report = msgspec.structs.replace(report, flags=report.flags + flags)
                self.latest = report
            yield report
