"""A telemetry radio on a serial port, which may be plugged in late or pulled out."""

import errno
import os
import termios
from collections.abc import Iterator
from typing import Any

from bridge.links.framing import Deframer, frame
from bridge.links.link import RETRY_S, Pollable, Remote
from bridge.packet import Refused
from orbcore.errors import InputError
from orbcore.extras import pip_command
from orbcore.host_clock import steady_s

_BAUD_RANGE = (300, 4_000_000)
_BITS_PER_BYTE = 10  # With the start and stop bits.
_BACKLOG_S = 0.25  # With more than this still to go out, epochs are left out rather than made to wait.
_READ_BYTES = 4096
_CURES = {
    errno.ENOENT: "it does not exist; check the path and the cable",
    errno.EACCES: "permission denied; join the group that owns it, often dialout",
    errno.EAGAIN: "another program holds it; stop that one",
    errno.EBUSY: "another program holds it; stop that one",
}


class SerialLine(Remote):
    def __init__(self, device: str, baud: int, key: bytes | None) -> None:
        super().__init__(device)
        try:
            import serial
        except ImportError:
            raise InputError(f"a serial link needs pyserial; run: {pip_command('pyserial')}") from None
        if not _BAUD_RANGE[0] <= baud <= _BAUD_RANGE[1]:
            raise InputError(f"--baud is {baud}; give the radio's own rate, such as 57600")
        self._port: Any = serial.Serial(baudrate=baud, timeout=0, exclusive=True)
        self._port.port = device
        self._bytes_per_s, self._key = baud / _BITS_PER_BYTE, key
        self._deframer = Deframer(key)
        self._unwritten = b""
        self._retry_s = self._busy_until_s = 0.0
        self.tend()

    def pollables(self) -> list[Pollable]:
        return [self._port.fileno()] if self.connected else []

    def tend(self) -> None:
        if not self.connected and steady_s() >= self._retry_s:
            self._open()
        if self._unwritten:
            try:
                self._unwritten = self._unwritten[os.write(self._port.fileno(), self._unwritten) :]
            except BlockingIOError:
                pass
            except OSError as error:
                self._drop(f"{error.strerror}; check the cable")

    def receive(self) -> Iterator[bytes | Refused]:
        """Call it only once the port is readable: then nothing to read means that the device has gone."""
        try:
            data = os.read(self._port.fileno(), _READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._drop("it was unplugged; check the cable")
        yield from self._deframer.push(data)

    def has_room(self) -> bool:
        return not self._unwritten and self._busy_until_s - steady_s() < _BACKLOG_S

    def send(self, packet: bytes) -> None:
        if self.connected:
            framed = frame(packet, self._key)
            self._unwritten += framed
            self._busy_until_s = max(self._busy_until_s, steady_s()) + len(framed) / self._bytes_per_s
            self.counts["sent"] += 1
            self.tend()

    def close(self) -> None:
        self._port.close()

    def _open(self) -> None:
        try:
            self._port.open()
        except (OSError, ValueError, termios.error) as error:
            unusable = "it is no serial port, or cannot run at that rate; check the path and --baud"
            self._drop(_CURES.get(getattr(error, "errno", None) or 0, unusable))
        else:
            self.connected, self.fault = True, None

    def _drop(self, fault: str) -> None:
        self._port.close()
        self.connected, self.fault, self._unwritten = False, fault, b""
        self._retry_s = steady_s() + RETRY_S
