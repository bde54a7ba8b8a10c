"""The whole receiver: blocks of samples in, messages out. It touches no file, socket or clock."""

import itertools
from collections import Counter, deque
from collections.abc import Iterable, Iterator

import numpy as np
from msgspec.structs import replace

from orbcore.arrays import Samples
from orbcore.errors import InputError
from orbcore.messages.base import Message
from orbcore.messages.receiver import Constellations, ReceiverStatus, StreamInfo
from receiver.acquisition.lines import QPSK, SDPSK
from receiver.acquisition.search import SEARCH_CHUNKS, Detection, Search
from receiver.channel import Channel
from receiver.channelizer import CHUNK_SAMPLES, Channelizer, Chunk
from receiver.epochs import EpochQueue
from receiver.gaps import Gap
from receiver.monitor import spectrum
from receiver.settings import Loop, Settings
from receiver.timebase import Timebase
from receiver.tracking.arcs import Arcs
from receiver.tracking.carrier import Carrier
from receiver.tracking.loops import WINDOW_S

MIN_SAMPLE_RATE_HZ, MAX_SAMPLE_RATE_HZ = 9600, 20e6

_SEARCH_EVERY_CHUNKS = 10
_QUIET_HOLD_S = 2.5  # How long epochs wait for new carriers while there is nothing else to report.
_SAME_CARRIER_HZ = 20.0


class Receiver:
    """Every decision is made on the sample count, so the messages do not depend on block size or speed."""

    def __init__(self, info: StreamInfo, settings: Settings | None = None) -> None:
        if not MIN_SAMPLE_RATE_HZ <= info.sample_rate_hz <= MAX_SAMPLE_RATE_HZ:
            raise InputError(
                f"a sample rate of {info.sample_rate_hz:g} Hz is outside {MIN_SAMPLE_RATE_HZ} Hz to "
                f"{MAX_SAMPLE_RATE_HZ / 1e6:g} MHz; check the rate (--rate, in samples per second)"
            )
        self.info, self._settings = info, settings or Settings()
        self._channelizer = Channelizer(info.sample_rate_hz)
        self._timebase = Timebase(info.start_time_ns, self._channelizer.rate_hz)
        modulations = (SDPSK, QPSK) if self._settings.loop == Loop.QPSK else (SDPSK,)
        self._search = Search(self._channelizer, info.center_frequency_hz, modulations)
        self._recent: deque[Chunk] = deque(maxlen=SEARCH_CHUNKS)
        self._channels: list[Channel] = []
        self._epochs = EpochQueue(self._timebase.next_epoch(0.0))
        self._arc_numbers = itertools.count(1)
        self._counts = Counter(acquisitions=0, rejected=0)
        self._alias_notice: str | None = None
        self._elapsed_s = 0.0

    def run(self, blocks: Iterable[Samples | Gap]) -> Iterator[Message]:
        """All the messages of a stream, StreamInfo first."""
        yield self.info
        for block in blocks:
            yield from self.process(block)
        yield from self.finish()

    def process(self, samples: Samples | Gap) -> list[Message]:
        """Take the next samples, any number of them."""
        if isinstance(samples, Gap):
            return self._skip(samples)
        return [message for chunk in self._channelizer.push(samples) for message in self._step(chunk)]

    def finish(self) -> list[Message]:
        """The stream has ended: give all that was held."""
        messages = [message for chunk in self._channelizer.flush() for message in self._step(chunk)]
        status = self.status()
        self._collect(ending=self._channels)
        messages += self._epochs.release(self._timebase.next_epoch(self._elapsed_s) + 1)
        return [*messages, replace(self.status(), channels=status.channels)]

    def status(self) -> ReceiverStatus:
        channels = sorted(self._channels, key=lambda channel: channel.received_hz)
        unheard = not self._epochs.counts["observables"]
        return ReceiverStatus(
            time_ns=self._timebase.time_ns(self._elapsed_s),
            elapsed_s=round(self._elapsed_s, 6),
            channels=tuple(channel.status() for channel in channels),
            satellites=tuple(sorted(self._epochs.satellites)),
            counts={**self._epochs.counts, **self._counts},
            notices=(self._alias_notice,) if self._alias_notice and unheard else (),
        )

    def _skip(self, gap: Gap) -> list[Message]:
        if gap.lost_samples == 0:
            return []
        self._collect(ending=self._channels)
        self._counts["gaps"] += 1
        messages, lost = [], gap.lost_samples or 0
        for done in range(0, lost, 1 << 16):
            messages += self.process(np.zeros(min(lost - done, 1 << 16), np.complex64))
        return messages

    def _step(self, chunk: Chunk) -> Iterator[Message]:
        before_s, self._elapsed_s = self._elapsed_s, (chunk.first + chunk.length) / self._timebase.rate_hz
        self._recent.append(chunk)
        self._track(self._channels, chunk)
        if chunk.first // CHUNK_SAMPLES % _SEARCH_EVERY_CHUNKS == SEARCH_CHUNKS - 1:
            self._acquire()
        self._collect(ending=[each for each in self._channels if each.finished or self._duplicates(each)])
        yield from self._epochs.release(self._timebase.next_epoch(self._elapsed_s - self._hold_s()))
        if int(self._elapsed_s) > int(before_s):
            time_ns = self._timebase.time_ns(self._elapsed_s)
            yield spectrum(chunk.spectra, self.info, time_ns)
            yield Constellations(time_ns=time_ns, channels=tuple(each.symbols() for each in self._channels))
            yield self.status()

    def _track(self, channels: list[Channel], chunk: Chunk) -> None:
        if channels:
            bins = [channel.carrier.bin for channel in channels]
            cut = self._channelizer.extract(chunk, bins, self._channelizer.matched_filter)
            for channel, rows in zip(channels, cut, strict=True):
                channel.process(chunk, rows)

    def _acquire(self) -> None:
        tracked_hz = [channel.carrier.frequency_hz for channel in self._channels]
        new = [self._open(detection) for detection in self._search.run(self._recent, tracked_hz)]
        for chunk in self._recent:
            self._track(new, chunk)
        self._channels += new
        self._counts["acquisitions"] += len(new)

    def _open(self, detection: Detection) -> Channel:
        center_hz, loop = self.info.center_frequency_hz, self._settings.loop
        first, bin_hz = self._recent[0].first, self._channelizer.bin_hz
        carrier = Carrier(detection, first, bin_hz, self._timebase, self._settings)
        arcs = Arcs(center_hz + carrier.origin_hz, self._timebase, loop, self._arc_numbers)
        return Channel(carrier, arcs, center_hz, loop, framed=detection.modulation is SDPSK)

    def _duplicates(self, channel: Channel) -> bool:
        """Where two carriers cross, both loops may leave on the stronger. The younger track goes."""
        older = self._channels[: self._channels.index(channel)]
        frequency_hz = channel.carrier.frequency_hz
        return any(abs(frequency_hz - other.carrier.frequency_hz) < _SAME_CARRIER_HZ for other in older)

    def _collect(self, ending: list[Channel]) -> None:
        """Take what every channel has ready, and drop those that are ending."""
        for channel in ending:
            channel.close()
        sharing = Counter(channel.frequency_hz for channel in self._channels)
        for channel in self._channels:
            channel.echo = sharing[channel.frequency_hz] > 1 and any(map(channel.echoes, self._channels))
            self._epochs.add(*channel.drain())
        for channel in list(ending):
            self._retire(channel)

    def _retire(self, channel: Channel) -> None:
        self._channels.remove(channel)
        self._counts["rejected"] += channel.frequency_hz is None
        if channel.alias_of_hz:
            self._alias_notice = (
                f"a carrier at {channel.received_hz / 1e6:.4f} MHz says that it is on "
                f"{channel.alias_of_hz / 1e6:.4f} MHz, so it was left out; check the centre frequency"
            )

    def _hold_s(self) -> float:
        """How far the epochs stay behind the samples. A window ends half an epoch after its time."""
        states = [(channel.state, channel.age_s) for channel in self._channels]
        awaited = any(state == "pending" and age_s < _QUIET_HOLD_S for state, age_s in states)
        ready = any(state in ("locked", "fading") for state, _ in states)
        prompt = ready and (self._epochs.reporting or not awaited)
        return 0.51 * WINDOW_S if prompt else _QUIET_HOLD_S
