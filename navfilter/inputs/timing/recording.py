"""When a recording was made, by the broadcast if that is heard soon, so that files can be held against it."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

from msgspec.structs import replace

from navfilter.inputs.timing.scales import ZONES_NS, Authority, TimeSpan, describe_zone
from orbcore.messages.receiver import Ephemeris, Epoch, StreamInfo
from orbcore.signals import ORBCOMM, signal_in
from orbcore.timescale import NS_PER_S, format_time, to_ns

_SLACK_NS = 5 * NS_PER_S // 2  # Where in its frame a broadcast state holds is not known.
# How far to read ahead. A satellite in view sends its time every four seconds.
_GLANCE_NS, _SEARCH_NS = 30 * NS_PER_S, 1200 * NS_PER_S


class RecordingTime:
    """Reads ahead in a radio's stream. `messages` gives all of it, out of local time if it was in that."""

    def __init__(self, stream: Iterable[Any], files: Sequence[TimeSpan]) -> None:
        self._rest = iter(stream)
        self._read = [first] if (first := next(self._rest, None)) else []
        self._zone_ns = 0
        self.stated: TimeSpan | None = None  # None if the start was a guess.
        self.settled: TimeSpan | None = None
        self.notices: list[str] = []
        if isinstance(first, Epoch):
            self.stated = self.settled = TimeSpan(
                "the table of Doppler", first.time_ns, None, flag_name="doppler"
            )
        elif isinstance(first, StreamInfo):
            self._settle(first, files)

    def messages(self) -> Iterator[Any]:
        messages = chain(self._read, self._rest)
        return (_moved(each, -self._zone_ns) for each in messages) if self._zone_ns else messages

    def _settle(self, info: StreamInfo, files: Sequence[TimeSpan]) -> None:
        def span(shift_ns: int, authority: Authority) -> TimeSpan:
            start_ns = info.start_time_ns + shift_ns
            end_ns = None if info.duration_s is None else start_ns + to_ns(info.duration_s)
            return TimeSpan("the recording", start_ns, end_ns, authority)

        self.stated = self.settled = span(0, Authority.RECORDING) if info.start_time_known else None
        if signal_in(info.center_frequency_hz, info.sample_rate_hz) is not ORBCOMM:
            return
        agreed = self.stated is not None and all(each.meets(self.stated) for each in files)
        if (ahead_ns := self._ahead_of_broadcast_ns(info, _GLANCE_NS if agreed else _SEARCH_NS)) is None:
            return
        if (zone_ns := _zone_near(ahead_ns)) is None:
            # The filter moves it by whole seconds, and must not place any epoch until then.
            self._read[0] = replace(info, start_time_known=False)
        self.settled = span(-(ahead_ns if zone_ns is None else zone_ns), Authority.BROADCAST)
        if zone_ns:
            self._zone_ns = zone_ns
            self.notices.append(
                f"the recording's time is local, {describe_zone(zone_ns)}, so its start was taken from the"
                f" broadcast: {format_time(self.settled.first_ns)}"
            )

    def _ahead_of_broadcast_ns(self, info: StreamInfo, within_ns: int) -> int | None:
        """The checksum is weak, so two ephemerides must agree, unless one is off by just a time zone."""
        heard: list[Ephemeris] = []
        for epoch in self._rest:
            self._read.append(epoch)
            if not isinstance(epoch, Epoch) or epoch.time_ns - info.start_time_ns > within_ns:
                break
            for new in epoch.ephemerides:
                for old in heard:
                    distinct = (old.satellite, old.state_time_ns) != (new.satellite, new.state_time_ns)
                    if distinct and abs(_lag_ns(old) - _lag_ns(new)) < _SLACK_NS:
                        return round(_lag_ns(new) / NS_PER_S) * NS_PER_S
                heard.append(new)
        return _zone_near(_lag_ns(heard[0])) if len(heard) == 1 else None


def _lag_ns(ephemeris: Ephemeris) -> int:
    return ephemeris.time_ns - ephemeris.state_time_ns


def _zone_near(ahead_ns: int) -> int | None:
    return next((each for each in (0, *ZONES_NS) if abs(ahead_ns - each) < _SLACK_NS), None)


def _moved(message: StreamInfo | Epoch, shift_ns: int) -> StreamInfo | Epoch:
    if isinstance(message, StreamInfo):
        return replace(message, start_time_ns=message.start_time_ns + shift_ns)
    return replace(
        message,
        time_ns=message.time_ns + shift_ns,
        observables=tuple(replace(each, time_ns=each.time_ns + shift_ns) for each in message.observables),
        ephemerides=tuple(replace(each, time_ns=each.time_ns + shift_ns) for each in message.ephemerides),
    )
