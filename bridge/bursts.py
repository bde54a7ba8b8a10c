"""Bursts, which keep their own times, and may ride in a later epoch's packet than their own."""

from itertools import groupby

from msgspec.structs import replace

from bridge.packet import Packet
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.receiver import EPOCH_INTERVAL_NS, Epoch, Observable, is_burst


def _holding(packet: Packet, observables: list[Observable]) -> Packet:
    epoch = replace(packet.content.epoch, observables=tuple(observables))
    return replace(packet, content=replace(packet.content, epoch=epoch))


def since(packet: Packet, time_ns: int) -> Packet:
    """Without the bursts that a quicker link has already brought, in epochs up to that time."""
    return _holding(packet, [each for each in packet.content.epoch.observables if each.time_ns > time_ns])


def own_epochs(content: BaseEpoch) -> list[BaseEpoch]:
    """Each burst back in the first epoch at or after its time, as the base's receiver gave it."""
    epoch = content.epoch

    def epochs_before(observable: Observable) -> int:
        return (epoch.time_ns - observable.time_ns) // EPOCH_INTERVAL_NS

    earlier = sorted(filter(epochs_before, epoch.observables), key=lambda each: each.time_ns)
    epochs = [
        Epoch(time_ns=epoch.time_ns - count * EPOCH_INTERVAL_NS, observables=tuple(bursts))
        for count, bursts in groupby(earlier, epochs_before)
    ]
    own = tuple(each for each in epoch.observables if not epochs_before(each))
    return [replace(content, epoch=each) for each in (*epochs, replace(epoch, observables=own))]


def as_version_1(packet: Packet) -> Packet:
    """What a rover that reads only version 1 can be sent: the carriers, without their S4."""
    carriers = (each for each in packet.content.epoch.observables if not is_burst(each.frequency_hz))
    return _holding(packet, [replace(each, s4=None) for each in carriers])
