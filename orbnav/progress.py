"""How far a run has come: a bar in a terminal, and a plain line now and then in a pipe or a journal."""

import sys
import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.table import Column

from orbcore.messages.base import Message
from orbcore.messages.navigation import Outcome, Solution
from orbcore.messages.receiver import Epoch, StreamInfo, is_burst
from orbcore.timescale import NS_PER_S
from orbnav.display.words import printable

_LINE_INTERVAL_S = 5.0
_BAR_INTERVAL_S = 0.1
_BURST_SHOWN_NS = 15 * NS_PER_S  # Few epochs have a burst, so its satellite stays in the line for a while.


class RunState:
    """The latest of what the receiver and the navfilter have said."""

    def __init__(self, navigates: bool = True) -> None:
        self.navigates = navigates  # Whether there is a navfilter.
        self.stream: StreamInfo | None = None
        self.epoch: Epoch | None = None
        self.solution: Solution | None = None
        self.outcome: Outcome | None = None
        self._bursts_ns: dict[str, int] = {}  # Each satellite's latest.
        self._carriers: dict[str, list[str | None]] = {}  # Each radio's, by their satellites.

    def take(self, message: Message | None) -> None:
        match message:
            case StreamInfo():
                self.stream = message
            case Epoch():
                self._take_epoch(message)
            case Solution():
                self.solution = message
            case Outcome():
                self.outcome = message

    def _take_epoch(self, epoch: Epoch) -> None:
        self.epoch = epoch
        self._carriers[epoch.radio] = carriers = []
        for each in epoch.observables:
            if each.satellite and is_burst(each.frequency_hz):
                self._bursts_ns[each.satellite] = each.time_ns
            else:
                carriers.append(each.satellite)

    @property
    def elapsed_s(self) -> float:
        if not (self.stream and self.epoch):
            return 0.0
        return max(0.0, (self.epoch.time_ns - self.stream.start_time_ns) / NS_PER_S)

    @property
    def duration_s(self) -> float | None:
        return self.stream.duration_s if self.stream else None

    def summary(self) -> str:
        if self.epoch is None:
            return "starting"
        total = f" of {self.duration_s:.0f}" if self.duration_s else ""
        carriers = [name for names in self._carriers.values() for name in names]
        count, names = len(carriers), sorted(set(filter(None, carriers)))
        sky = f"{count} carrier{'s' * (count != 1)}" + (f" ({', '.join(names)})" if names else "")
        since_ns = self.epoch.time_ns - _BURST_SHOWN_NS
        bursts = ", ".join(sorted(name for name, time_ns in self._bursts_ns.items() if time_ns > since_ns))
        if bursts:
            sky = f"{sky}, " * bool(count) + f"ring alerts from {bursts}"
        elif not count and self.stream and is_burst(self.stream.center_frequency_hz):
            sky = "no ring alerts"
        fix = "no fix yet, " * self.navigates
        if self.solution:
            fix = f"fix +/- {self.solution.horizontal_sigma_m:,.0f} m, "
        return printable(f"{self.elapsed_s:.0f}{total} s, {fix}{sky}")


class ProgressDisplay:
    """Writes to standard error, which leaves standard output for the result."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._next_s = 0.0
        self._bar: Progress | None = None
        console = Console(stderr=True)
        if not quiet and sys.stderr.isatty() and console.is_interactive:
            text = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True))
            self._bar = Progress(BarColumn(20), TaskProgressColumn(), text, console=console, transient=True)
            self._task = self._bar.add_task("starting", total=None)

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def say(self, line: str) -> None:
        """Print a line that stays, from any thread."""
        if self._bar:
            self._bar.console.out(line, highlight=False)
        else:
            sys.stderr.write(line + "\n")

    def show(self, state: RunState) -> None:
        """Cheap enough to call for every message."""
        if self._quiet or state.epoch is None or time.monotonic() < self._next_s:
            return
        self._next_s = time.monotonic() + (_BAR_INTERVAL_S if self._bar else _LINE_INTERVAL_S)
        if self._bar:
            self._bar.update(
                self._task, description=state.summary(), completed=state.elapsed_s, total=state.duration_s
            )
        else:
            self.say(state.summary())
