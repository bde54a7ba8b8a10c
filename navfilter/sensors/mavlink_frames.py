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


def companion(link: Any) -> Any:
    """What sends on a link as the vehicle's onboard computer."""
    return dialect().MAVLink(link, 1, dialect().MAV_COMP_ID_ONBOARD_COMPUTER)


def send_heartbeat(sender: Any) -> None:
    mavlink = dialect()
    sender.heartbeat_send(
        mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, mavlink.MAV_STATE_ACTIVE
    )


class Framer:
    """Looks only for the named messages, and trusts no length before the checksum has passed.

    A damaged frame therefore costs nothing but itself.
    """

    def __init__(self, names: Iterable[str]) -> None:
        mavlink = dialect()
        self._codec, self._damaged = mavlink.MAVLink(None), mavlink.MAVError
        known = (getattr(mavlink, f"MAVLINK_MSG_ID_{name}", None) for name in names)  # It may be older.
        ids = [number for number in known if number is not None]
        v1_ids = b"|".join(re.escape(bytes([number])) for number in ids if number < 256) or b"(?!)"
        v2_ids = b"|".join(re.escape(number.to_bytes(3, "little")) for number in ids)
        self._header = re.compile(rb"\xfe.{4}(?:%b)|\xfd.[\x00\x01].{4}(?:%b)" % (v1_ids, v2_ids), re.DOTALL)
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
