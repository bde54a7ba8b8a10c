"""The carriers that are being tracked, and what they mean for one another."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from orbcore.arrays import Floats
from orbcore.messages.receiver import StreamInfo
from orbcore.orbcomm.signal import KNOWN_DOWNLINKS_HZ
from receiver.frontend.channelizer import HALF_BANDWIDTH_HZ, Channelizer, Chunk, extract
from receiver.orbcomm.acquisition.lines import SDPSK
from receiver.orbcomm.acquisition.search import Detection, Hint
from receiver.orbcomm.channel import Channel
from receiver.orbcomm.tracking.arcs import Arcs
from receiver.orbcomm.tracking.carrier import Carrier
from receiver.orbcomm.tracking.state import WINDOW_SYMBOLS
from receiver.settings import Settings
from receiver.timebase import Timebase

_SAME_CARRIER_HZ = 20.0  # About a loop's bandwidth.
_SAME_CLOCK_SYMBOLS = 0.1  # Two loops on one signal agree better, and two satellites seldom do.
_CROWDED_RATIO, _MAX_CROWDED_SNR = 1.8, 10.0  # A stronger carrier's own distortion may be most of its noise.
_HARMLESS_RATIO = 0.03  # Of a crossing carrier's power: it moves the phase by 0.005 cycles.


class ChannelManager:
    def __init__(
        self, info: StreamInfo, settings: Settings, channelizer: Channelizer, timebase: Timebase
    ) -> None:
        self.channels: list[Channel] = []  # Oldest first.
        self._info, self._settings, self._channelizer, self._timebase = info, settings, channelizer, timebase
        self._arc_numbers = itertools.count(1)

    def open(self, detection: Detection, may_be_mirrored: bool) -> Channel:
        center_hz, settings = self._info.center_frequency_hz, self._settings
        carrier = Carrier(detection, center_hz, self._channelizer.bin_hz, self._timebase, settings)
        arcs = Arcs(center_hz, carrier.origin_hz, self._timebase, settings.loop, self._arc_numbers)
        framed = detection.modulation is SDPSK
        self.channels.append(Channel(carrier, arcs, center_hz, settings, framed, may_be_mirrored and framed))
        return self.channels[-1]

    def track(self, channels: list[Channel], chunks: Iterable[Chunk], weights: Floats) -> None:
        for chunk in chunks if channels else ():
            bins = [channel.carrier.bin for channel in channels]
            cut = extract(chunk, bins, self._channelizer.matched_filter, weights)
            for channel, rows in zip(channels, cut, strict=True):
                channel.process(chunk, rows)

    def hints(self) -> Iterator[Hint]:
        """Where the satellites' other carriers would be. One that is being tracked there is told its name."""
        for channel in self.channels:
            pair, own_hz = KNOWN_DOWNLINKS_HZ.get(channel.satellite or "", ()), channel.frequency_hz
            if channel.state != "locked" or not channel.satellite or not own_hz or own_hz not in pair:
                continue
            other_hz = sum(pair) - own_hz
            received_hz = channel.received_hz * other_hz / own_hz
            for other in self.channels:
                if abs(other.received_hz - received_hz) < _SAME_CARRIER_HZ:
                    other.identity.expect(channel.satellite, other_hz)
            offset_hz = received_hz - self._info.center_frequency_hz
            if abs(offset_hz) < self._info.sample_rate_hz / 2:
                yield Hint(offset_hz, channel.carrier.rate_hzps)

    def sort_out(self) -> list[Channel]:
        """Mute echoes and carriers that are crossing, and give the channels that must end."""
        ending = [channel for channel in self.channels if channel.finished]
        ordered = sorted([(channel.carrier.frequency_hz, i) for i, channel in enumerate(self.channels)])
        for (low_hz, i), (high_hz, j) in itertools.pairwise(ordered):
            if high_hz - low_hz < _SAME_CARRIER_HZ:
                older, younger = self.channels[min(i, j)], self.channels[max(i, j)]
                if _cross(older, younger) and younger not in ending:
                    ending.append(younger)
        self.mute_echoes()
        return ending

    def mute_echoes(self) -> None:
        frequencies_hz = [channel.frequency_hz for channel in self.channels]
        shared = len(set(frequencies_hz)) < len(frequencies_hz)
        for channel, hz in zip(self.channels, frequencies_hz, strict=True):
            channel.echo = shared and frequencies_hz.count(hz) > 1 and any(map(channel.echoes, self.channels))

    def crowded(self, bin_floor: Callable[[int], float]) -> list[Channel]:
        """Those with more in their band than their carrier and the noise, other than a tracked neighbour."""
        return [
            channel
            for channel in self.channels
            if channel.state == "locked"
            and (carrier := channel.carrier).snr < _MAX_CROWDED_SNR
            and carrier.sustained_noise_power
            > _CROWDED_RATIO * self._channelizer.noise_gain * bin_floor(carrier.bin)
            and sum(
                abs(each.received_hz - channel.received_hz) < 2 * HALF_BANDWIDTH_HZ for each in self.channels
            )
            == 1
        ]

    def shared_hz(self) -> list[int]:
        """The channels on which two satellites are being heard."""
        named = {(each.frequency_hz, each.satellite) for each in self.channels if each.satellite}
        return [hz for hz, count in Counter(hz for hz, _ in named).items() if hz and count > 1]


def _cross(older: Channel, younger: Channel) -> bool:
    """Two loops at one frequency pull at each other's phase. Gives whether they are on the same signal."""
    (first_ns, symbol_ns), (second_ns, _) = older.carrier.symbol_clock(), younger.carrier.symbol_clock()
    apart = (first_ns - second_ns) / symbol_ns
    if abs(apart - round(apart)) < _SAME_CLOCK_SYMBOLS:
        older.interrupt(older.carrier.symbol_count)  # It may be the one that changed sides.
        return True
    for one, other in ((older, younger), (younger, older)):
        if other.carrier.signal_power > _HARMLESS_RATIO * one.carrier.signal_power:
            one.interrupt(one.carrier.symbol_count - round(WINDOW_SYMBOLS))
    return False
