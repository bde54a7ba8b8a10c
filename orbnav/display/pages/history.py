"""What a run's messages leave behind for plotting."""

from collections import defaultdict
from functools import partial

from orbcore.messages.base import Message
from orbcore.messages.navigation import Diagnostics, SatelliteEstimate, Solution
from orbcore.messages.receiver import Epoch
from orbcore.timescale import NS_PER_S
from orbnav.display.clock import RadioClocks
from orbnav.display.learnt import times_typical
from orbnav.display.pages.traces import Traces

Carrier = tuple[str | None, int]  # The satellite and the channel's frequency.
UNTRUSTED = "untrusted"  # It stands for the mode of such a solution.
_COLOURS_REMEMBERED = 1000


class Reception:
    """What one radio has heard, on its own clock."""

    def __init__(self, buckets_per_plot: int) -> None:
        self.doppler_hz: Traces[Carrier] = Traces(buckets_per_plot)
        self.cn0_dbhz: Traces[Carrier] = Traces(buckets_per_plot)

    def take(self, epoch: Epoch) -> None:
        for each in epoch.observables:
            carrier, time_s = (each.satellite, each.frequency_hz), each.time_ns / NS_PER_S
            self.doppler_hz.add(carrier, time_s, each.doppler_hz)
            if each.cn0_dbhz is not None:
                self.cn0_dbhz.add(carrier, time_s, each.cn0_dbhz)


class History:
    """Times are seconds: on each radio's clock for Doppler and C/N0, and UTC for the rest."""

    def __init__(self, buckets_per_plot: int) -> None:
        traces = partial(Traces, buckets_per_plot)
        self.clocks = RadioClocks()
        self.receptions: dict[str, Reception] = defaultdict(partial(Reception, buckets_per_plot))
        first = self.receptions[""]
        self.clock, self.doppler_hz, self.cn0_dbhz = self.clocks[""], first.doppler_hz, first.cn0_dbhz
        self.predicted_doppler_ppm: Traces[str] = traces()
        self.elevation_azimuth_deg: Traces[str] = traces()
        self.track_geodetic: Traces[str] = traces()  # By mode.
        self.sigma_m: Traces[str] = traces()
        self.untrusted_sigma_m: Traces[str] = traces()
        self.level_ratios: Traces[str] = traces()  # The highest of each kind, over its typical level.
        self.solution: Solution | None = None
        self.in_view: tuple[SatelliteEstimate, ...] = ()
        self.frequencies_hz: dict[str, int] = {}  # One of each satellite's.
        self._colours: dict[str, int] = defaultdict(lambda: len(self._colours))

    def take(self, message: Message, radio: str = "") -> None:
        self.clocks.take(message, radio)
        match message:
            case Epoch():
                self.receptions[radio].take(message)
            case Solution():
                self._take_solution(message)
            case Diagnostics():
                self._take_diagnostics(message)

    def colour(self, satellite: str) -> int:
        """The same in every plot."""
        if len(self._colours) > _COLOURS_REMEMBERED:
            self._colours.clear()
            self.frequencies_hz.clear()
        return self._colours[satellite]

    def forget(self, before_s: float) -> None:
        """Drop what came before a UTC time."""
        for radio, reception in self.receptions.items():
            for heard in (reception.doppler_hz, reception.cn0_dbhz):
                heard.forget(before_s + self.clocks[radio].ahead_s)
        for each in (
            self.predicted_doppler_ppm,
            self.elevation_azimuth_deg,
            self.track_geodetic,
            self.sigma_m,
            self.untrusted_sigma_m,
            self.level_ratios,
        ):
            each.forget(before_s)

    def _take_solution(self, fix: Solution) -> None:
        time_s, place = fix.time_ns / NS_PER_S, (fix.lat_deg, fix.lon_deg, fix.height_m)
        if (before := self.solution) and shown_mode(before) != shown_mode(fix):
            if before.trusted and fix.trusted:
                self.track_geodetic.add(before.mode, time_s, *place)
            self.track_geodetic.cut(shown_mode(before))
        self.track_geodetic.add(shown_mode(fix), time_s, *place)
        if not fix.trusted:
            self.untrusted_sigma_m.add("Untrusted", time_s, fix.horizontal_sigma_m)
        self.sigma_m.add("Horizontal", time_s, fix.horizontal_sigma_m)
        self.sigma_m.add("Vertical", time_s, fix.sigma_enu_m[2])
        self.solution = fix

    def _take_diagnostics(self, diagnostics: Diagnostics) -> None:
        time_s = diagnostics.time_ns / NS_PER_S
        self.in_view = tuple(each for each in diagnostics.satellites if each.elevation_deg >= 0)
        for each in self.in_view:
            self.elevation_azimuth_deg.add(each.satellite, time_s, each.elevation_deg, each.azimuth_deg)
            self.predicted_doppler_ppm.add(each.satellite, time_s, each.predicted_doppler_ppm)
        highest = {each.kind: times_typical(each) for each in sorted(diagnostics.levels, key=times_typical)}
        for kind, ratio in highest.items():
            if ratio:
                self.level_ratios.add(kind, time_s, ratio)
        for residual in diagnostics.residuals:
            if (
                residual.satellite
                and residual.frequency_hz
                and len(self.frequencies_hz) < _COLOURS_REMEMBERED
            ):
                self.frequencies_hz.setdefault(residual.satellite, residual.frequency_hz)


def shown_mode(fix: Solution) -> str:
    return fix.mode if fix.trusted else UNTRUSTED
