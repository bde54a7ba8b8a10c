"""The base's own receiver, as one more link by which packets come."""

from collections.abc import Iterator

from bridge.links.link import BATCH, Link, Pollable
from bridge.packet import Packet, Refused, encode
from bridge.station import Station
from bridge.thinning import Thinner
from orbcore.host_clock import steady_s
from orbcore.messages.base import Message
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.messages.sensors import GnssFix
from orbcore.messages.transport import MessageError, Subscriber


class OwnReceiver(Link):
    def __init__(self, station: Station, receiver: str, gnss: str | None) -> None:
        self._station = station
        self._thinner = Thinner()  # It keeps every epoch, and holds each to the size of a packet.
        self._epochs = Subscriber[Message](receiver, [StreamInfo, Epoch])
        self._fixes = Subscriber[Message](gnss, [GnssFix]) if gnss else None
        self._publisher: str | None = None
        super().__init__(self._epochs.address)

    @property
    def ended(self) -> bool:
        return self._epochs.ended

    def pollables(self) -> list[Pollable]:
        return [each.socket for each in (self._fixes, self._epochs) if each]

    def receive(self) -> Iterator[bytes | Refused]:
        for subscriber in filter(None, (self._fixes, self._epochs)):
            for _ in range(BATCH):
                try:
                    if (message := subscriber.receive()) is None:
                        break
                    yield from map(encode, self._take(message))
                except MessageError:
                    yield Refused("malformed")
                except Refused as refused:
                    yield refused
        self.counts["lost"] = max(self.counts["lost"], self._epochs.lost)

    def close(self) -> None:
        for subscriber in filter(None, (self._fixes, self._epochs)):
            subscriber.close()

    def _take(self, message: Message) -> list[Packet]:
        match message:
            case GnssFix():
                self._station.move(message)
            case StreamInfo():
                self._station.start(message)
                self._publisher = self._epochs.session
            case Epoch():
                if self._publisher != self._epochs.session:  # It has started, and we missed its first words.
                    self._publisher = self._epochs.session
                    self._station.restart()
                content = self._station.report(message)
                self.fault = None if content else "the base has had no GNSS fix yet; check --gnss"
                self.connected = content is not None
                if content:
                    return self._thinner.push(Packet(content=content, sent_ms=round(1000 * steady_s())))
        return []
