import io
import re
import sys
import threading

import pytest
from msgspec.structs import replace
from rich.console import Console

from orbcore.timescale import NS_PER_S
from orbnav.display.live import Display
from orbnav.display.options import DisplayOptions
from orbnav.display.status import Status
from orbnav.display.terminal import screen


def status_after(messages, **options):
    status = Status(**options)
    for message in messages:
        status.take(message)
    return status


def drawn(status, width=80, title="rover"):
    console = Console(file=io.StringIO(), width=width, color_system=None)
    console.print(screen(status, title, width))
    return console.file.getvalue()


@pytest.mark.parametrize("width", [80, 60])
def test_the_view_has_the_channels_the_fix_the_base_and_the_losses(messages, width):
    shown = " ".join(drawn(status_after(messages()), width).split())
    assert re.search(r"FM114 locked 137.2875 48.5 [^\d]*\+1,300 49", shown)
    for expected in ("Fix 33.643180 N, 117.842000 W", "Sigma \u00b1 5.0 m", "Base age 0.4 s tower"):
        assert expected in shown
    assert "Losses 2 overflows 3 lost base packets, 1 refused packet" in shown


def test_a_fix_that_is_old_or_untrusted_says_so(messages):
    status = status_after(messages())
    status.take(replace(status.solution, trusted=False))
    status.take(replace(status.epoch, time_ns=status.epoch.time_ns + 90 * NS_PER_S))
    assert "UNTRUSTED, 1 min 30 s old" in drawn(status)


def test_a_base_awaits_no_fix():
    assert "No fix yet" in drawn(Status())
    assert "fix" not in drawn(Status(navigates=False)).lower()


def test_names_cannot_steer_the_terminal(messages, markup):
    shown = drawn(status_after(messages(name=markup, base=markup, note=markup)), 200, markup)
    assert shown.count("[/b]\\?[2J?end") == 3
    assert "\x1b" not in shown


def test_a_pipe_gets_plain_lines(messages, markup, capsys):
    display = Display(DisplayOptions(), "rover")
    for message in messages(name=markup):
        display.take(message)
    with display:
        display.say(markup)
    lines = capsys.readouterr().err.removesuffix("\n").split("\n")
    assert len(lines) == 2
    assert all(line.isprintable() for line in lines)
    line = max(lines, key=len)
    assert line.startswith("20 s, fix +/- 5 m, 1 carrier")
    assert "Differential at 33.643180 N" in line
    assert "base age: 0.4 s (tower)" in line


def test_a_full_pipe_does_not_hold_up_the_messages(messages, monkeypatch):
    blocked, drained = threading.Event(), threading.Event()

    class FullPipe(io.StringIO):
        def write(self, text):
            blocked.set()
            drained.wait()

    monkeypatch.setattr(sys, "stderr", FullPipe())
    with Display(DisplayOptions(), "rover") as display:
        for message in messages(1):
            display.take(message)
        assert blocked.wait(300)
        for message in messages(50):
            display.take(message)
        assert display.status.elapsed_s == 50
        drained.set()
