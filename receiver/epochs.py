"""Gathers what the channels report into epochs, in order."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from operator import attrgetter

from orbcore.messages.receiver import EPOCH_INTERVAL_NS, Epoch, Observable, Packet, Packets


class EpochQueue:
    def __init__(self, first_epoch: int) -> None:
        self.reporting = False  # Whether the latest epoch had observables.
        self.satellites: set[str] = set()
        self.counts = Counter(dict.fromkeys(("epochs", "observables", "arcs", "packets", "ephemerides"), 0))
        self._next = first_epoch
        self._observables: defaultdict[int, list[Observable]] = defaultdict(list)
        self._packets: defaultdict[int, list[Packet]] = defaultdict(list)
        self._arcs: set[int] = set()

    def add(self, observables: Iterable[Observable], packets: Iterable[Packet]) -> None:
        """Observables whose epoch has left are dropped. Late packets go with the next epoch."""
        for observable in observables:
            if (epoch := observable.time_ns // EPOCH_INTERVAL_NS) >= self._next:
                self._observables[epoch].append(observable)
        for packet in packets:
            self._packets[max(-(-packet.time_ns // EPOCH_INTERVAL_NS), self._next)].append(packet)

    def release(self, end: int) -> Iterator[Packets | Epoch]:
        """Every epoch before `end`."""
        while self._next < end:
            time_ns = self._next * EPOCH_INTERVAL_NS
            observables = sorted(self._observables.pop(self._next, ()), key=attrgetter("frequency_hz"))
            packets = sorted(self._packets.pop(self._next, ()), key=attrgetter("time_ns"))
            ephemerides = tuple(filter(None, (packet.ephemeris() for packet in packets if packet.position_m)))
            self._next += 1
            self._tally(observables, len(packets), len(ephemerides))
            if packets:
                yield Packets(time_ns=time_ns, packets=tuple(packets))
            yield Epoch(time_ns=time_ns, observables=tuple(observables), ephemerides=ephemerides)

    def _tally(self, observables: list[Observable], packets: int, ephemerides: int) -> None:
        arcs = {each.arc for each in observables}
        self.counts.update(
            epochs=1,
            observables=len(observables),
            arcs=len(arcs - self._arcs),
            packets=packets,
            ephemerides=ephemerides,
        )
        self.satellites.update(each.satellite for each in observables if each.satellite)
        self._arcs, self.reporting = arcs, bool(observables)
