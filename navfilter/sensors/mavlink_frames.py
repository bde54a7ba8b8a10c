"""Finds MAVLink 1 and 2 frames among damaged or foreign bytes. pymavlink checks and unpacks them."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from orbcore.errors import InputError
from orbcore.extras import pip_command

STAMP_BYTES = 8  # A .tlog puts the time of arrival before each frame.
_V1_MARK = 0xFE
_MAX_HEADER_BYTES = 10


def dialect() -> Any:
    try:
        from pymavlink.dialects.v20 import common
    except ImportError:
        raise InputError(f"MAVLink needs pymavlink; run: {pip_command('pymavlink', 'pyserial')}") from None
    return common


class Framer:
    """Looks only for the named messages, and trusts no length before the checksum has passed.

    A damaged frame therefore costs nothing but itself.
    """

    def __init__(self, names: Iterable[str]) -> None:
        mavlink = dialect()
        self._codec, self._damaged = mavlink.MAVLink(None), mavlink.MAVError
        ids = b"".join(b"\\x%02x" % getattr(mavlink, f"MAVLINK_MSG_ID_{name}") for name in names)
        self._header = re.compile(rb"\xfe.{4}[%b]|\xfd.[\x00\x01].{4}[%b]\x00\x00" % (ids, ids), re.DOTALL)
        self._rest = bytes(STAMP_BYTES)

    def feed(self, data: bytes) -> Iterator[tuple[bytes, Any]]:
        """Each message, with the STAMP_BYTES that came before it."""
        data, at = self._rest + data, STAMP_BYTES
        while header := self._header.search(data, at):
            at = header.start()
            signature_bytes = 0 if data[at] == _V1_MARK else 13 * data[at + 2]
            end = header.end() + data[at + 1] + 2 + signature_bytes
            if end > len(data):
                break
            try:
                message = self._codec.decode(bytearray(data[at:end]))
            except self._damaged:
                at += 1
            else:
                yield data[at - STAMP_BYTES : at], message
                at = end
        else:
            at = max(at, len(data) - _MAX_HEADER_BYTES)
        self._rest = data[at - STAMP_BYTES :]
