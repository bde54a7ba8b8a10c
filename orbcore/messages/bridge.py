"""How a bridge's links are doing."""

import msgspec

from orbcore.messages.base import Message


class PacketCounts(msgspec.Struct, frozen=True, kw_only=True):
    """Totals since the bridge started. Only the received ones were passed on."""

    received: int = 0
    lost: int = 0
    stale: int = 0
    replayed: int = 0
    malformed: int = 0
    oversized: int = 0
    unauthenticated: int = 0
    excess: int = 0  # Beyond the limit on rate, or on the number of bases.


class BaseStatus(PacketCounts, frozen=True, kw_only=True):
    base: str
    age_s: float | None = None  # Of its latest good packet, leaving out the link's least delay.


class LinkStatus(PacketCounts, frozen=True, kw_only=True):
    """Its counts include the packets that named no base that can be believed."""

    link: str
    connected: bool
    sent: int = 0
    fault: str | None = None  # Why it is not connected, where that is known.


class BridgeStatus(Message, frozen=True, kw_only=True, tag="bridge_status"):
    """Comes about once a second, and when a link comes or goes."""

    uptime_s: float
    bases: tuple[BaseStatus, ...] = ()
    links: tuple[LinkStatus, ...] = ()
