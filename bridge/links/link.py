"""What every link offers."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import Any

import zmq

from bridge.packet import Refused
from orbcore.messages.bridge import LinkStatus

RETRY_S = 1.0
BATCH = 100  # The most messages that a link takes in one turn, so that a flood starves no other.

Pollable = zmq.Socket[Any] | int


class Link(ABC):
    """No method blocks, and none raises for what the other end does."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.counts: Counter[str] = Counter()
        self.connected = False
        self.fault: str | None = None

    @abstractmethod
    def pollables(self) -> list[Pollable]:
        """What becomes readable when `receive` has something."""

    @abstractmethod
    def receive(self) -> Iterator[bytes | Refused]:
        """The packets that have come, and those that the link itself has refused."""

    @abstractmethod
    def close(self) -> None: ...

    def status(self) -> LinkStatus:
        return LinkStatus(link=self.name, connected=self.connected, fault=self.fault, **self.counts)


class Remote(Link):
    """A link to other bridges, which either sends or receives."""

    @abstractmethod
    def tend(self) -> None:
        """Notice a break, and mend it. Call this several times a second."""

    @abstractmethod
    def send(self, packet: bytes) -> None: ...

    def has_room(self) -> bool:
        return True
