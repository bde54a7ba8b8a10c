"""Starts a driver's process, under whichever Python has the driver, and listens to it.

Debian builds SoapySDR and UHD for its own Python and numpy. Running them there makes them work beside any
environment, and a driver that hangs or crashes takes only its own process with it.
"""

import fcntl
import json
import os
import select
import shutil
import signal
import subprocess
import sys
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path

import msgspec

from orbcore.errors import InputError
from orbcore.extras import pip_command
from orbcore.host_clock import HostClock
from receiver.radios.config import RadioConfig
from receiver.radios.wire import Block, Kind, Opened, unpack
from receiver.radios.worker import FIRST_SAMPLES_S, OPEN_PATIENCE_S

PYTHON_VARIABLE = "ORBNAV_DRIVER_PYTHON"
INSTALL_COMMANDS = {
    "soapy": "sudo apt install python3-soapysdr python3-numpy",
    "uhd": "sudo apt install python3-uhd uhd-host",
    "pluto": f"sudo apt install libiio0 libiio-utils && {pip_command('pyadi-iio', 'pylibiio==0.25')}",
    "rtl_tcp": f"unset {PYTHON_VARIABLE}",
}
TICK_S = 0.1

_PIPE_BYTES = 1 << 20
_CLOSE_PATIENCE_S = 2.0
# Our packages come last on the path, so that the interpreter's own numpy is the one that is found.
_BOOTSTRAP = (
    "import sys; sys.path[:] = [*filter(None, sys.path), sys.argv.pop()]; "
    "from receiver.radios.worker import main; main()"
)

Event = str | Opened | Block | None  # The library's version comes first. None is a tick of silence.


class MissingDriverError(InputError):
    """No interpreter can use the library."""


def driver_version(driver: str) -> str:
    """Load a library, and open nothing. Raises InputError."""
    with closing(run_driver(driver, None, HostClock())) as events:
        return next(event for event in events if isinstance(event, str))


def run_driver(driver: str, config: RadioConfig | None, clock: HostClock) -> Generator[Event, None, None]:
    """One opening of a radio. It ends only by being closed, or with an InputError."""
    reasons = []
    for python in _interpreters():
        try:
            with closing(_Process(python, driver, config, clock)) as process:
                yield from process.events()
        except MissingDriverError as error:
            reasons.append(f"{python}: {error}")
    reason = next((each for each in reasons if "No module named" not in each), reasons[0])
    cure = f", and unset {PYTHON_VARIABLE}" if os.environ.get(PYTHON_VARIABLE) else ""
    raise MissingDriverError(
        f"no {driver} driver can be used ({reason}); run: {INSTALL_COMMANDS[driver]}{cure}"
    )


def _interpreters() -> list[str]:
    if chosen := os.environ.get(PYTHON_VARIABLE):
        return [chosen]
    return list(
        dict.fromkeys(filter(None, map(shutil.which, [sys.executable, "/usr/bin/python3", "python3"])))
    )


class _Process:
    def __init__(self, python: str, driver: str, config: RadioConfig | None, clock: HostClock) -> None:
        self._python, self._config = python, config
        self._log = b""  # The end of what the library printed.
        fields = config and msgspec.structs.asdict(config) | {"address": config.address}
        (self._pipe, pipe_end), (self._log_pipe, log_end) = os.pipe(), os.pipe()
        os.set_blocking(log_end, False)  # Printing must not hold the driver up.
        with suppress(OSError, AttributeError):
            fcntl.fcntl(self._pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        root = Path(__file__).resolve().parents[2]
        try:
            self._child = subprocess.Popen(
                [python, "-c", _BOOTSTRAP, str(pipe_end), driver, json.dumps(fields), root],
                stdin=subprocess.DEVNULL,
                stdout=log_end,
                stderr=log_end,
                env=os.environ | clock.environment,
                pass_fds=[pipe_end],
                start_new_session=True,  # Ctrl-C is for the receiver, which then closes us.
            )
        except OSError as error:
            os.close(self._pipe)
            os.close(self._log_pipe)
            raise MissingDriverError(error.strerror) from None
        finally:
            os.close(pipe_end)
            os.close(log_end)

    def events(self) -> Generator[Event, None, None]:
        """Silence is counted in ticks, so that time which the caller takes is not held against the radio."""
        buffer, loaded = bytearray(), False
        patience_s, silent_s = float(OPEN_PATIENCE_S), 0.0
        while (data := self._receive()) != b"":
            silent_s = 0.0 if data else silent_s + TICK_S
            if silent_s > patience_s:
                raise InputError("its driver hangs; unplug the radio and plug it in again")
            if data is None:
                yield None
            buffer += data or b""
            while message := unpack(buffer):
                kind, content = message
                if kind == Kind.MISSING:
                    raise MissingDriverError(content)
                if kind == Kind.FAILED:
                    raise InputError(self._with_log(str(content)))
                if self._config and kind != Kind.LOADED:  # Longer than the worker's own wait.
                    patience_s = self._config.stall_timeout_s + FIRST_SAMPLES_S * (1 + (kind == Kind.OPENED))
                loaded = True
                yield f"{content}, under {self._python}" if kind == Kind.LOADED else content
        status = self._child.wait()
        cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        if not loaded:
            raise MissingDriverError(self._with_log(f"loading it ended with {cause}"))
        raise InputError(self._with_log(f"its driver crashed ({cause}); check the driver's version"))

    def close(self) -> None:
        self._child.terminate()
        try:
            self._child.wait(_CLOSE_PATIENCE_S)
        except subprocess.TimeoutExpired:
            self._child.kill()
            with suppress(subprocess.TimeoutExpired):  # A process stuck in the USB stack outlasts a kill.
                self._child.wait(_CLOSE_PATIENCE_S)
        finally:
            os.close(self._pipe)
            os.close(self._log_pipe)

    def _receive(self) -> bytes | None:
        """What came within a tick: None if nothing did, and nothing at the end."""
        ready = bool(select.select([self._pipe], [], [], TICK_S)[0])
        if select.select([self._log_pipe], [], [], 0)[0]:
            self._log = (self._log + os.read(self._log_pipe, 1 << 16))[-2000:]
        return os.read(self._pipe, _PIPE_BYTES) if ready else None

    def _with_log(self, text: str) -> str:
        """Libraries often print the real cause, such as a lack of permission, and raise something vague."""
        lines = self._log.decode(errors="replace").splitlines()
        errors = [line for line in lines if "error" in line.lower() and line.isprintable()]
        return " ".join((text + (f" (it printed: {errors[-1][:200]})" if errors else "")).split())
