"""Gathers what the channels report into epochs, in order."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from operator import attrgetter

from orbcore.messages.receiver import EPOCH_INTERVAL_NS, Epoch, Observable, Packet, Packets

_TIME = attrgetter("time_ns")
_MAX_REMEMBERED_ARCS = 1000


class EpochQueue:
    def __init__(self, first_epoch: int, radio: str = "") -> None:
        self.reporting = False  # Whether the latest epoch had observables.
        self.satellites: set[str] = set()
        self.counts = Counter(
            dict.fromkeys(("epochs", "observables", "arcs", "packets", "repaired_packets", "ephemerides"), 0)
        )
        self._next, self._radio = first_epoch, radio
        self._observables: defaultdict[int, list[Observable]] = defaultdict(list)
        self._packets: list[Packet] = []
        self._arcs: set[int] = set()

    def add(self, observables: Iterable[Observable], packets: Iterable[Packet]) -> None:
        """Observables whose epoch has left are dropped. Late packets go with the next epoch."""
        for observable in observables:
            if (epoch := observable.time_ns // EPOCH_INTERVAL_NS) >= self._next:
                self._observables[epoch].append(observable)
        self._packets += packets

    def release(self, end: int) -> Iterator[Packets | Epoch]:
        """Every epoch before `end`."""
        while self._next < end:
            time_ns = self._next * EPOCH_INTERVAL_NS
            observables = sorted(self._observables.pop(self._next, ()), key=attrgetter("frequency_hz"))
            self._packets.sort(key=_TIME)
            packets = self._packets[: bisect_right(self._packets, time_ns, key=_TIME)]
            del self._packets[: len(packets)]
            ephemerides = tuple(filter(None, [each.ephemeris() for each in packets if each.position_m]))
            self._next += 1
            self._tally(observables, packets, len(ephemerides))
            if packets:
                yield Packets(time_ns=time_ns, packets=tuple(packets))
            yield Epoch(
                time_ns=time_ns, observables=tuple(observables), ephemerides=ephemerides, radio=self._radio
            )

    def _tally(self, observables: list[Observable], packets: list[Packet], ephemerides: int) -> None:
        arcs = {each.arc for each in observables}
        counts = self.counts
        counts["epochs"] += 1
        counts["observables"] += len(observables)
        counts["packets"] += len(packets)
        counts["repaired_packets"] += sum(map(attrgetter("repaired"), packets))
        counts["ephemerides"] += ephemerides
        counts["arcs"] += len(arcs - self._arcs)
        self.satellites.update([each.satellite for each in observables if each.satellite])
        # An arc can pass through a fade, so its number is kept for a while.
        self._arcs |= arcs
        if len(self._arcs) > _MAX_REMEMBERED_ARCS:
            self._arcs = arcs
        self.reporting = bool(observables)
