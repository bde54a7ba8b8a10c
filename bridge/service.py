"""The bridge's shell. A base, a rover and a relay are one loop, and differ in their links."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from threading import Event
from typing import Self, TypeVar

import zmq

from bridge.bursts import as_version_1, own_epochs, since
from bridge.config import BaseConfig, Links, RelayConfig, RoverConfig
from bridge.freshness import MAX_BASES, FreshnessCheck
from bridge.keys import read_serial_key
from bridge.links.link import Link, Remote
from bridge.links.own_receiver import OwnReceiver
from bridge.links.serial_line import SerialLine
from bridge.links.tcp import Dialler, Listener
from bridge.packet import VERSIONS, Packet, Refused, claimed_base, decode, encode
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

    def __init__(self, link: Remote, rate_hz: float, packet_version: int) -> None:
        self._link, self._packet_version = link, packet_version
        self._interval_ns = round(NS_PER_S / rate_hz)
        self._thinners: dict[str, Thinner] = {}  # The base that spoke last comes last.

    def offer(self, packet: Packet) -> None:
        if self._packet_version == 1:
            packet = as_version_1(packet)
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
    """Checks the packets that come by its inlets, and offers the good ones to its outlets.

    Make one with `base`, `rover` or `relay`, which raise InputError, and use it in a `with` block.
    """

    def __init__(self, screen: FreshnessCheck, equip: Callable[["Bridge"], None]) -> None:
        self._freshness = screen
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
            bridge._add_outlets(config, config)
            bridge._finished = lambda: until_end and all(each.ended for each in receivers)

        return cls(FreshnessCheck(max_delay_s=math.inf, max_rate_hz=math.inf), equip)

    @classmethod
    def rover(cls, config: RoverConfig) -> Self:
        return cls(
            _freshness_check(config.max_delay_s),
            lambda bridge: bridge._inlets.extend(bridge._open(config, False)),
        )

    @classmethod
    def relay(cls, config: RelayConfig) -> Self:
        def equip(bridge: Bridge) -> None:
            bridge._inlets.extend(bridge._open(config.links("base"), sending=False))
            bridge._add_outlets(config.links("rover"), config)

        return cls(_freshness_check(config.max_delay_s), equip)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def run(self, stop: Event) -> Iterator[BaseEpoch | BridgeStatus]:
        """Each good epoch, and the status once a second, when a link comes or goes, and at the end."""
        next_status_s, told = 0.0, [False] * len(self._links)
        while not (stop.is_set() or self._finished()):
            for link in self._links:
                if isinstance(link, Remote):
                    link.tend()
            connected = [link.connected for link in self._links]
            if steady_s() >= next_status_s or connected != told:
                next_status_s, told = steady_s() + _STATUS_INTERVAL_S, connected
                yield self.status()
            for link in self._ready():
                for arrival in link.receive():
                    yield from self._take(link, arrival)
        for outlet in self._outlets:
            outlet.flush()
        yield self.status()

    def status(self) -> BridgeStatus:
        now_s = steady_s()
        links = tuple(link.status() for link in self._links)
        return BridgeStatus(
            uptime_s=now_s - self._started_s, bases=self._freshness.status(now_s), links=links
        )

    def _ready(self) -> list[Link]:
        poller, owners = zmq.Poller(), {each: link for link in self._inlets for each in link.pollables()}
        if not owners:
            time.sleep(_TICK_S)
        for pollable in owners:
            poller.register(pollable, zmq.POLLIN)
        return list(dict.fromkeys(owners[pollable] for pollable, _ in poller.poll(round(1000 * _TICK_S))))

    def _take(self, link: Link, arrival: bytes | Refused) -> list[BaseEpoch]:
        if isinstance(arrival, Refused):
            self._freshness.count(arrival.base, arrival.fault, link.counts)
            return []
        try:
            packet = decode(arrival)
        except Refused as refused:
            self._freshness.count(claimed_base(arrival), refused.fault, link.counts)
            return []
        packet = since(packet, self._freshness.latest_ns(packet))
        if not self._freshness.admit(packet, steady_s(), link.counts):
            return []
        for outlet in self._outlets:
            outlet.offer(packet)
        return own_epochs(packet.content)

    def _add_outlets(self, links: Links, config: BaseConfig | RelayConfig) -> None:
        if config.packet_version not in VERSIONS:
            raise InputError(f"--packet-version is {config.packet_version}; give 1 or 2")
        for flag, value in (("--rate", config.rate_hz), ("--serial-rate", config.serial_rate_hz)):
            if not _RATE_RANGE_HZ[0] <= value <= _RATE_RANGE_HZ[1]:
                raise InputError(f"{flag} is {value:g}; give {_RATE_RANGE_HZ[0]} to {_RATE_RANGE_HZ[1]:g} Hz")
        for link in self._open(links, sending=True):
            rate_hz = config.serial_rate_hz if isinstance(link, SerialLine) else config.rate_hz
            self._outlets.append(_Outlet(link, rate_hz, config.packet_version))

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


def _freshness_check(max_delay_s: float) -> FreshnessCheck:
    if not max_delay_s > 0:
        raise InputError(f"--max-delay is {max_delay_s:g}; give a time in seconds, above zero")
    return FreshnessCheck(max_delay_s)
