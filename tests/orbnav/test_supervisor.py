import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from orbcore.messages.transport import Publisher
from orbnav.supervisor import ERROR_PREFIX, Supervisor

TIDY_CHILD = """
import os, pathlib, sys, time
from orbnav.interrupt import stop_on_interrupt
from orbnav.supervisor import follow_supervisor
follow_supervisor()
with stop_on_interrupt() as stop:
    print(os.getpid(), flush=True)
    while not stop.is_set():
        time.sleep(0.01)
    print("closing", flush=True)
    pathlib.Path(sys.argv[1]).touch()
"""
PARENT = """
import sys
from orbnav.supervisor import Supervisor
with Supervisor(lambda line: print(line, flush=True)) as supervisor:
    print(supervisor.address("x"), flush=True)
    supervisor.start("child", sys.argv[1:]).wait()
"""


def python(program, *arguments):
    return [sys.executable, "-c", program, *map(str, arguments)]


@pytest.mark.parametrize(
    ("program", "message", "status"),
    [
        (f"print('{ERROR_PREFIX}bad file'); exit(2)", "bad file", 2),
        ("exit(5)", "the worker failed with exit status 5", 5),
        ("import os; os.kill(os.getpid(), 9)", "the worker ended on signal 9", 137),
    ],
)
def test_a_failure_is_one_line_and_other_output_is_relayed(program, message, status):
    lines = []
    with Supervisor(lines.append) as supervisor:
        child = supervisor.start("worker", python("print('a notice', flush=True); " + program))
        child.wait()
    assert str(child.failure()).startswith(message)
    assert child.failure().status == status
    assert child.failure(accepted=(0, child.process.returncode)) is None
    assert lines == ["a notice"]


def test_leaving_stops_children_cleanly(tmp_path, wait_until):
    lines = []
    with Supervisor(lines.append) as supervisor:
        tidy = supervisor.start("tidy", python(TIDY_CHILD, tmp_path / "closed"))
        wait_until(lambda: lines)
        unready = supervisor.start("unready", ["sleep", "1000"])
    assert (tmp_path / "closed").exists()
    assert not unready.running
    assert tidy.failure() is unready.failure() is None


def test_a_child_that_will_not_stop_is_killed(wait_until):
    lines = []
    with Supervisor(lines.append) as supervisor:
        child = supervisor.start("deaf", ["sh", "-c", "trap '' TERM; echo ready; exec sleep 1000"])
        wait_until(lambda: lines)
        child.stop(grace_s=0.05)
    assert child.failure().status == 128 + signal.SIGKILL


def test_children_stop_cleanly_when_the_supervisor_is_killed(tmp_path, wait_until, is_running):
    argv = python(PARENT, *python(TIDY_CHILD, tmp_path / "closed"))
    with subprocess.Popen(argv, stdout=subprocess.PIPE, text=True) as parent:
        sockets = Path(parent.stdout.readline().removeprefix("ipc://")).parent
        child = int(parent.stdout.readline())
        assert is_running(child)
        parent.kill()
    wait_until(lambda: not is_running(child))
    assert (tmp_path / "closed").exists()
    assert not sockets.exists()


def test_addresses_are_private_and_fit_whatever_the_temporary_folder(tmp_path, monkeypatch):
    deep = tmp_path / ("d" * 120)
    deep.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", os.fspath(deep))
    with Supervisor(print) as supervisor, Publisher(supervisor.address("receiver")) as publisher:
        folder = Path(publisher.address.removeprefix("ipc://")).parent
        assert folder.stat().st_mode & 0o077 == 0
    assert not folder.exists()
