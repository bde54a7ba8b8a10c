"""Serial ports and sockets that never block, and come back by themselves after a fault."""

import errno
import os
import socket
import time
from collections.abc import Callable
from typing import Protocol

from orbcore.errors import InputError
from orbcore.extras import pip_command

_DEFAULT_BAUD = 115_200
_RETRY_S = 1.0
_SILENCE_S = 10.0
_READ_BYTES = 1 << 16
_MAX_DATAGRAMS = 256  # In one read.
_MAX_UNSENT_BYTES = 1024  # A position that had to queue behind more would be stale.
_FORMS = "/dev/NAME:BAUD, tcp:HOST:PORT, udpin:HOST:PORT or udpout:HOST:PORT"


def host_and_port(text: str) -> tuple[str, int]:
    """From PORT or HOST:PORT. With no host it is loopback."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdecimal() and 0 < int(port) < 65_536) or ":" in host or "/" in host:
        raise InputError(f"{text!r} is not a port; give PORT or HOST:PORT")
    return host or "127.0.0.1", int(port)


def device_and_baud(address: str, default_baud: int = _DEFAULT_BAUD) -> tuple[str, int]:
    """From /dev/NAME or /dev/NAME:BAUD. Names under /dev/serial hold colons of their own."""
    device, _, baud = address.rpartition(":")
    return (device, int(baud)) if baud.isdecimal() and int(baud) >= 300 else (address, default_baud)


class _Channel(Protocol):
    """Raises BlockingIOError where it would wait, and any other OSError once it is broken."""

    def read(self) -> bytes: ...
    def write(self, data: bytes) -> int: ...
    def close(self) -> None: ...


class _Serial:
    def __init__(self, device: str, baud: int) -> None:
        import serial

        try:
            self._port = serial.Serial(device, baud, timeout=0, exclusive=True)
        except ValueError as error:  # A rate that the adapter refuses.
            raise OSError(str(error)) from None

    def read(self) -> bytes:
        return bytes(self._port.read(_READ_BYTES))

    def write(self, data: bytes) -> int:
        return os.write(self._port.fileno(), data)  # pyserial's own spins while the port is full.

    def close(self) -> None:
        self._port.close()


class _Tcp:
    def __init__(self, peer: tuple[str, int]) -> None:
        self._socket = socket.socket()
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if hasattr(socket, "TCP_KEEPIDLE"):  # A peer that loses power says no goodbye.
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 5)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 1)
        try:
            if (code := self._socket.connect_ex(peer)) not in (0, errno.EINPROGRESS):
                raise OSError(code, os.strerror(code))
        except OSError:
            self.close()
            raise

    def read(self) -> bytes:
        if not (data := self._socket.recv(_READ_BYTES)):
            raise ConnectionError("the other end hung up")
        return data

    def write(self, data: bytes) -> int:
        return self._socket.send(data)

    def close(self) -> None:
        self._socket.close()


class _Udp:
    """One that listens answers whoever spoke last."""

    def __init__(self, place: tuple[str, int], listens: bool) -> None:
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._listens, self._peer = listens, None
        try:
            (self._socket.bind if listens else self._socket.connect)(place)
        except OSError:
            self.close()
            raise

    def read(self) -> bytes:
        datagrams = []
        try:
            for _ in range(_MAX_DATAGRAMS):
                datagram, self._peer = self._socket.recvfrom(_READ_BYTES)
                datagrams.append(datagram)
        except BlockingIOError:
            pass
        return b"".join(datagrams)

    def write(self, data: bytes) -> int:
        if not self._listens:
            return self._socket.send(data)
        return self._socket.sendto(data, self._peer) if self._peer else len(data)

    def close(self) -> None:
        self._socket.close()


def opener(address: str, default_baud: int) -> Callable[[], _Channel]:
    """Checks the address, and opens nothing yet."""
    scheme, _, rest = address.partition(":")
    if scheme in ("tcp", "udp", "udpin", "udpout"):
        place = host_and_port(rest.removeprefix("//"))
        return (lambda: _Tcp(place)) if scheme == "tcp" else (lambda: _Udp(place, scheme != "udpout"))
    if not address.startswith("/"):
        raise InputError(f"{address!r} is not a link; give {_FORMS}")
    try:
        import serial  # noqa: F401
    except ImportError:
        raise InputError(f"a serial port needs pyserial; run: {pip_command('pyserial')}") from None
    device, baud = device_and_baud(address, default_baud)
    if os.path.isfile(device):  # noqa: PTH113
        raise InputError(f"{device} is a file, not a port; give logs to `orbnav replay` as --gnss or --imu")
    return lambda: _Serial(device, baud)


class Connection:
    """Call `read` often. `say` hears of each change in its health, once."""

    def __init__(
        self, address: str, say: Callable[[str], None], *, baud: int = _DEFAULT_BAUD, greeting: bytes = b""
    ) -> None:
        self.address = address
        self._open, self._say, self._greeting = opener(address, baud), say, greeting
        self._channel: _Channel | None = None
        self._unsent = b""
        self._retry_s = self._heard_s = 0.0
        self._health = ""

    def read(self) -> bytes:
        now_s = time.monotonic()
        try:
            if self._channel is None:
                if now_s < self._retry_s:
                    return b""
                self._channel, self._unsent, self._heard_s = self._open(), self._greeting, now_s
            self._flush()
            data = self._channel.read()
        except BlockingIOError:
            data = b""
        except OSError as error:
            self._fail(error)
            return b""
        if data:
            self._heard_s = now_s
            self._report("is open")
        elif now_s - self._heard_s > _SILENCE_S:
            self._report("is silent; check the cable, and that the other end is set to send")
        return data

    def write(self, data: bytes) -> None:
        """All of it is sent, or none."""
        if self._channel and len(self._unsent) < _MAX_UNSENT_BYTES:
            self._unsent += data
            try:
                self._flush()
            except OSError as error:
                self._fail(error)

    def close(self) -> None:
        if self._channel:
            self._channel.close()
        self._channel = None

    def _flush(self) -> None:
        try:
            if self._channel and self._unsent:
                self._unsent = self._unsent[self._channel.write(self._unsent) :]
        except BlockingIOError:
            pass

    def _fail(self, error: OSError) -> None:
        self.close()
        self._retry_s = time.monotonic() + _RETRY_S
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or str(error)
        cure = "add this user to the dialout group" if error.errno == errno.EACCES else "trying again"
        self._report(f"is down ({cause}); {cure}")

    def _report(self, health: str) -> None:
        if health != self._health:
            self._health = health
            self._say(f"{self.address} {health}")
