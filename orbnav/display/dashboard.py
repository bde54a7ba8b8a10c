"""The dashboard's page, built only when a browser asks, and at a bounded cost however many do."""

import threading
import time
from collections import defaultdict

import msgspec

from orbcore.messages.base import Message
from orbcore.messages.navigation import Diagnostics
from orbcore.messages.receiver import ReceiverStatus
from orbcore.timescale import NS_PER_S
from orbnav.display import learnt, metrics, summary, words
from orbnav.display.band import Band
from orbnav.display.forecast import sends_bursts
from orbnav.display.pages import figures
from orbnav.display.pages.document import document
from orbnav.display.pages.history import History
from orbnav.display.pages.model import Page, Plot, Table, sections
from orbnav.display.server import Routes
from orbnav.display.status import Status

_WINDOW_S = 900  # A whole pass.
_BUCKETS_PER_PLOT = 1500
_MAX_PREDICTED = 12
_FRESH_S = 0.5
_MAX_CPU_SHARE = 0.05


class Dashboard:
    def __init__(self, status: Status, title: str) -> None:
        self._status, self._title = status, title
        self._history = History(_BUCKETS_PER_PLOT)
        self._bands: dict[str, Band] = defaultdict(Band)
        self._data_lock, self._cache_lock = threading.Lock(), threading.Lock()
        self._cached, self._cached_until_s = b"", 0.0

    @property
    def routes(self) -> Routes:
        html = document(None).encode()
        return {
            "/": ("text/html; charset=utf-8", lambda: html),
            "/page.json": ("application/json", self._page_json),
            "/metrics": (metrics.CONTENT_TYPE, lambda: metrics.metrics(self._status).encode()),
        }

    def take(self, message: Message, radio: str = "") -> None:
        with self._data_lock:
            self._history.take(message, radio)
            self._bands[radio].take(message)
            if isinstance(message, ReceiverStatus) and (now_ns := self._status.now_ns):
                self._history.forget(now_ns / NS_PER_S - _WINDOW_S)

    def _page_json(self) -> bytes:
        with self._cache_lock:
            if time.monotonic() >= self._cached_until_s:
                began_s = time.thread_time()
                self._cached = msgspec.json.encode(self._page())
                cost_s = time.thread_time() - began_s
                self._cached_until_s = time.monotonic() + max(_FRESH_S, cost_s / _MAX_CPU_SHARE)
            return self._cached

    def _page(self) -> Page:
        status, history = self._status, self._history
        diagnostics = status.diagnostics or Diagnostics(time_ns=0)
        with self._data_lock:
            body: dict[str, list[Plot | Table]] = {
                "": [
                    *(summary.channel_table(status, radio) for radio in status.radios),
                    self._sky_plot(),
                    figures.track_plot(history, empty="No fix yet." * status.navigates),
                ],
                **{
                    words.of_radio("Band", radio, status.several_radios): self._band_plots(radio)
                    for radio in status.radios
                },
                f"The last {_WINDOW_S // 60} minutes": [
                    *figures.signal_plots(history),
                    figures.sigma_plot(history),
                ],
                "What the filter has learnt": [
                    learnt.level_table(diagnostics.levels),
                    figures.level_plot(history),
                    learnt.estimate_table(diagnostics.estimates),
                ],
                "Health": [
                    *(summary.radio_table(status, radio) for radio in status.radios),
                    summary.base_table(status),
                    summary.link_table(status),
                ],
            }
        return Page(
            title=words.printable(self._title),
            subtitle=summary.timing(status),
            progress=summary.progress(status),
            tiles=summary.tiles(status),
            notices=summary.notices(status),
            sections=sections(body),
            footer="Read-only. Prometheus metrics are at /metrics.",
        )

    def _band_plots(self, radio: str) -> list[Plot | Table]:
        band, colour = self._bands[radio], self._history.colour
        return [
            *band.spectrum_plots(self._status.radios[radio].receiver, colour),
            band.constellation_plot(colour),
        ]

    def _sky_plot(self) -> Plot:
        """The elements add where each satellite will go, which needs no fix and helps to aim an antenna."""
        plot = figures.sky_plot(self._history, empty="It needs a fix, or elements and a position.")
        forecast, now_ns = self._status.forecast, self._status.now_ns
        if not (forecast and now_ns):
            return plot
        tracked, ahead = {each.satellite for each in self._history.in_view}, []
        for each in filter(None, [*forecast.under_way[:_MAX_PREDICTED], forecast.upcoming]):
            if each.set_ns > now_ns:
                azimuth_deg, elevation_deg = forecast.look_deg(each, max(each.rise_ns, now_ns))
                if sends_bursts(each.elements):  # The elements do not know the name that it has on the air.
                    ahead.append(
                        figures.series("", azimuth_deg, elevation_deg, style="dashed", colour="muted")
                    )
                    continue
                name, colour = each.satellite, self._history.colour(each.satellite)
                ahead.append(figures.series(name, azimuth_deg, elevation_deg, style="dashed", colour=colour))
                if each.rise_ns <= now_ns and name not in tracked:
                    ahead.append(
                        figures.series(
                            name, azimuth_deg[:1], elevation_deg[:1], style="marker", colour=colour
                        )
                    )
        note = "Dashes are where the elements say that they will go." if ahead else plot.note
        return msgspec.structs.replace(plot, series=ahead + plot.series, note=note)
