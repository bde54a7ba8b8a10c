"""What a run's messages leave behind for plotting."""

from collections import defaultdict
from functools import partial

from orbcore.messages.base import Message
from orbcore.messages.navigation import Diagnostics, SatelliteEstimate, Solution
from orbcore.messages.receiver import Epoch
from orbcore.timescale import NS_PER_S
from orbnav.display.clock import ReceiverClock
from orbnav.display.pages.traces import Traces

Carrier = tuple[str | None, int]  # The satellite and the channel's frequency.
_COLOURS_REMEMBERED = 1000


class History:
    """Times are seconds: on the receiver's clock for Doppler and C/N0, and UTC for the rest."""

    def __init__(self, buckets_per_plot: int) -> None:
        traces = partial(Traces, buckets_per_plot)
        self.clock = ReceiverClock()
        self.doppler_hz: Traces[Carrier] = traces()
        self.cn0_dbhz: Traces[Carrier] = traces()
        self.predicted_doppler_ppm: Traces[str] = traces()
        self.elevation_azimuth_deg: Traces[str] = traces()
        self.track_geodetic: Traces[str] = traces()  # By mode.
        self.sigma_m: Traces[str] = traces()
        self.solution: Solution | None = None
        self.in_view: tuple[SatelliteEstimate, ...] = ()
        self.frequencies_hz: dict[str, int] = {}  # One of each satellite's.
        self._colours: dict[str, int] = defaultdict(lambda: len(self._colours))

    def take(self, message: Message) -> None:
        self.clock.take(message)
        match message:
            case Epoch():
                self._take_epoch(message)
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
        for heard in (self.doppler_hz, self.cn0_dbhz):
            heard.forget(before_s + self.clock.ahead_s)
        for each in (
            self.predicted_doppler_ppm,
            self.elevation_azimuth_deg,
            self.track_geodetic,
            self.sigma_m,
        ):
            each.forget(before_s)

    def _take_epoch(self, epoch: Epoch) -> None:
        time_s = epoch.time_ns / NS_PER_S
        for each in epoch.observables:
            carrier = each.satellite, each.frequency_hz
            self.doppler_hz.add(carrier, time_s, each.doppler_hz)
            if each.cn0_dbhz is not None:
                self.cn0_dbhz.add(carrier, time_s, each.cn0_dbhz)

    def _take_solution(self, fix: Solution) -> None:
        time_s, place = fix.time_ns / NS_PER_S, (fix.lat_deg, fix.lon_deg, fix.height_m)
        if self.solution and self.solution.mode != fix.mode:
            self.track_geodetic.add(self.solution.mode, time_s, *place)
            self.track_geodetic.cut(self.solution.mode)
        self.track_geodetic.add(fix.mode, time_s, *place)
        self.sigma_m.add("Horizontal", time_s, fix.horizontal_sigma_m)
        self.sigma_m.add("Vertical", time_s, fix.sigma_enu_m[2])
        self.solution = fix

    def _take_diagnostics(self, diagnostics: Diagnostics) -> None:
        time_s = diagnostics.time_ns / NS_PER_S
        self.in_view = tuple(each for each in diagnostics.satellites if each.elevation_deg >= 0)
        for each in self.in_view:
            self.elevation_azimuth_deg.add(each.satellite, time_s, each.elevation_deg, each.azimuth_deg)
            self.predicted_doppler_ppm.add(each.satellite, time_s, each.predicted_doppler_ppm)
        for residual in diagnostics.residuals:
            if (
                residual.satellite
                and residual.frequency_hz
                and len(self.frequencies_hz) < _COLOURS_REMEMBERED
            ):
                self.frequencies_hz.setdefault(residual.satellite, residual.frequency_hz)
