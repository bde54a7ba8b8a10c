"""The bridge's shell. A base, a rover and a relay are one loop, and differ in their links."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from threading import Event
from typing import Self, TypeVar

import zmq

from bridge.config import BaseConfig, Links, RelayConfig, RoverConfig
from bridge.freshness import MAX_BASES, FreshnessCheck
from bridge.keys import read_serial_key
from bridge.links.link import Link, Remote
from bridge.links.own_receiver import OwnReceiver
from bridge.links.serial_line import SerialLine
from bridge.links.tcp import Dialler, Listener
from bridge.packet import Packet, Refused, claimed_base, decode, encode
from bridge.station import Station
from bridge.thinning import Thinner
from orbcore.errors import InputError
from orbcore.host_clock import steady_s
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.bridge import BridgeStatus
from orbcore.timescale import NS_PER_S

_TICK_S = 0.05
_STATUS_INTERVAL_S = 1.0
_RATE_RANGE_HZ = (0.05, 10.0)

_AnyLink = TypeVar("_AnyLink", bound=Link)


class _Outlet:
    """A link that sends, at a rate of its own."""

    def __init__(self, link: Remote, rate_hz: float) -> None:
        self._link = link
        self._interval_ns = round(NS_PER_S / rate_hz)
        self._thinners: dict[str, Thinner] = {}  # The base that spoke last comes last.

    def offer(self, packet: Packet) -> None:
        name = packet.content.base
        self._thinners[name] = thinner = self._thinners.pop(name, None) or Thinner(self._interval_ns)
        if len(self._thinners) > MAX_BASES:
            del self._thinners[next(iter(self._thinners))]
        for each in thinner.push(packet, self._link.has_room()):
            self._link.send(encode(each))

    def flush(self) -> None:
        for thinner in self._thinners.values():
            for each in thinner.flush():
                self._link.send(encode(each))


class Bridge:
    """Screens the packets that come by its inlets, and offers the good ones to its outlets.

    Make one with `base`, `rover` or `relay`, which raise InputError, and use it in a `with` block.
    """

    def __init__(self, screen: FreshnessCheck, equip: Callable[["Bridge"], None]) -> None:
        self._screen = screen
        self._inlets: list[Link] = []
        self._outlets: list[_Outlet] = []
        self._links: list[Link] = []
        self._started_s = steady_s()
        self._finished: Callable[[], bool] = lambda: False
        self._stack = ExitStack()
        with self._stack:  # Closes the links so far, should the next be refused.
            equip(self)
            self._stack = self._stack.pop_all()

    @classmethod
    def base(
        cls,
        config: BaseConfig,
        receiver: str,
        gnss: str | None = None,
        until_end: bool = False,
        further: Sequence[tuple[BaseConfig, str]] = (),
    ) -> Self:
        """It outlives its receivers, and waits for the next, unless it is to run `until_end`.

        Each of the `further` radios is a base and its receiver's address. They share the links of `config`.
        """

        def equip(bridge: Bridge) -> None:
            receivers = [
                bridge._keep(OwnReceiver(Station(base), address, gnss))
                for base, address in [(config, receiver), *further]
            ]
            bridge._inlets.extend(receivers)
            bridge._add_outlets(config, config.rate_hz, config.serial_rate_hz)
            bridge._finished = lambda: until_end and all(each.ended for each in receivers)

        return cls(FreshnessCheck(max_delay_s=math.inf, max_rate_hz=math.inf), equip)

    @classmethod
    def rover(cls, config: RoverConfig) -> Self:
        return cls(
            _screen(config.max_delay_s), lambda bridge: bridge._inlets.extend(bridge._open(config, False))
        )

    @classmethod
    def relay(cls, config: RelayConfig) -> Self:
        def equip(bridge: Bridge) -> None:
            bridge._inlets.extend(bridge._open(config.links("base"), sending=False))
            bridge._add_outlets(config.links("rover"), config.rate_hz, config.serial_rate_hz)

        return cls(_screen(config.max_delay_s), equip)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def run(self, stop: Event) -> Iterator[BaseEpoch | BridgeStatus]:
        """Each good epoch, and the status once a second and at the end."""
        next_status_s = 0.0
        while not (stop.is_set() or self._finished()):
            for link in self._links:
                if isinstance(link, Remote):
                    link.tend()
            if steady_s() >= next_status_s:
                next_status_s = steady_s() + _STATUS_INTERVAL_S
                yield self.status()
            for link in self._ready():
                yield from filter(None, (self._take(link, arrival) for arrival in link.receive()))
        for outlet in self._outlets:
            outlet.flush()
        yield self.status()

    def status(self) -> BridgeStatus:
        now_s = steady_s()
        links = tuple(link.status() for link in self._links)
        return BridgeStatus(uptime_s=now_s - self._started_s, bases=self._screen.status(now_s), links=links)

    def _ready(self) -> list[Link]:
        poller, owners = zmq.Poller(), {each: link for link in self._inlets for each in link.pollables()}
        if not owners:
            time.sleep(_TICK_S)
        for pollable in owners:
            poller.register(pollable, zmq.POLLIN)
        return list(dict.fromkeys(owners[pollable] for pollable, _ in poller.poll(round(1000 * _TICK_S))))

    def _take(self, link: Link, arrival: bytes | Refused) -> BaseEpoch | None:
        if isinstance(arrival, Refused):
            self._screen.count(arrival.base, arrival.fault, link.counts)
            return None
        try:
            packet = decode(arrival)
        except Refused as refused:
            self._screen.count(claimed_base(arrival), refused.fault, link.counts)
            return None
        if not self._screen.admit(packet, steady_s(), link.counts):
            return None
        for outlet in self._outlets:
            outlet.offer(packet)
        return packet.content

    def _add_outlets(self, links: Links, rate_hz: float, serial_rate_hz: float) -> None:
        for flag, value in (("--rate", rate_hz), ("--serial-rate", serial_rate_hz)):
            if not _RATE_RANGE_HZ[0] <= value <= _RATE_RANGE_HZ[1]:
                raise InputError(f"{flag} is {value:g}; give {_RATE_RANGE_HZ[0]} to {_RATE_RANGE_HZ[1]:g} Hz")
        for link in self._open(links, sending=True):
            self._outlets.append(_Outlet(link, serial_rate_hz if isinstance(link, SerialLine) else rate_hz))

    def _open(self, links: Links, sending: bool) -> Iterator[Remote]:
        serial_key = read_serial_key(links.serial_key) if links.serial_key else None
        if links.listen:
            yield self._keep(Listener(links.listen, sending, links))
        for peer in links.connect:
            yield self._keep(Dialler(peer, sending, links))
        for device in links.serial:
            yield self._keep(SerialLine(device, links.baud, serial_key))

    def _keep(self, link: _AnyLink) -> _AnyLink:
        self._stack.callback(link.close)
        self._links.append(link)
        return link


def _screen(max_delay_s: float) -> FreshnessCheck:
    if not max_delay_s > 0:
        raise InputError(f"--max-delay is {max_delay_s:g}; give a time in seconds, above zero")
    return FreshnessCheck(max_delay_s)
