"""Packets on a stream of bytes that may be corrupted: SLIP (RFC 1055), a CRC-32 and an optional HMAC."""

import hmac
import zlib
from collections.abc import Iterator

from bridge.packet import MAX_PACKET_BYTES, Refused, claimed_base

_END, _ESC = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESC = b"\xdb\xdc", b"\xdb\xdd"
_PLAIN, _SIGNED = b"\x01", b"\x02"
_TAG_BYTES, _CRC_BYTES = 16, 4
MAX_FRAME_BYTES = 2 * (1 + MAX_PACKET_BYTES + _TAG_BYTES + _CRC_BYTES)  # With every byte escaped.


def frame(packet: bytes, key: bytes | None = None) -> bytes:
    """It also starts with a delimiter, so that noise between frames spoils neither."""
    body = _SIGNED + packet + _tag(packet, key) if key else _PLAIN + packet
    body += _crc(body)
    return _END + body.replace(_ESC, _ESCAPED_ESC).replace(_END, _ESCAPED_END) + _END


class Deframer:
    """With a key it takes only frames that were signed with it, and without one it takes any."""

    def __init__(self, key: bytes | None = None) -> None:
        self._key = key
        self._partial: bytearray | None = bytearray()  # None while skipping a frame that is too long.

    def push(self, data: bytes) -> Iterator[bytes | Refused]:
        for number, piece in enumerate(data.split(_END)):
            if number:
                if self._partial:
                    yield self._open(bytes(self._partial))
                self._partial = bytearray()
            if self._partial is not None:
                self._partial += piece
                if len(self._partial) > MAX_FRAME_BYTES:
                    self._partial = None
                    yield Refused("oversized")

    def _open(self, escaped: bytes) -> bytes | Refused:
        whole = escaped.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESC, _ESC)
        body, crc = whole[:-_CRC_BYTES], whole[-_CRC_BYTES:]
        kind, packet, tag = body[:1], body[1:], b""
        if crc != _crc(body) or kind not in (_PLAIN, _SIGNED):
            return Refused("malformed", claimed_base(packet))
        if kind == _SIGNED:
            packet, tag = packet[:-_TAG_BYTES], packet[-_TAG_BYTES:]
        if self._key and not hmac.compare_digest(tag, _tag(packet, self._key)):
            return Refused("unauthenticated", claimed_base(packet))
        return packet


def _tag(packet: bytes, key: bytes) -> bytes:
    return hmac.digest(key, packet, "sha256")[:_TAG_BYTES]


def _crc(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CRC_BYTES, "little")
