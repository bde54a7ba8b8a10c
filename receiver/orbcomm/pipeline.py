"""The whole receiver: blocks of samples in, messages out. It touches no file, socket or clock."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor

import numpy as np
from msgspec.structs import replace

from orbcore.arrays import Samples
from orbcore.errors import InputError
from orbcore.messages.base import Message
from orbcore.messages.receiver import Constellations, ReceiverStatus, StreamInfo
from receiver.frontend.channelizer import CHUNK_SAMPLES, Channelizer, Chunk
from receiver.frontend.monitor import band_power, spectrum
from receiver.gaps import Gap
from receiver.orbcomm.acquisition.diagnosis import diagnose
from receiver.orbcomm.acquisition.lines import QPSK, SDPSK
from receiver.orbcomm.acquisition.search import Detection, Search
from receiver.orbcomm.channel import Channel
from receiver.orbcomm.channel_manager import ChannelManager
from receiver.orbcomm.epochs import EpochQueue
from receiver.orbcomm.framing.frame_clock import FrameClock, Step, lost_samples
from receiver.orbcomm.notices import Notices
from receiver.orbcomm.tracking.state import WINDOW_S
from receiver.settings import Loop, Settings
from receiver.timebase import Timebase

MIN_SAMPLE_RATE_HZ, MAX_SAMPLE_RATE_HZ = 9600, 20e6

_QUIET_HOLD_S = 2.5  # How long epochs wait for new carriers while there is nothing else to report.
_MAX_FILL_S = 0.7  # A known gap is filled with zeros, which the loops take for a fade.
_THOROUGH_EVERY_SEARCHES = 4  # These also follow hints, and look under carriers whose band is crowded.
_DIAGNOSED_SEARCHES, _DIAGNOSE_EVERY_SEARCHES = (1, 3), 32
_UPRIGHT_S = 3.0  # A carrier that has been reported for this long shows that I and Q are not swapped.
_SURE_STEP_EPOCHS = 6  # Of a new arc, before its pseudorange may repair the time.
_IMAGE_BINS = 3  # How near to opposite a carrier and its image are.
_NOTICE_LIFE_S = 3600.0  # A base runs for weeks, and its display should show what is wrong now.
_COUNTS = ("acquisitions", "rejected", "jammed", "gaps", "time_repairs", "lost_samples")


class Receiver:
    """Every decision is made on the sample count, so the messages do not depend on block size or speed.

    A `worker` thread takes over the transform of the band, at the cost of 0.1 s of delay.
    """

    def __init__(
        self, info: StreamInfo, settings: Settings | None = None, worker: Executor | None = None
    ) -> None:
        if not MIN_SAMPLE_RATE_HZ <= info.sample_rate_hz <= MAX_SAMPLE_RATE_HZ:
            raise InputError(
                f"a sample rate of {info.sample_rate_hz:g} Hz is outside {MIN_SAMPLE_RATE_HZ} Hz to "
                f"{MAX_SAMPLE_RATE_HZ / 1e6:g} MHz; check the rate (--rate, in samples per second)"
            )
        self.info, settings = info, settings or Settings()
        self._channelizer = Channelizer(info.sample_rate_hz, worker)
        self._timebase = Timebase(info.start_time_ns, self._channelizer.rate_hz)
        modulations = (SDPSK, QPSK) if settings.loop == Loop.QPSK else (SDPSK,)
        self._search = Search(self._channelizer, info.center_frequency_hz, modulations)
        self._manager = ChannelManager(info, settings, self._channelizer, self._timebase)
        self._frame_clock = FrameClock()
        self._epochs = EpochQueue(self._timebase.next_epoch(0.0), info.radio)
        self._counts = Counter(dict.fromkeys(_COUNTS, 0))
        self._notices = Notices(lambda: self._now_s)
        self._swapped: bool | None = None  # I and Q. None until a carrier has shown.
        self._unknown_gaps_s: list[float] = []
        self._filled = 0  # Zeros since the last samples, so that a gap may come in any number of pieces.
        self._searches = self._second = 0
        self._elapsed_s = 0.0
        self._spectra: Samples = np.empty((0, 0), np.complex64)  # The latest, for the display.

    def run(self, blocks: Iterable[Samples | Gap]) -> Iterator[Message]:
        """All the messages of a stream, StreamInfo first."""
        yield self.info
        for block in blocks:
            yield from self.process(block)
        yield from self.finish()

    def process(self, samples: Samples | Gap) -> list[Message]:
        """Take the next samples, any number of them, or word that some are missing."""
        if isinstance(samples, Gap):
            return self._skip(samples.lost_samples)
        if len(samples):
            self._filled = 0
        return self._steps(self._channelizer.push(samples))

    def finish(self) -> list[Message]:
        """The stream has ended: give all that was held."""
        messages = self._steps(self._channelizer.flush())
        status = self.status()
        self._collect(ending=self._manager.channels)
        messages += self._epochs.release(self._timebase.next_epoch(self._elapsed_s) + 1)
        return [*messages, replace(self.status(), channels=status.channels)]

    def status(self, notice_life_s: float = math.inf) -> ReceiverStatus:
        channels = sorted(self._manager.channels, key=lambda channel: channel.received_hz)
        return ReceiverStatus(
            time_ns=self._timebase.time_ns(self._elapsed_s),
            elapsed_s=round(self._now_s, 6),
            channels=tuple(channel.status() for channel in channels),
            satellites=tuple(sorted(self._epochs.satellites)),
            counts={**self._epochs.counts, **self._counts},
            notices=self._notices.current(notice_life_s, heard=self._epochs.counts["observables"] > 0),
        )

    @property
    def _now_s(self) -> float:
        """Since the stream began, gaps included."""
        return self._elapsed_s + self._timebase.skipped_s

    def _skip(self, lost: int | None) -> list[Message]:
        messages = self._steps(self._channelizer.catch_up())
        self._counts.update(gaps=int(lost != 0), lost_samples=lost or 0)
        if lost is None:
            self._unknown_gaps_s.append(self._channelizer.taken_s)
            return messages
        filled = min(lost, math.ceil(_MAX_FILL_S * self.info.sample_rate_hz) - self._filled)
        self._filled += filled
        messages += self._steps(self._channelizer.push(np.broadcast_to(np.complex64(0), filled)))
        messages += self._steps(self._channelizer.catch_up())
        if filled < lost:
            self._collect(ending=self._manager.channels)
            self._search.forget()
            self._timebase.skipped_s += (lost - filled) / self.info.sample_rate_hz
        return messages

    def _steps(self, chunks: Iterable[Chunk]) -> list[Message]:
        return [message for chunk in chunks for message in self._step(chunk)]

    def _step(self, chunk: Chunk) -> Iterator[Message]:
        chunk = chunk.mirrored() if self._swapped else chunk
        self._spectra = chunk.spectra if len(chunk.spectra) else self._spectra
        self._elapsed_s = (chunk.first + chunk.length) / self._timebase.rate_hz
        self._track(self._manager.channels, [chunk])
        if self._search.add(chunk) and (chunk.length == CHUNK_SAMPLES or not self._searches):
            self._acquire()
            self._review()
            self._search.rest(sky_is_empty=not self._manager.channels)
        if self._swapped is None and self._is_swapped(chunk):
            self._swap()
        self._collect(ending=self._manager.sort_out())
        yield from self._epochs.release(self._timebase.next_epoch(self._elapsed_s - self._hold_s()))
        if (second := int(self._now_s)) > self._second:
            self._second, time_ns = second, self._timebase.time_ns(self._elapsed_s)
            channels = self._manager.channels
            yield spectrum(self._spectra, self.info, time_ns)
            yield Constellations(time_ns=time_ns, channels=tuple(each.symbols() for each in channels))
            for channel in channels:
                channel.mark()
            yield self.status(_NOTICE_LIFE_S)

    def _track(self, channels: list[Channel], chunks: Iterable[Chunk]) -> None:
        if self._unknown_gaps_s:
            # They are kept for as long as a new carrier can start before them.
            self._unknown_gaps_s = [each for each in self._unknown_gaps_s if each > self._elapsed_s - 1]
            for channel in channels:
                channel.carrier.spoil(self._unknown_gaps_s)
        self._manager.track(channels, chunks, self._search.detector.spur_weights)

    def _acquire(self) -> None:
        tracked_hz = [channel.carrier.frequency_hz for channel in self._manager.channels]
        self._searches += 1
        thorough, unsure = self._searches % _THOROUGH_EVERY_SEARCHES == 2, self._swapped is None
        hints = list(self._manager.hints())  # This also tells carriers what they are likely to be.
        found = self._search.run(tracked_hz, hints if thorough else [], unsure)
        if thorough and not found:
            found = list(self._look_under(tracked_hz))
        self._track([self._manager.open(each, unsure) for each in found], self._search.recent)
        self._counts["acquisitions"] += len(found)

    def _look_under(self, tracked_hz: list[float]) -> Iterator[Detection]:
        for channel in self._manager.crowded(self._search.detector.floor):
            carrier = channel.carrier
            if detection := self._search.look_under(carrier.frequency_hz, carrier.rate_hzps, tracked_hz):
                yield detection
            else:
                self._notices.interference(channel)

    def _review(self) -> None:
        """What needs looking at only now and then."""
        channels = self._manager.channels
        if self._swapped is None and any(each.frequency_hz and each.age_s > _UPRIGHT_S for each in channels):
            self._swapped = False
        for hz in self._manager.shared_hz():
            self._notices.shared(hz)
        due = self._searches in _DIAGNOSED_SEARCHES or self._searches % _DIAGNOSE_EVERY_SEARCHES == 0
        unheard = not self._epochs.counts["observables"] and not any(each.frequency_hz for each in channels)
        if due and unheard and (verdict := diagnose(list(self._search.recent), self.info.sample_rate_hz)):
            self._notices.misdescribed(verdict)

    def _is_swapped(self, chunk: Chunk) -> bool:
        """A carrier with inverted bits, unless it is only the faint image of one across the centre."""
        return any(
            2 * band_power(chunk.spectra, each.carrier.bin) > band_power(chunk.spectra, -each.carrier.bin)
            and not any(
                other.frequency_hz
                and abs(other.carrier.bin + each.carrier.bin) < _IMAGE_BINS
                and other.carrier.signal_power > each.carrier.signal_power
                for other in self._manager.channels
            )
            for each in self._manager.channels
            if each.mirrored
        )

    def _swap(self) -> None:
        self._swapped = True
        self._notices.swapped()
        self._manager.channels.clear()
        self._search.mirror()
        self._acquire()

    def _collect(self, ending: list[Channel]) -> None:
        """Take what every channel has ready, and drop those that are ending."""
        for channel in ending:
            channel.close()
        if ending:
            self._manager.mute_echoes()
        steps: dict[Channel, Step] = {}
        for channel in self._manager.channels:
            observables, packets = channel.drain()
            if observables and (step := self._frame_clock.check(observables[-1], channel.cycle_delay_s)):
                observables = [each for each in observables if each.arc != observables[-1].arc]
                if channel.arcs.epochs >= _SURE_STEP_EPOCHS:
                    steps[channel] = step
            elif observables and self._frame_clock.doubts(observables[-1]):
                observables = []
            self._epochs.add(observables, packets)
        if steps:
            self._repair_time(steps)
        for channel in list(ending):
            self._retire(channel)

    def _repair_time(self, steps: dict[Channel, Step]) -> None:
        at_s = self._now_s
        if lost := lost_samples(list(steps.values()), self.info.sample_rate_hz):
            self._timebase.skipped_s += lost / self.info.sample_rate_hz
            self._counts.update(time_repairs=1, lost_samples=lost)
            self._notices.lost(lost, at_s)
            for channel in self._manager.channels:
                channel.retime(frames_hold=channel in steps)
            return
        for channel in steps:
            self._frame_clock.forget(channel.satellite, channel.frequency_hz)
            self._notices.jumped(channel.satellite)

    def _retire(self, channel: Channel) -> None:
        self._manager.channels.remove(channel)
        self._counts["rejected"] += channel.frequency_hz is None
        if channel.alias_of_hz:
            self._notices.alias(channel.received_hz, channel.alias_of_hz)
        elif channel.frequency_hz and channel.carrier.jammed:
            self._counts["jammed"] += 1
            self._notices.jammed(channel.satellite, channel.frequency_hz)

    def _hold_s(self) -> float:
        """How far the epochs stay behind the samples. A window ends half an epoch after its time."""
        channels = self._manager.channels
        ready = any(each.state in ("locked", "fading") and not each.suspect for each in channels)
        if ready and not self._epochs.reporting:
            ready = not any(each.state == "pending" and each.age_s < _QUIET_HOLD_S for each in channels)
        return 0.51 * WINDOW_S if ready else _QUIET_HOLD_S
