"""Publish and subscribe over ZeroMQ. docs/messages.md describes the wire."""

import math
import secrets
import socket
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from threading import Event
from typing import Generic, Self, TypeVar, cast

import msgspec
import zmq

from orbcore.errors import InputError
from orbcore.messages.base import SCHEMA_VERSION, End, Heartbeat, Message, topic_of

MAX_MESSAGE_BYTES = 1 << 20
QUEUE_MESSAGES = 1000  # At each end of a connection.
_WAKE_MS = 100  # How often a wait looks at its stop event.
_PATIENCE_S = 2.0  # How long a publisher that was told to stop still waits for its subscribers.
_LINGER_MS = 300  # How long a lossy publisher gives its last messages to leave.
_HEARTBEAT_INTERVAL_S = 1.0
_RECEIPT = b"done:"
_RETAINED = b"stream"  # The rest means little without it, so it is sent again whenever a subscriber joins.

_Kind = TypeVar("_Kind", bound=Message)


class MessageError(InputError):
    """A message could not be read. The subscriber can go on to the next."""


class _Envelope(msgspec.Struct):
    schema: int
    session: str = ""  # New whenever a publisher starts.
    sequence: int = 0  # Counts from zero within a session and topic.
    message: msgspec.Raw = msgspec.Raw(b"null")


def is_address(text: str) -> bool:
    """Whether a command-line argument names a socket rather than a file."""
    return text.startswith(("tcp://", "ipc://"))


def complete_address(address: str) -> str:
    """The form that ZeroMQ takes. An address that names no host stays on loopback."""
    if address.startswith("ipc://"):
        return address
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    if "/" in host or not (port == "*" or (port.isdecimal() and int(port) < 65_536)):
        raise InputError(f"{address!r} is not an address: give PORT, tcp://HOST:PORT or ipc://PATH")
    return f"tcp://{'127.0.0.1' if host in ('', 'localhost') else host}:{port}"


def _refuse_taken_path(endpoint: str) -> None:
    """ZeroMQ would delete whatever is at an IPC path, be it a file or another publisher's socket."""
    path = Path(endpoint.removeprefix("ipc://"))
    if not endpoint.startswith("ipc://") or not path.exists():
        return
    with socket.socket(socket.AF_UNIX) as probe:
        if not path.is_socket() or probe.connect_ex(str(path)) == 0:
            raise InputError(f"cannot publish on {endpoint}: that path is in use; choose another address")


def _open_socket(kind: int) -> zmq.Socket[bytes]:
    """A socket with a context of its own, so that closing can wait for its queue alone."""
    opened = zmq.Context().socket(kind)
    opened.hwm = QUEUE_MESSAGES
    opened.linger = 0
    opened.maxmsgsize = 2 * MAX_MESSAGE_BYTES  # Beyond this ZeroMQ hangs up, before it allocates.
    opened.tcp_keepalive = 1
    opened.tcp_keepalive_idle = opened.tcp_keepalive_intvl = 5
    return opened


class Publisher:
    """Binds to an address and sends messages; leaving the `with` block without an error sends `End`.

    With `subscribers` at 0 it never blocks, and a slow subscriber loses messages. Otherwise the first
    message waits until that many have joined, and the slowest sets the pace for as long as it lives.
    Once `stop` is set, a wait that does not end soon is given up.
    """

    def __init__(self, address: str, subscribers: int = 0, *, stop: Event | None = None) -> None:
        endpoint = complete_address(address)
        _refuse_taken_path(endpoint)
        self._awaited = subscribers
        self._lossless = subscribers > 0
        self._stop = stop or Event()
        self._session = secrets.token_hex(4)
        self._sent: Counter[bytes] = Counter()
        self._retained: bytes | None = None
        self._next_beat_s = 0.0
        self._joined = 0
        self._reading = 0  # Subscribers that have neither left nor sent a receipt for End.
        self._socket = _open_socket(zmq.XPUB)
        self._socket.xpub_verboser = 1
        self._socket.xpub_nodrop = int(self._lossless)
        self._socket.sndtimeo = _WAKE_MS
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            self._socket.context.destroy()
            raise InputError(f"cannot publish on {address}: {error}; choose another address") from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)  # With a * port filled in.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self.close(finished=error_type is None)

    def send(self, message: Message) -> None:
        topic = topic_of(type(message))
        body = msgspec.Raw(msgspec.json.encode(message))
        payload = msgspec.json.encode(_Envelope(SCHEMA_VERSION, self._session, self._sent[topic], body))
        if len(payload) > MAX_MESSAGE_BYTES:
            raise ValueError(f"a {topic.decode()} message of {len(payload)} bytes is too large to send")
        self._sent[topic] += 1
        joined = self._joined
        self._count_subscribers(0)
        if topic == _RETAINED:
            self._retained = payload
        elif self._retained and self._joined > joined and not self._lossless:
            self._try_send(_RETAINED, self._retained)
        self._wait(lambda: self._joined >= self._awaited, self._count_subscribers)
        while not self._try_send(topic, payload):
            if self._wait(lambda: self._try_send(topic, payload)):
                break

    def beat(self) -> None:
        """Send a Heartbeat if one is due. Call it at every turn of a loop that is watched for hangs."""
        if (now_s := time.monotonic()) >= self._next_beat_s:
            self._next_beat_s = now_s + _HEARTBEAT_INTERVAL_S
            self.send(Heartbeat())

    def close(self, finished: bool = True) -> None:
        if self._socket.closed:
            return
        try:
            if finished:
                self.send(End())
                # A subscriber whose queue is full discards what is still on its way when we hang up.
                if self._sent.total() >= QUEUE_MESSAGES:
                    self._wait(lambda: self._reading <= 0, self._count_subscribers)
        finally:
            patient = finished and self._lossless
            self._socket.context.destroy(linger=round(1000 * _PATIENCE_S) if patient else _LINGER_MS)

    def _try_send(self, topic: bytes, payload: bytes) -> bool:
        try:
            self._socket.send_multipart((topic, payload))
        except zmq.Again:
            return False
        return True

    def _wait(self, done: Callable[[], bool], pause: Callable[[], None] = lambda: None) -> bool:
        """Wait, if lossless. Giving up makes the publisher lossy from then on."""
        deadline = math.inf
        while self._lossless:
            if done():
                return True
            pause()
            if self._stop.is_set():
                deadline = min(deadline, time.monotonic() + _PATIENCE_S)
            if time.monotonic() > deadline:
                self._lossless = False
                self._socket.xpub_nodrop = 0
        return False

    def _count_subscribers(self, timeout_ms: int = _WAKE_MS) -> None:
        """ZeroMQ reports each subscription, and its end when the subscriber leaves or dies."""
        while self._socket.poll(timeout_ms):
            timeout_ms = 0
            report = self._socket.recv()
            change, prefix = (1 if report.startswith(b"\x01") else -1), report[1:]
            if topic_of(End).startswith(prefix):
                self._joined += change > 0
                self._reading += change
            elif prefix == _RECEIPT + self._session.encode():
                self._reading -= change


class Subscriber(Generic[_Kind]):
    """Connects to a publisher, which may start later or restart, and receives the given kinds of message.

    Iterating gives them until `End`, or until `stop` is set. `lost` counts those that never came.
    With a `prefix`, only the topics that start with it are sent here, and no publisher waits for us.
    """

    def __init__(
        self, address: str, kinds: Iterable[type[_Kind]], *, stop: Event | None = None, prefix: bytes = b""
    ) -> None:
        self.address = complete_address(address)
        self.lost = 0
        self.ended = False  # Whether the latest message was End.
        self.session: str | None = None  # Its publisher's, which is new at every start.
        self._stop = stop or Event()
        every_kind: list[type[Message]] = [*kinds, End]
        self._decoders = {topic_of(kind): msgspec.json.Decoder(kind) for kind in every_kind}
        self._expected: dict[bytes, tuple[str, int]] = {}  # The session and next sequence of each topic.
        self._retained: bytes | None = None
        self._socket = _open_socket(zmq.SUB)
        self._socket.subscribe(prefix)  # Just one, so that a publisher never sees half of a set of them.
        try:
            self._socket.connect(self.address)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot subscribe to {address}: {error}; check the address") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[_Kind]:
        while not self._stop.is_set():
            message = self.receive(_WAKE_MS / 1000)
            if isinstance(message, End):
                return
            if message is not None:
                yield message

    @property
    def socket(self) -> zmq.Socket[bytes]:
        """For waiting on it together with sockets and files of other kinds."""
        return self._socket

    def receive(self, timeout_s: float = 0.0) -> _Kind | End | None:
        """The next message, `End` included, or None if none comes in time."""
        deadline = time.monotonic() + timeout_s
        while self._socket.poll(max(0, math.ceil(1000 * (deadline - time.monotonic())))):
            topic, *frames = self._socket.recv_multipart()
            payload = b"".join(frames)
            if topic == _RETAINED:
                if payload == self._retained:
                    continue
                self._retained = payload
            if topic in self._decoders:
                return self._open(topic, payload)
        return None

    def close(self) -> None:
        self._socket.context.destroy()

    def _open(self, topic: bytes, payload: bytes) -> _Kind | End:
        sender = f"{self.address} sent a {topic.decode()!r} message"
        if len(payload) > MAX_MESSAGE_BYTES:
            raise MessageError(f"{sender} over the limit of {MAX_MESSAGE_BYTES} bytes; check the publisher")
        try:
            envelope = msgspec.json.decode(payload, type=_Envelope)
            if envelope.schema != SCHEMA_VERSION:
                raise MessageError(
                    f"{sender} of schema version {envelope.schema}, and this orbnav reads version "
                    f"{SCHEMA_VERSION}; run the same release at both ends"
                )
            message = self._decoders[topic].decode(envelope.message)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise MessageError(f"{sender} that cannot be read ({error}); check the publisher") from None
        self._count_losses(topic, envelope)
        self.ended, self.session = isinstance(message, End), envelope.session
        if self.ended:
            self._socket.subscribe(_RECEIPT + envelope.session.encode())
        return cast(_Kind | End, message)

    def _count_losses(self, topic: bytes, envelope: _Envelope) -> None:
        """What was sent before we first listened is not lost; what a restarted publisher sent is."""
        session, expected = self._expected.get(topic, (envelope.session, envelope.sequence))
        self.lost += max(0, envelope.sequence - (expected if session == envelope.session else 0))
        self._expected[topic] = envelope.session, envelope.sequence + 1


def poll(subscribers: Sequence[Subscriber[_Kind]], timeout_s: float) -> list[Subscriber[_Kind]]:
    """Wait for any of several subscribers, and return those on which `receive()` is worth calling."""
    ready, _, _ = zmq.select([each._socket for each in subscribers], [], [], timeout_s)
    return [each for each in subscribers if each._socket in ready]
