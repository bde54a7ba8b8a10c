"""Chooses the receiver for the signal that a stream's band holds."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import Protocol

from orbcore.arrays import Samples
from orbcore.messages.base import Message
from orbcore.messages.receiver import ReceiverStatus, StreamInfo
from orbcore.signals import IRIDIUM, ORBCOMM, Signal, signal_in
from receiver.gaps import Gap
from receiver.settings import Settings


class SignalReceiver(Protocol):
    """Blocks of samples in, messages out, the same at any block size."""

    info: StreamInfo

    def run(self, blocks: Iterable[Samples | Gap]) -> Iterator[Message]:
        """All the messages of a stream, StreamInfo first and a ReceiverStatus last."""

    def process(self, samples: Samples | Gap) -> list[Message]:
        """Take the next samples, any number of them, or word that some are missing."""

    def finish(self) -> list[Message]:
        """The stream has ended: give all that was held."""

    def status(self, notice_life_s: float = ...) -> ReceiverStatus: ...


def signal_of(info: StreamInfo) -> Signal:
    """A band that holds no signal is searched for Orbcomm, which may have come through a converter."""
    return signal_in(info.center_frequency_hz, info.sample_rate_hz) or ORBCOMM


def receiver_for(
    info: StreamInfo, settings: Settings | None = None, worker: Executor | None = None
) -> SignalReceiver:
    """`settings` and the `worker` thread are for Orbcomm's carriers; bursts need neither."""
    if signal_of(info) is IRIDIUM:  # Each is imported only when it is needed.
        from receiver.iridium.pipeline import BurstReceiver

        return BurstReceiver(info)
    from receiver.orbcomm.pipeline import Receiver

    return Receiver(info, settings, worker)
