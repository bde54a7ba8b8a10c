"""A run on standard error: a view that redraws itself in a terminal, and plain lines anywhere else.

Both draw from a thread of their own, so a paused terminal or a full pipe holds up nothing.
"""

import math
import sys
import threading
import time
from contextlib import suppress

import rich.box
import rich.table
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from orbnav.display import summary
from orbnav.display.pages.model import Cell, Table
from orbnav.display.status import Status
from orbnav.display.words import printable

_STYLES = {"plain": "", "good": "green", "warn": "yellow", "bad": "red", "muted": "dim"}
_REDRAWS_PER_S = 3
_BAR_CELLS = 8
_NARROW_COLUMNS = 71
_MAX_NOTICES = 4
_TICK_S = 0.1
_LINE_INTERVAL_S = 5.0
_STEADY_LINE_INTERVAL_S = 60.0  # For a run with no end, while nothing much changes.
_MAX_LINE = 2000


class LogLines:
    def __init__(self, status: Status, quiet: bool) -> None:
        self._status, self._quiet = status, quiet
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._log, daemon=True)

    def start(self) -> None:
        if not self._quiet:
            self._thread.start()

    def stop(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()

    def say(self, line: str) -> None:
        with suppress(OSError):  # The run goes on when the reader has gone.
            sys.stderr.write(printable(line, _MAX_LINE) + "\n")

    def _log(self) -> None:
        logged_s, logged_gist, closing = -math.inf, None, False
        while not closing:
            closing = self._closing.wait(_TICK_S if logged_gist is None else _LINE_INTERVAL_S)
            if not any(each.epoch or each.hardware for each in self._status.radios.values()):
                continue
            gist = self._gist()
            due = self._status.duration_s or time.monotonic() - logged_s >= _STEADY_LINE_INTERVAL_S
            if due or gist != logged_gist:
                self.say(summary.log_line(self._status))
                logged_s, logged_gist = time.monotonic(), gist

    def _gist(self) -> object:
        status = self._status
        heard = [each.satellites for each in status.radios.values()]
        fix = status.solution and (status.solution.mode, status.solution.flags)
        return heard, fix, set(status.silent), [tile.tone for tile in summary.tiles(status)]


class TerminalView:
    def __init__(self, status: Status, title: str, console: Console) -> None:
        self._console = console
        self._live = Live(
            get_renderable=lambda: screen(status, title, console.width),
            console=console,
            refresh_per_second=_REDRAWS_PER_S,
            transient=True,
            redirect_stdout=False,
        )

    def start(self) -> None:
        self._live.start(refresh=True)

    def stop(self) -> None:
        with suppress(OSError):  # The terminal has hung up.
            self._live.stop()

    def say(self, line: str) -> None:
        self._console.out(printable(line, _MAX_LINE), highlight=False)


def open_view(status: Status, title: str, quiet: bool) -> LogLines | TerminalView:
    console = Console(stderr=True)
    if not quiet and sys.stderr.isatty() and console.is_interactive:
        return TerminalView(status, title, console)
    return LogLines(status, quiet)


def screen(status: Status, title: str, width: int) -> RenderableType:
    """The tables come last, since a short terminal cuts off the end."""
    parts: list[RenderableType] = [
        _line(Text.assemble(("orbnav ", "bold blue"), _text(title, "bold"), "  ", summary.timing(status)))
    ]
    if (share := summary.progress(status)) is not None:
        parts.append(
            Group(ProgressBar(1.0, share, min(width, _NARROW_COLUMNS), complete_style="blue"), Text())
        )
    for tile in summary.tiles(status):
        value = _text(tile.value, f"bold {_STYLES[tile.tone]}")
        parts.append(
            _line(Text.assemble((f"{tile.label:<9} ", "dim"), value, "  ", _text(tile.detail, "dim")))
        )
    parts += [_text(f"! {notice}", "yellow") for notice in summary.notices(status)[:_MAX_NOTICES]]
    for radio in status.radios:
        channels = summary.channel_table(status, radio)
        parts += [Text(), *[_text(channels.title, "bold")] * status.several_radios]
        parts.append(_table(channels, width) if channels.rows else _text(channels.empty, "dim"))
    return Group(*parts)


def _table(table: Table, width: int) -> rich.table.Table:
    drawn = rich.table.Table(
        box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="dim", border_style="dim"
    )
    for at, name in enumerate(table.columns):
        name = name.replace(", per s", "/s")
        name = name if width >= _NARROW_COLUMNS else name.partition(",")[0]
        drawn.add_column(name, justify="left" if at < table.text_columns else "right", no_wrap=True)
    for row in table.rows:
        drawn.add_row(*(_cell(Cell(each) if isinstance(each, str) else each, width) for each in row))
    return drawn


def _cell(cell: Cell, width: int) -> Text:
    text = Text(printable(cell.text, 20), _STYLES[cell.tone])
    if cell.level is not None and width >= _NARROW_COLUMNS:
        full = round(_BAR_CELLS * cell.level)
        text.append(" " + "\u2501" * full).append("\u2500" * (_BAR_CELLS - full), "dim default")
    return text


def _text(text: str, style: str) -> Text:
    """Neither markup nor control codes take effect."""
    return Text(printable(text), style)


def _line(text: Text) -> Text:
    text.no_wrap, text.overflow = True, "ellipsis"
    return text
