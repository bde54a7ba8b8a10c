"""The one object that a running command feeds, and that shows the run in every way it was asked to."""

import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from orbcore.arrays import Vector
from orbcore.errors import InputError
from orbcore.messages.base import Message
from orbcore.messages.bridge import BridgeStatus
from orbcore.messages.navigation import Diagnostics, Outcome, Solution
from orbcore.messages.radio import RadioStatus
from orbcore.messages.receiver import Constellations, Epoch, ReceiverStatus, Spectrum, StreamInfo
from orbnav.display.dashboard import Dashboard
from orbnav.display.forecast import forecast
from orbnav.display.options import DisplayOptions
from orbnav.display.server import Server
from orbnav.display.status import Status
from orbnav.display.terminal import open_view

_FORECAST_TICK_S = 0.25
_FORECAST_CPU_SHARE = 0.05


class Display:
    """Subscribe to `kinds` at every process of the run, and pass each message to `take`.

        with Display(options, "rover", elements=[path]) as display:
            with Subscriber(address, display.kinds) as messages:
                for message in messages:
                    display.take(message)

    `elements` give the next pass, seen from the fix or, until there is one, from `site_geodetic` or the
    stream's own site. A base has no navfilter, and says so with `navigates=False`. The messages of
    each of the `further_radios` are passed with its name.
    """

    def __init__(
        self,
        options: DisplayOptions,
        title: str,
        *,
        elements: Sequence[Path] = (),
        site_geodetic: Vector | None = None,
        navigates: bool = True,
        further_radios: Sequence[str] = (),
    ) -> None:
        self.status = Status(navigates, further_radios)
        self.url: str | None = None  # The dashboard's, once it is served.
        self.kinds: list[type[Message]] = [StreamInfo, Epoch, ReceiverStatus, RadioStatus]
        self.kinds += [Solution, Diagnostics, Outcome, BridgeStatus]
        self.kinds += [Spectrum, Constellations] * options.dashboard
        self._options, self._elements, self._site_geodetic = options, elements, site_geodetic
        self._view = open_view(self.status, title, options.quiet)
        self._dashboard = Dashboard(self.status, title) if options.dashboard else None
        self._closing = threading.Event()

    def __enter__(self) -> Self:
        """Raises InputError if the dashboard's port cannot be had."""
        options = self._options
        with ExitStack() as stack:
            if self._dashboard:
                address = options.dashboard_host, options.dashboard_port, options.dashboard_names
                server = stack.enter_context(Server(*address, self._dashboard.routes))
                self.url = server.url
                warning = " (anyone who can reach this address can see the position)"
                self.say(f"Dashboard: {server.url}{warning * (not server.is_private)}")
            if self._elements and (self._dashboard or not options.quiet):
                threading.Thread(target=self._keep_forecast, daemon=True).start()
                stack.callback(self._closing.set)
            self._view.start()
            stack.callback(self._view.stop)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def take(self, message: Message | None, radio: str = "") -> None:
        """It writes nothing and waits for no reader. None, and kinds that it does not know, are ignored."""
        self.status.take(message, radio)
        if self._dashboard and message:
            self._dashboard.take(message, radio)

    def say(self, line: str) -> None:
        """Print a line that stays, from any thread."""
        self._view.say(line)

    def _keep_forecast(self) -> None:
        status, rest_s = self.status, 0.0
        while not self._closing.wait(max(rest_s, _FORECAST_TICK_S)):
            began_s, now_ns, site = time.thread_time(), status.now_ns, self._site()
            signals = frozenset(each.signal for each in status.radios.values() if each.signal)
            latest = status.forecast
            if now_ns and site and not (latest and latest.holds_at(now_ns) and latest.signals == signals):
                with suppress(InputError):  # The navfilter names what is wrong with the files.
                    status.forecast = forecast(self._elements, site, now_ns, signals)
            rest_s = (time.thread_time() - began_s) / _FORECAST_CPU_SHARE

    def _site(self) -> Vector | None:
        if fix := self.status.solution:
            return fix.lat_deg, fix.lon_deg, fix.height_m
        return self._site_geodetic or (self.status.stream.site_geodetic if self.status.stream else None)
