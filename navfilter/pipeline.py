"""The navfilter without sockets or files: messages in, solutions out."""

from collections.abc import Iterable, Iterator

from navfilter.events import Event
from navfilter.inputs.intake import Intake
from navfilter.kalman.tape import Tape
from navfilter.navigator import Navigator, Report
from navfilter.orbits.book import OrbitBook
from navfilter.outputs.outcome import outcome_of
from navfilter.settings import Settings
from orbcore.messages.navigation import Outcome, Solution
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.messages.sensors import SensorMessage
from orbcore.orbits.elements import Catalog

Input = StreamInfo | Epoch | SensorMessage


class Pipeline:
    def __init__(self, settings: Settings, catalog: Catalog | None = None, tape: Tape | None = None) -> None:
        self.settings = settings
        self.book = OrbitBook(settings, catalog)
        self.intake = Intake(settings, self.book)
        self.navigator = Navigator(settings, self.book, tape)
        self.latest: Solution | None = None

    def run(self, *streams: Iterable[Input]) -> Iterator[Report]:
        """Merge streams that are each in time order, and end with a solution from all of their data."""
        sources = [(event for message in stream for event in self._events(message)) for stream in streams]
        heads = {source: head for source in sources if (head := next(source, None))}
        while heads:
            # The filter keeps refining the receivers' clocks, so the order is decided one event at a time.
            source = (
                min(heads, key=lambda each: self.navigator.utc_ns(heads[each]))
                if len(heads) > 1
                else next(iter(heads))
            )
            yield from self._noted(self.navigator.process(heads[source]))
            if head := next(source, None):
                heads[source] = head
            else:
                del heads[source]
        yield from self._noted(self.navigator.finish())

    def outcome(self) -> Outcome:
        return outcome_of(self.settings, self.book, self.intake, self.navigator, self.latest)

    def _events(self, message: Input) -> Iterable[Event]:
        return self.intake.rover(message) if isinstance(message, StreamInfo | Epoch) else [message]

    def _noted(self, reports: list[Report]) -> list[Report]:
        self.latest = next((each for each in reversed(reports) if isinstance(each, Solution)), self.latest)
        return reports
