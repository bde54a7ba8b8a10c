"""A rover or a base: its processes, kept running until the run is told to stop."""

import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from threading import Event

from bridge.config import BaseConfig
from orbcore.files.log_file import SEGMENT_VARIABLE
from orbcore.files.receiver_log import HEADER_FILE
from orbcore.host_clock import HostClock, system_offset_ns
from orbcore.messages.base import Heartbeat, Message, topic_of
from orbcore.messages.navigation import Outcome, Solution
from orbcore.messages.transport import MessageError, Subscriber, poll
from orbcore.orbits.element_cache import cached_elements_path, staleness
from orbcore.timescale import NS_PER_S
from orbnav.config import Config, in_keys
from orbnav.display.live import Display
from orbnav.live.logs import LogStore, radio_folder
from orbnav.live.processes import RECORDING_NAME, Processes, resumed
from orbnav.live.restarts import Restarts
from orbnav.live.site import interim_site
from orbnav.navfilter_options import NavfilterOptions
from orbnav.supervisor import ChildError, Supervisor, orbnav_argv

_TICK_S = 0.1
_PRUNE_INTERVAL_S = 10.0
_LAST_MESSAGE_S = 0.5
_NOTABLE_STEP_S = 0.1


def run_station(config: Config, stop: Event) -> Outcome | None:
    """A rover's outcome. Raises InputError or ChildError, but only if the run cannot start."""
    cache = cached_elements_path()
    elements = (config.navfilter.tle if config.navfilter else ()) or ((cache,) if cache.exists() else ())
    warnings = [staleness(path, time.time_ns()) for path in elements if config.navfilter]
    site_geodetic = config.bridge.position if isinstance(config.bridge, BaseConfig) else None
    display = Display(
        config.display,
        config.role,
        elements=elements,
        site_geodetic=site_geodetic,
        navigates=config.role == "rover",
        further_radios=[each.name for each in config.further_radios],
    )
    with display, LogStore(config.logs.folder, 1e6 * config.logs.budget_mb, config.path, display.say) as logs:
        for warning in filter(None, warnings):
            display.say(warning)
        options, site = config.navfilter and replace(config.navfilter, tle=elements), None
        if options and options.static and not options.state:
            site = interim_site(logs.root, display.say)
            options = replace(options, state=site)
        try:
            with Supervisor(display.say) as supervisor:
                processes = Processes(config, supervisor.address)
                outcome = _Station(processes, options, supervisor, logs, display).run(stop)
        finally:
            logs.prune(in_use=())
        if site:
            site.unlink(missing_ok=True)
        return outcome


class _Station:
    def __init__(
        self,
        processes: Processes,
        options: NavfilterOptions | None,
        supervisor: Supervisor,
        logs: LogStore,
        display: Display,
    ) -> None:
        self._processes, self._options = processes, options
        self._supervisor, self._logs, self._display = supervisor, logs, display
        self._restarts = {name: Restarts(speaks=True) for name in processes.addresses}
        self._hung: set[str] = set()  # Killed, but not yet gone.
        self._unstartable: set[str] = set()  # Receivers whose radios have never opened.
        self._folders: dict[str, Path | None] = {}
        self._last_fix: tuple[Solution, float] | None = None  # With when it came.
        self._outcome: Outcome | None = None
        self._clock, self._system_offset_ns = HostClock(), system_offset_ns()

    def run(self, stop: Event) -> Outcome | None:
        with ExitStack() as stack:
            names = {
                stack.enter_context(self._subscribe(name, address)): name
                for name, address in self._processes.addresses.items()
            }
            prune_s = 0.0
            while not stop.is_set():
                if time.monotonic() >= prune_s:
                    prune_s = time.monotonic() + _PRUNE_INTERVAL_S
                    self._logs.prune(self._folders.values())
                self._start_those_due()
                self._listen(names, _TICK_S)
                for name in self._restarts:
                    self._watch(name)
                self._watch_clock()
            while any(child.running for child in self._supervisor.children.values()):
                self._supervisor.stop()
                self._listen(names, _TICK_S)
            while self._listen(names, _LAST_MESSAGE_S if self._options and not self._outcome else 0.0):
                pass
        return self._outcome

    def _subscribe(self, name: str, address: str) -> Subscriber[Message]:
        if name == "vehicle":  # Its sensors' messages are many, and none is shown.
            return Subscriber(address, [Heartbeat], prefix=topic_of(Heartbeat))
        return Subscriber(address, self._display.kinds)

    def _listen(self, names: dict[Subscriber[Message], str], timeout_s: float) -> bool:
        ready = poll(list(names), timeout_s)
        for subscriber in ready:
            name = names[subscriber]
            self._restarts[name].heard(time.monotonic())
            self._unstartable.discard(name)
            with suppress(MessageError):
                message = subscriber.receive()
                self._display.take(message, self._processes.radios.get(name, ""))
                if isinstance(message, Solution) and message.trusted:
                    self._last_fix = message, time.monotonic()
                elif isinstance(message, Outcome):
                    self._outcome = message
        return bool(ready)

    def _start_those_due(self) -> None:
        now_s = time.monotonic()
        due = [
            name for name, each in self._restarts.items() if each.due_s is not None and each.due_s <= now_s
        ]
        if loggers := list(filter(self._needs_folder, due)):
            folder = self._logs.new_folder(latest=not all(map(self._processes.radios.get, loggers)))
            self._folders |= dict.fromkeys(loggers, folder)
            if folder:
                self._display.say(f"logging the {' and the '.join(loggers)} to {folder}")
        environment = self._clock.environment | {SEGMENT_VARIABLE: str(self._logs.segment_bytes)}
        for name in due:
            self._restarts[name].started(now_s)
            self._supervisor.start(name, orbnav_argv(*self._arguments(name)), environment=environment)

    def _needs_folder(self, name: str) -> bool:
        """A radio that is away is tried every few seconds, and keeps the folder that it has yet to use."""
        if name not in self._processes.radios:
            return name == "navfilter"
        folder = self._receiver_folder(name)
        return folder is None or (folder / HEADER_FILE).exists() or any(folder.glob(f"{RECORDING_NAME}*"))

    def _receiver_folder(self, name: str) -> Path | None:
        folder = self._folders.get(name)
        return folder and radio_folder(folder, self._processes.radios[name])

    def _arguments(self, name: str) -> list[object]:
        if name == "navfilter" and (options := self._options):
            self._outcome = None
            if self._last_fix:
                options = resumed(options, self._last_fix[0], time.monotonic() - self._last_fix[1])
            return self._processes.navfilter(self._folders[name], options)
        if name in self._processes.radios:
            return self._processes.receiver(self._receiver_folder(name), self._processes.radios[name])
        return self._processes.vehicle() if name == "vehicle" else self._processes.bridge()

    def _watch(self, name: str) -> None:
        restarts, child, now_s = self._restarts[name], self._supervisor.children[name], time.monotonic()
        if restarts.due_s is not None:
            return
        if child.running:
            if restarts.hangs(now_s) and name not in self._hung:
                self._display.say(f"the {name} has been silent for {restarts.patience_s:g} s")
                self._hung.add(name)
                child.process.kill()
            return
        self._hung.discard(name)
        failure = child.failure()
        if failure and not failure.killed and restarts.never_worked(now_s):
            self._unstartable.add(name)
            if name not in self._processes.radios or self._unstartable >= set(self._processes.radios):
                self._abandon()
                raise ChildError(f"the {name} cannot start: {in_keys(str(failure))}", failure.status)
        cause = f"the {name} ended" if failure is None else in_keys(str(failure))
        self._display.say(f"{cause}; starting the {name} again in {restarts.ended(now_s):g} s")

    def _abandon(self) -> None:
        self._supervisor.stop()
        for child in self._supervisor.children.values():
            child.wait()
        if self._last_fix is None:
            for folder in filter(None, self._folders.values()):
                self._logs.discard(folder)

    def _watch_clock(self) -> None:
        if now_ns := self._display.status.now_ns:
            self._clock.compare(now_ns)
        before_ns, self._system_offset_ns = self._system_offset_ns, system_offset_ns()
        if abs(step_s := (self._system_offset_ns - before_ns) / NS_PER_S) > _NOTABLE_STEP_S:
            self._display.say(
                f"the computer's clock stepped by {step_s:+,.1f} s; "
                "the run keeps its own time unless the satellites bear the step out"
            )
