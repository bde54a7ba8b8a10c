"""ZeroMQ over TCP. Either end may listen, and off loopback both need CURVE keys."""

import ipaddress
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from bridge.config import Links, Peer
from bridge.keys import read_allow_list, read_key_pair, read_public_key
from bridge.links.link import BATCH, RETRY_S, Pollable, Remote
from bridge.packet import Refused
from orbcore.errors import InputError
from orbcore.host_clock import steady_s
from orbcore.messages.transport import complete_address

MAX_MESSAGE_BYTES = 1 << 16  # Beyond this ZeroMQ hangs up, before it allocates.
QUEUE_PACKETS = 200  # For each peer.
_DOMAIN = "orbnav"
_DEAD_S = 15  # A peer that has not answered for this long is hung up on, and dialled afresh.
_LINGER_MS = 300
_FAILED = (
    zmq.Event.HANDSHAKE_FAILED_AUTH
    | zmq.Event.HANDSHAKE_FAILED_PROTOCOL
    | zmq.Event.HANDSHAKE_FAILED_NO_DETAIL
)
_DIALLING = zmq.Event.CONNECT_RETRIED | zmq.Event.CONNECTED


@dataclass(frozen=True)
class _AllowList:
    keys: frozenset[bytes]

    def callback(self, _domain: str, key: bytes) -> bool:
        return key in self.keys


class _Tcp(Remote):
    def __init__(self, endpoint: str, sending: bool, key_pair: tuple[bytes, bytes] | None) -> None:
        super().__init__(endpoint)
        self._socket = socket = zmq.Context().socket(zmq.PUB if sending else zmq.SUB)
        self._events = socket.get_monitor_socket()
        self._connections = self._peers = 0  # A connection is a peer once its handshake has succeeded.
        socket.hwm, socket.maxmsgsize = QUEUE_PACKETS, MAX_MESSAGE_BYTES
        socket.ipv6 = "[" in endpoint
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 5, 2
        socket.tcp_maxrt = socket.connect_timeout = 1000 * _DEAD_S
        socket.reconnect_ivl = round(500 * RETRY_S)
        if sending:
            socket.immediate = 1  # Nothing is saved up for a peer that is away.
        else:
            socket.subscribe(b"")
        if key_pair:
            socket.curve_publickey, socket.curve_secretkey = key_pair

    def pollables(self) -> list[Pollable]:
        return [self._socket]

    def tend(self) -> None:
        while self._events.poll(0):
            self._notice(recv_monitor_message(self._events)["event"])
        self.connected = self._peers > 0

    def receive(self) -> Iterator[bytes | Refused]:
        for _ in range(BATCH):
            try:
                packet, *more = self._socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            yield Refused("malformed") if more else packet

    def send(self, packet: bytes) -> None:
        self._socket.send(packet)  # A publisher never blocks: it drops for a peer whose queue is full.
        self.counts["sent"] += self.connected

    def close(self) -> None:
        self._socket.disable_monitor()
        self._socket.context.destroy(linger=_LINGER_MS if self.connected else 0)

    def _notice(self, event: int) -> None:
        if event in (zmq.Event.ACCEPTED, zmq.Event.CONNECTED):
            self._connections += 1
        elif event == zmq.Event.HANDSHAKE_SUCCEEDED:
            self._peers, self.fault = self._peers + 1, None
        elif event & _FAILED:
            self.counts["unauthenticated"] += 1
            self.fault = "a handshake failed; check the keys and the allow-list at both ends"
        elif event == zmq.Event.DISCONNECTED:
            self._connections -= 1
            self._peers = min(self._peers, self._connections)


class Listener(_Tcp):
    def __init__(self, address: str | int, sending: bool, links: Links) -> None:
        endpoint = _tcp_endpoint(address)
        if links.allow and not links.key:
            raise InputError(
                "an allow-list needs this machine's own key; add --key FILE from `orbnav keygen`"
            )
        if not (links.allow or links.insecure) and (links.key or not _is_loopback(endpoint)):
            raise InputError(
                f"listening on {address} needs --key and an allow-list from `orbnav keygen`; "
                "or add --insecure to let anyone connect, unencrypted"
            )
        allowed = read_allow_list(links.allow)
        super().__init__(endpoint, sending, read_key_pair(links.key) if links.key and allowed else None)
        self._authenticator: ThreadAuthenticator | None = None
        if allowed:
            self._authenticator = ThreadAuthenticator(self._socket.context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback(_DOMAIN, _AllowList(allowed))
            self._socket.curve_server, self._socket.zap_domain = True, _DOMAIN.encode()
            self._socket.zap_enforce_domain = True  # With no authenticator, nobody gets in.
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            self.close()
            cause = zmq.strerror(error.errno or 0)
            raise InputError(f"cannot listen on {address}: {cause}; choose another address") from None
        self.name = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)  # With a * port filled in.

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()
        super().close()


class Dialler(_Tcp):
    def __init__(self, peer: Peer, sending: bool, links: Links) -> None:
        endpoint = _tcp_endpoint(peer.address)
        if peer.key and not links.key:
            raise InputError(
                f"{peer.address} will ask for this machine's key; add --key FILE from `orbnav keygen`"
            )
        if not (peer.key or links.insecure) and (links.key or not _is_loopback(endpoint)):
            raise InputError(
                f"connecting to {peer.address} needs --key, and its public key as ADDRESS=FILE, from "
                "`orbnav keygen`; or add --insecure to trust whoever answers, unencrypted"
            )
        server_key = read_public_key(peer.key) if peer.key else None
        super().__init__(endpoint, sending, read_key_pair(links.key) if links.key and server_key else None)
        self._redial_s = math.inf
        try:
            if server_key:
                self._socket.curve_serverkey = server_key
            self._socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            cause = zmq.strerror(error.errno or 0)
            raise InputError(f"cannot connect to {peer.address}: {cause}; check it and its key") from None

    def tend(self) -> None:
        super().tend()
        if steady_s() >= self._redial_s:
            self._redial_s = math.inf
            with suppress(zmq.ZMQError):  # It may have forgotten the address already.
                self._socket.disconnect(self.name)
            self._socket.connect(self.name)

    def _notice(self, event: int) -> None:
        """ZeroMQ dials again after a broken connection, but never after a refusal or an oversized message."""
        super()._notice(event)
        if event == zmq.Event.DISCONNECTED:
            self._redial_s = steady_s() + RETRY_S
        elif event & _DIALLING:
            self._redial_s = math.inf


def _tcp_endpoint(address: str | int) -> str:
    with suppress(InputError):
        if (endpoint := complete_address(str(address))).startswith("tcp://"):
            return endpoint
    raise InputError(f"{address!r} is not an address for a link; give PORT or tcp://HOST:PORT")


def _is_loopback(endpoint: str) -> bool:
    try:
        return ipaddress.ip_address(
            endpoint.removeprefix("tcp://").rpartition(":")[0].strip("[]")
        ).is_loopback
    except ValueError:
        return False
