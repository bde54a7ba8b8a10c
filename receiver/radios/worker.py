"""The driver's process. It reads the radio without pause, whatever the receiver does.

It may run under the system's Python, so it keeps to Python 3.10 and the standard library.
"""

import importlib
import json
import os
import signal
import sys
import threading
import time
from collections import deque
from types import SimpleNamespace

from orbcore.errors import InputError
from orbcore.host_clock import steady_ns
from receiver.radios.drivers.common import Driver
from receiver.radios.wire import Block, Kind, Opened, pack

BACKLOG_S = 10.0
_BACKLOG_BYTES = 1 << 27
OPEN_PATIENCE_S = 120  # A USRP may have to load its FPGA.
FIRST_SAMPLES_S = 3.0  # What a stream may take to start, beyond the stall timeout.
_ORPHAN_S = 30  # After this long inside a driver's call, SIGALRM ends us even if the receiver has gone.


class Outbox:
    """Messages on their way to the pipe. Putting one never waits."""

    def __init__(self, pipe: int) -> None:
        self.closed = threading.Event()
        self._pipe = pipe
        self._waiting: deque[tuple[bytes, int]] = deque()  # With how many samples each holds.
        self._samples = 0
        self._changed = threading.Condition()
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()

    def put(self, kind: Kind, content: str | Opened) -> None:
        self._append(pack(kind, content), 0)

    def put_block(self, block: Block, most_samples: float) -> None:
        """When full, drop the whole backlog: one gap costs less than many, and the delay is gone."""
        with self._changed:
            if self._samples > most_samples:
                self._waiting, self._samples = deque(each for each in self._waiting if not each[1]), 0
        self._append(pack(Kind.BLOCK, block), block.length)

    def finish(self) -> None:
        """Wait until all is written, or nobody wants it."""
        self._append(b"", 0)
        while self._writer.is_alive() and not self.closed.is_set():
            self._writer.join(0.1)

    def _append(self, message: bytes, samples: int) -> None:
        with self._changed:
            self._waiting.append((message, samples))
            self._samples += samples
            self._changed.notify()

    def _take(self) -> bytes:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting)
            message, samples = self._waiting.popleft()
            self._samples -= samples
            return message

    def _write(self) -> None:
        try:
            while rest := memoryview(self._take()):
                while rest:
                    rest = rest[os.write(self._pipe, rest) :]
        except BrokenPipeError:
            self.closed.set()


def main() -> None:
    """The arguments are the pipe, the driver, and a RadioConfig as JSON, or null only to try the import."""
    outbox, driver, fields = Outbox(int(sys.argv[1])), sys.argv[2], json.loads(sys.argv[3])
    signal.alarm(OPEN_PATIENCE_S + _ORPHAN_S)
    try:
        module = importlib.import_module(f"receiver.radios.drivers.{driver}")
        outbox.put(Kind.LOADED, module.version())
    except Exception as error:  # A library that does not match its binding raises anything.
        outbox.put(Kind.MISSING, str(error))
        fields = None
    try:
        if fields:
            config = SimpleNamespace(**fields)
            radio = module.Radio(config)  # Held to the end, so that no destructor runs after a failure.
            _stream(radio, outbox, config.stall_timeout_s)
    except InputError as error:
        outbox.put(Kind.FAILED, str(error))
    except Exception as error:
        outbox.put(Kind.FAILED, f"{error or type(error).__name__}; check the cable and the settings")
    signal.alarm(0)
    outbox.finish()
    os._exit(0)  # Some drivers hang or crash in their destructors.


def _stream(radio: Driver, outbox: Outbox, stall_timeout_s: float) -> None:
    signal.signal(signal.SIGTERM, lambda *_: outbox.closed.set())
    outbox.put(Kind.OPENED, radio.opened)
    index = overflows = 0
    silent_since = None
    while not outbox.closed.is_set():
        signal.alarm(round(stall_timeout_s) + _ORPHAN_S)
        reading = radio.read()
        if reading.length:
            block = Block(index, reading.length, overflows, steady_ns(), reading.timestamp_ns, reading.data)
            max_samples = min(
                BACKLOG_S * radio.opened.sample_rate_hz, _BACKLOG_BYTES * block.length / len(block.data)
            )
            outbox.put_block(block, max_samples)
            index, silent_since = index + reading.length, None
        elif silent_since is None:
            silent_since = time.monotonic()
        elif time.monotonic() - silent_since > stall_timeout_s + FIRST_SAMPLES_S * (index == 0):
            raise InputError(f"it gave no samples for {stall_timeout_s:g} s; check the cable and the power")
        overflows += reading.overflow
    radio.close()
