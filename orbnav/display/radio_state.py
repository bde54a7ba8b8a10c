"""The latest of what one radio's receiver has said."""

from orbcore.messages.base import End, Message
from orbcore.messages.radio import RadioStatus
from orbcore.messages.receiver import Epoch, ReceiverStatus
from orbcore.signals import Signal, signal_in
from orbcore.timescale import to_ns
from orbnav.display import words
from orbnav.display.clock import ReceiverClock
from orbnav.progress import RunState


class RadioState(RunState):
    def __init__(self, name: str) -> None:
        super().__init__(navigates=False)
        self.name = name  # The first radio has none.
        self.clock = ReceiverClock(name)
        self.receiver: ReceiverStatus | None = None
        self.hardware: RadioStatus | None = None  # A recording has none.
        self.ended = False  # As a recording does, perhaps before the others.

    def take(self, message: Message | None) -> None:
        super().take(message)
        if message:
            self.clock.take(message)
        if isinstance(message, End | Epoch):
            self.ended = isinstance(message, End) and self.duration_s is not None
        if isinstance(message, ReceiverStatus):
            self.receiver = message
        elif isinstance(message, RadioStatus):
            self.hardware = message

    @property
    def process(self) -> str:
        return f"receiver of radio {self.name}" if self.name else "receiver"

    @property
    def signal(self) -> Signal | None:
        return signal_in(self.stream.center_frequency_hz, self.stream.sample_rate_hz) if self.stream else None

    @property
    def hears_bursts(self) -> bool:
        return bool(self.signal and self.signal.bursts)

    @property
    def utc_ns(self) -> int | None:
        """The time that it has reached, if it knows."""
        if self.epoch and (not self.stream or self.stream.start_time_known or self.clock.ahead_s):
            return self.epoch.time_ns - to_ns(self.clock.ahead_s)
        return None

    @property
    def satellites(self) -> list[str]:
        """Those heard at present. Most epochs hold no burst, so for bursts it is those heard lately."""
        if self.hears_bursts:
            names = {each.satellite for each in self.receiver.channels} if self.receiver else set()
        else:
            names = {each.satellite for each in self.epoch.observables} if self.epoch else set()
        return sorted(filter(None, names))

    def describe_sky(self) -> str:
        names = self.satellites
        if self.hears_bursts:
            heard = f"bursts from {words.plural(len(names), 'satellite')}"
        else:
            heard = words.plural(len(self.epoch.observables) if self.epoch else 0, "carrier")
        return heard + f" ({', '.join(names)})" * bool(names)
