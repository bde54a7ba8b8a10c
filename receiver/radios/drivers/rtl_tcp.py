"""An RTL-SDR behind an rtl_tcp server, which confirms no setting and marks no loss."""

from __future__ import annotations

import socket
import struct
import time
from typing import TYPE_CHECKING

from orbcore.errors import InputError
from receiver.radios.drivers.common import READ_TIMEOUT_S, Reading, check_rtl_rate, manual_gain_db, refuse
from receiver.radios.wire import Opened

if TYPE_CHECKING:
    from receiver.radios.config import RadioConfig

_DEFAULT_PORT = 1234
_GREETING = struct.Struct(">4sII")  # RTL0, the tuner, and how many gains it has.
_FREQUENCY, _RATE, _MANUAL_GAIN, _GAIN, _PPM, _BIAS_TEE = 1, 2, 3, 4, 5, 0x0E
_TUNERS = {1: "E4000", 2: "FC0012", 3: "FC0013", 4: "FC2580", 5: "R820T", 6: "R828D"}
_GAINS_DB = (0, 49.6)
_CONNECT_PATIENCE_S = 10.0
_SETTLE_S = 0.5  # It streams before the settings apply.


def version() -> str:
    return "rtl_tcp client, built in"


def split_address(address: str) -> tuple[str, int]:
    """HOST, HOST:PORT or [IPV6]:PORT."""
    host, colon, port = address.removeprefix("//").rpartition(":")
    if not colon or address.endswith("]"):
        host, port = host + colon + port, str(_DEFAULT_PORT)
    if not (host and port.isdecimal() and 0 < int(port) < 65_536):
        raise InputError(f"{address!r} is not an address; write it like rtl_tcp:127.0.0.1:1234")
    return host.strip("[]"), int(port)


class Radio:
    def __init__(self, config: RadioConfig) -> None:
        refuse(config, "antenna", "clock_source", "time_source")
        check_rtl_rate(config.sample_rate_hz)
        gain_db = None if config.agc else manual_gain_db(config, *_GAINS_DB)
        tuner = self._connect(config.address)
        self.opened = Opened(
            hardware=f"rtl_tcp {_TUNERS.get(tuner, 'radio')}",
            datatype="cu8",
            full_scale=127.5,
            sample_rate_hz=round(config.sample_rate_hz),
            center_frequency_hz=round(config.center_frequency_hz),
            gain_db=gain_db,
            ppm=round(config.ppm),
            settings={"bias tee": str(config.bias_tee).lower(), "read back": "nothing"},
        )
        self._send(_PPM, config.ppm)  # This and the rate retune, so the frequency comes after them.
        self._send(_RATE, config.sample_rate_hz)
        self._send(_FREQUENCY, config.center_frequency_hz)
        self._send(_MANUAL_GAIN, gain_db is not None)
        if gain_db is not None:
            self._send(_GAIN, 10 * gain_db)
        self._send(_BIAS_TEE, config.bias_tee)
        self._socket.settimeout(READ_TIMEOUT_S)
        self._odd_byte = b""
        settled = time.monotonic() + _SETTLE_S
        while time.monotonic() < settled:
            self.read()

    def read(self) -> Reading:
        try:
            received = self._socket.recv(1 << 18)
        except TimeoutError:
            return Reading()
        if not received:
            raise InputError("the server hung up; check that rtl_tcp still runs and has its dongle")
        data = self._odd_byte + received
        length = len(data) // 2
        self._odd_byte = data[2 * length :]
        return Reading(data[: 2 * length], length)

    def close(self) -> None:
        self._socket.close()

    def _connect(self, address: str) -> int:
        greeting = b""
        try:
            self._socket = socket.create_connection(split_address(address), _CONNECT_PATIENCE_S)
            while len(greeting) < _GREETING.size and (more := self._socket.recv(1)):
                greeting += more
        except OSError as error:
            raise InputError(
                f"{error.strerror or error}; check that rtl_tcp runs there, and has no other client"
            ) from None
        if len(greeting) < _GREETING.size or not greeting.startswith(b"RTL0"):
            raise InputError("what answers is not an rtl_tcp server; check the port")
        return _GREETING.unpack(greeting)[1]

    def _send(self, command: int, value: float) -> None:
        self._socket.sendall(struct.pack(">BI", command, round(value) & 0xFFFFFFFF))
