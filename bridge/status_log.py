"""A bridge's status as log lines, which come only when something changes."""

import math
from collections.abc import Iterator

from orbcore.messages.bridge import BridgeStatus, PacketCounts

_SILENT_S = 25.0  # Longer than the longest interval between packets.
_COUNTS_INTERVAL_S = 60.0
_TROUBLES = [name for name in PacketCounts.__struct_fields__ if name != "received"]


class StatusLog:
    def __init__(self) -> None:
        self._states: dict[str, str] = {}
        self._troubles: dict[str, int] = {}
        self._counted_s = -math.inf

    def lines(self, status: BridgeStatus) -> Iterator[str]:
        states = {
            **{
                f"link {each.link}": "up" if each.connected else each.fault or "waiting"
                for each in status.links
            },
            **{
                f"base {each.base}": "silent" if each.age_s is None or each.age_s > _SILENT_S else "heard"
                for each in status.bases
            },
        }
        yield from (f"{name}: {state}" for name, state in states.items() if self._states.get(name) != state)
        self._states = states
        if status.uptime_s - self._counted_s < _COUNTS_INTERVAL_S:
            return
        for link in status.links:
            if (troubles := sum(getattr(link, name) for name in _TROUBLES)) > self._troubles.get(
                link.link, 0
            ):
                self._troubles[link.link], self._counted_s = troubles, status.uptime_s
                yield f"link {link.link}: {_counts(link)}"


def summary(status: BridgeStatus) -> Iterator[str]:
    for base in status.bases:
        yield f"base {base.base}: {_counts(base)}"
    for link in status.links:
        yield f"link {link.link}: {_counts(link)}"


def _counts(counts: PacketCounts) -> str:
    values = {name: getattr(counts, name, 0) for name in ("sent", "received", *_TROUBLES)}
    return ", ".join(f"{value:,} {name}" for name, value in values.items() if value) or "no packets"
