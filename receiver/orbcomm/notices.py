"""What the receiver has to tell the user about its samples: the latest on each subject."""

from collections.abc import Callable

from receiver.orbcomm.channel import Channel


class Notices:
    """`now_s` gives the time since the stream began."""

    def __init__(self, now_s: Callable[[], float]) -> None:
        self._now_s = now_s
        self._events: dict[str, tuple[float, str]] = {}  # With the time of each.
        self._silence: dict[str, str] = {}  # Those that matter only while nothing has been heard.

    def current(self, life_s: float, heard: bool) -> tuple[str, ...]:
        events = [text for at_s, text in self._events.values() if self._now_s() - at_s < life_s]
        return (*(() if heard else self._silence.values()), *events)

    def misdescribed(self, verdict: str) -> None:
        self._silence["samples"] = verdict

    def alias(self, received_hz: float, named_hz: int) -> None:
        self._silence["alias"] = (
            f"a carrier at {_mhz(received_hz)} says that it is on {_mhz(named_hz)}, so it was left out; "
            "check the centre frequency"
        )

    def swapped(self) -> None:
        self._silence.clear()
        self._note("swapped", "I and Q were swapped, which mirrors the band; this has been corrected")

    def shared(self, frequency_hz: int) -> None:
        self._note("shared", f"two satellites were heard at once on {_mhz(frequency_hz)}")

    def interference(self, channel: Channel) -> None:
        self._note(
            "interference",
            f"interference near {_mhz(channel.received_hz)} weakened {channel.satellite or 'a carrier'}, "
            "and its sigmas grew to match",
        )

    def jammed(self, satellite: str | None, frequency_hz: int) -> None:
        self._note(
            "jammed",
            f"{satellite or 'a carrier'} on {_mhz(frequency_hz)} was jammed at {self._now_s():.0f} s, "
            "and was dropped",
        )

    def lost(self, samples: int, at_s: float) -> None:
        self._note(
            "lost",
            f"{samples:,} samples went missing shortly before {at_s:.1f} s, and later times have been "
            "repaired from the frames; if this recurs, lower the sample rate or the computer's load",
        )

    def jumped(self, satellite: str | None) -> None:
        self._note(
            "jump",
            f"the frames of {satellite} jumped shortly before {self._now_s():.1f} s in a way that lost "
            "samples do not explain, so its arc ended and the times were left as they are",
        )

    def _note(self, subject: str, text: str) -> None:
        self._events[subject] = self._now_s(), text


def _mhz(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e6:.4f} MHz"
