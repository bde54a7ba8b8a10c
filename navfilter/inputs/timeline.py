"""One station's clock against the time that the satellites broadcast."""

from collections import defaultdict
from datetime import UTC, datetime

import msgspec

from navfilter.orbits.broadcast import EphemerisValidator
from orbcore.messages.receiver import Ephemeris, Epoch
from orbcore.orbcomm.signal import CHANNELS, nearest_channel
from orbcore.timescale import NS_PER_DAY, NS_PER_S

BROADCAST_TIME_SIGMA_S = 1.0  # Where in its frame a state holds, and when that frame starts, is not known.
_PLAUSIBLE_LAG_S = 2.5
_FASTEST_DRIFT = 1e-4
_EPHEMERIS_PATIENCE_NS = 20 * NS_PER_S


def lag_s(ephemeris: Ephemeris) -> float:
    """How long after its own time it was heard."""
    return (ephemeris.time_ns - ephemeris.state_time_ns) / NS_PER_S


class Timeline:
    """Tags move by whole seconds, which leaves pseudoranges as they are. Each move starts a session."""

    def __init__(self, session: int, sigma_s: float | None) -> None:
        self.session, self.sigma_s = session, sigma_s  # No sigma: the tags mean nothing yet.
        self.start_ns: int | None = None
        self.shift_ns = 0
        self.latest: dict[str, Ephemeris] = {}  # Of each satellite, with the shift applied.
        self._screens: dict[str, EphemerisValidator] = defaultdict(EphemerisValidator)
        self._listening_since_ns: int | None = None
        self._day: int | None = None

    @property
    def refused(self) -> int:
        return sum(screen.refused for screen in self._screens.values())

    def confirm(self, epoch: Epoch) -> list[Ephemeris]:
        """The ephemerides that this epoch makes trustworthy."""
        self._allow_for_leap_second(epoch.time_ns)
        confirmed = [
            good for each in epoch.ephemerides for good in self._screens[each.satellite].confirm(each)
        ]
        for ephemeris in confirmed:
            self._check_time(ephemeris)
        if self._listening_since_ns is None and epoch.observables:
            self._listening_since_ns = epoch.time_ns
        return confirmed

    def awaits_ephemeris(self, epoch: Epoch) -> bool:
        """Whether the broadcast time is still to come, and worth the wait."""
        if self.latest or any(
            nearest_channel(each.frequency_hz) not in CHANNELS for each in epoch.observables
        ):
            return False
        since_ns = self._listening_since_ns
        return since_ns is None or epoch.time_ns - since_ns < _EPHEMERIS_PATIENCE_NS

    def _newest(self) -> Ephemeris | None:
        return max(self.latest.values(), key=lambda each: each.time_ns, default=None)

    def _check_time(self, ephemeris: Ephemeris) -> None:
        heard = self._shifted(ephemeris)
        newest = self._newest()
        since_ns = newest.time_ns if newest else self.start_ns or heard.time_ns
        slack_s = _PLAUSIBLE_LAG_S + _FASTEST_DRIFT * abs(heard.time_ns - since_ns) / NS_PER_S
        if self.sigma_s is None or abs(lag_s(heard) - (lag_s(newest) if newest else 0.0)) > slack_s:
            self._move(lag_s(heard))
        self.latest[ephemeris.satellite] = self._shifted(ephemeris)

    def _allow_for_leap_second(self, tag_ns: int) -> None:
        """A count of samples runs straight through one, and no table can know of those still to come.

        So the time is put in doubt at both midnights of the year at which there can be one.
        """
        newest = self._newest()
        behind_s = lag_s(newest) if newest else 0.0
        day = (tag_ns - self.shift_ns - round(behind_s * NS_PER_S)) // NS_PER_DAY
        if self.sigma_s is not None and self._day is not None and day == self._day + 1:
            date = datetime.fromtimestamp(day * NS_PER_DAY // NS_PER_S, UTC)
            if date.day == 1 and date.month in (1, 7):
                self._move(behind_s)
        self._day = max(day, self._day or day)

    def _move(self, seconds: float) -> None:
        self.shift_ns += round(seconds) * NS_PER_S
        self.session, self.sigma_s = self.session + 1, BROADCAST_TIME_SIGMA_S
        self.start_ns = self._day = None
        self.latest.clear()

    def _shifted(self, ephemeris: Ephemeris) -> Ephemeris:
        return msgspec.structs.replace(ephemeris, time_ns=ephemeris.time_ns - self.shift_ns)
