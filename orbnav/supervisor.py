"""Child processes that never outlive their parent, however it ends."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from orbnav.interrupt import INTERRUPTED_STATUS

ERROR_PREFIX = "orbnav: error: "
STOP_GRACE_S = 20.0  # Between asking a child to stop and killing it.
_STOPPED = (INTERRUPTED_STATUS, -signal.SIGTERM)
_LIFELINE_VARIABLE = "ORBNAV_LIFELINE"


class ChildError(Exception):
    """A child failed. The message is one line, and `status` the exit status to pass on."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status

    @property
    def killed(self) -> bool:
        """Whether a signal ended it, rather than something that it met."""
        return self.status > 128


class Child:
    """A running program. Its error line is kept for `failure`, and all else that it prints is relayed."""

    def __init__(self, name: str, process: subprocess.Popen[str], relay: Callable[[str], None]) -> None:
        self.name = name
        self.process = process
        self._error = ""
        self._kill_at: float | None = None
        self._reader = threading.Thread(target=self._read_output, args=(relay,), daemon=True)
        self._reader.start()

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def stop(self, grace_s: float = STOP_GRACE_S) -> None:
        """Ask it to finish. Call again, or `wait`, to have it killed once the grace has run out."""
        if self._kill_at is None:
            self._kill_at = time.monotonic() + grace_s
            self.process.terminate()
        elif time.monotonic() > self._kill_at:
            self.process.kill()

    def wait(self) -> None:
        while self.running:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(0.1)
            if self._kill_at is not None:
                self.stop()
        self._reader.join(1.0)  # Not for ever: a process that it started may hold the pipe open.

    def failure(self, accepted: Sequence[int] = (0,)) -> ChildError | None:
        """Why it ended, if it has, and neither with an accepted status nor because it was asked to."""
        status = self.process.poll()
        if status is None or status in accepted or (self._kill_at is not None and status in _STOPPED):
            return None
        self.wait()
        if status < 0:
            cause = signal.strsignal(-status)
            return ChildError(f"the {self.name} ended on signal {-status} ({cause})", 128 - status)
        return ChildError(self._error or f"the {self.name} failed with exit status {status}", status)

    def _read_output(self, relay: Callable[[str], None]) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                if line.startswith(ERROR_PREFIX):
                    self._error = line.removeprefix(ERROR_PREFIX).rstrip()
                else:
                    with suppress(OSError):  # Keep draining, or the child would block.
                        relay(line.rstrip())


class Supervisor:
    """Starts children and gives them private addresses. Leaving the `with` block stops them all.

    What to do when one ends, be it to fail or to start it again, is for the caller to decide.
    """

    def __init__(self, relay: Callable[[str], None]) -> None:
        self.children: dict[str, Child] = {}
        self._relay = relay
        self._sockets = _socket_folder()
        # Only this process holds the writing end, so children see the pipe close when it dies.
        self._lifeline, self._lifeline_held = os.pipe()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.stop()
            for child in self.children.values():
                child.wait()
        finally:  # A second Ctrl-C lands here.
            for child in self.children.values():
                child.process.kill()
                child.process.wait()
            os.close(self._lifeline)
            os.close(self._lifeline_held)
            self._sockets.cleanup()

    def address(self, name: str) -> str:
        """An IPC address that only this user can reach."""
        return f"ipc://{self._sockets.name}/{name}"

    def start(
        self,
        name: str,
        argv: Sequence[str],
        *,
        pass_stdin: bool = False,
        environment: Mapping[str, str] | None = None,
    ) -> Child:
        """Start a program, in the place of any child of that name that has ended."""
        process = subprocess.Popen(
            argv,
            stdin=None if pass_stdin else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            env=os.environ
            | dict(environment or {})
            | {_LIFELINE_VARIABLE: f"{self._lifeline}:{self._sockets.name}"},
            pass_fds=[self._lifeline],
            start_new_session=True,  # Ctrl-C then reaches only us, and we stop the children in good order.
        )
        self.children[name] = Child(name, process, self._relay)
        return self.children[name]

    def stop(self, grace_s: float = STOP_GRACE_S) -> None:
        for child in self.children.values():
            child.stop(grace_s)


def _socket_folder() -> tempfile.TemporaryDirectory[str]:
    """A socket's path holds about 100 bytes, which rules out the run folder and a deep TMPDIR."""
    try:
        short = len(os.fsencode(tempfile.gettempdir())) < 50
        return tempfile.TemporaryDirectory(prefix="orbnav-", dir=None if short else "/tmp")
    except OSError:  # The disk is full or read-only, and this is memory.
        return tempfile.TemporaryDirectory(prefix="orbnav-", dir="/dev/shm")


def orbnav_argv(*arguments: object) -> list[str]:
    """The command line of this installation of orbnav, whatever is on the PATH or in the working folder."""
    return [sys.executable, "-P", "-m", "orbnav", *map(str, arguments)]


def follow_supervisor() -> None:
    """In a child, arrange to stop as on SIGTERM when the supervisor dies. Elsewhere, do nothing."""
    lifeline, _, sockets = os.environ.pop(_LIFELINE_VARIABLE, "").partition(":")
    if lifeline:
        threading.Thread(target=_stop_when_cut, args=(int(lifeline), Path(sockets)), daemon=True).start()


def _stop_when_cut(lifeline: int, sockets: Path) -> None:
    os.read(lifeline, 1)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for output in (1, 2):  # Their reader is gone, and a broken pipe would cut the clean stop short.
        os.dup2(nowhere, output)
    with suppress(OSError):  # The other children are doing the same.
        for path in filter(Path.is_socket, sockets.iterdir()):
            path.unlink(missing_ok=True)
        sockets.rmdir()
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(STOP_GRACE_S)
    os.kill(os.getpid(), signal.SIGKILL)
