"""Real processes, and the stand-ins for what lies between them."""

import io
import itertools
import os
import pty
import select
import subprocess
import time
import tty
from contextlib import ExitStack

import zmq

from bridge.keys import make_key_pair, make_serial_key
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.bridge import BridgeStatus
from orbcore.messages.transport import Publisher, Subscriber
from orbnav.supervisor import orbnav_argv
from tests.bridge.samples import POSITION
from tests.conftest import PATIENCE_S

ANY_PORT = "tcp://127.0.0.1:*"


class Rig(ExitStack):
    """All that it starts or opens ends with it."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self._numbers = itertools.count()
        self._context = zmq.Context()
        self.callback(self._context.destroy, 0)

    def address(self):
        return f"ipc://{self.folder}/{next(self._numbers)}"

    def keys(self, *names):
        for name in names:
            make_key_pair(self.folder / name)
            make_serial_key(self.folder / name)

    def start(self, *arguments):
        process = self.enter_context(subprocess.Popen(orbnav_argv(*arguments), cwd=self.folder))
        self.callback(process.kill)
        return process

    def bridge(self, role, *arguments):
        address = self.address()
        process = self.start("bridge", role, *arguments, "--publish", address)
        return Bridge(process, self.enter_context(Subscriber(address, [BaseEpoch, BridgeStatus])))

    def base(self, *arguments, name="roof", position=("--position", POSITION)):
        """With a publisher in the place of its receiver."""
        receiver = self.publisher()
        base = self.bridge("base", receiver.address, "--name", name, *position, *arguments)
        base.receiver = receiver
        return base

    def publisher(self, address=None):
        publisher = Publisher(address or self.address(), subscribers=1)
        self.callback(publisher.close, finished=False)
        return publisher

    def socket(self, kind):
        socket = self._context.socket(kind)
        socket.rcvtimeo = 1000 * PATIENCE_S
        self.callback(socket.close, 0)
        return socket

    def terminal(self, name):
        """A pseudo-terminal whose device is `name` in the folder. Gives its other end."""
        ours, theirs = pty.openpty()
        tty.setraw(theirs)
        (self.folder / name).unlink(missing_ok=True)
        (self.folder / name).symlink_to(os.ttyname(theirs))
        self.callback(os.close, theirs)
        return self.enter_context(Terminal(ours))


class Terminal(io.FileIO):
    def __init__(self, descriptor):
        super().__init__(descriptor, "r+")
        self._unread = b""

    def read_frame(self):
        """With the delimiter at each end."""
        while (end := self._unread.find(b"\xc0", 1) + 1) == 0:
            assert select.select([self], [], [], PATIENCE_S)[0]
            self._unread += self.read(1 << 16)
        frame, self._unread = self._unread[:end], self._unread[end:]
        return frame


class Bridge:
    """A running bridge, and all that it has published."""

    def __init__(self, process, subscriber):
        self.process, self._subscriber, self.address = process, subscriber, subscriber.address
        self.epochs = []
        self.status = BridgeStatus(uptime_s=0)

    def until(self, condition, meanwhile=lambda: None):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline and self.process.poll() is None
            message = self._subscriber.receive(0.05)
            if isinstance(message, BaseEpoch):
                self.epochs.append(message)
            elif isinstance(message, BridgeStatus):
                self.status = message
            else:
                meanwhile()

    def hear(self, epoch, base="roof", meanwhile=lambda: None):
        """Wait for the epoch to come out, and give it."""

        def found():
            return [
                each for each in self.epochs[-50:] if (each.base, each.epoch.time_ns) == (base, epoch.time_ns)
            ]

        self.until(found, meanwhile)
        return found()[-1]

    def link(self, number=0, condition=lambda _: True):
        self.until(lambda: self.status.links and condition(self.status.links[number]))
        return self.status.links[number]

    def greet(self, base, epoch, name="roof"):
        """Have the base say an epoch until it gets here, since a link drops what comes before it is up."""
        return self.hear(epoch, name, lambda: base.receiver.send(epoch))


def spoil(frame, random):
    """Flip a bit, lose some bytes or gain some, as a radio does."""
    at = random.randrange(8, len(frame) - 12)
    middle = random.choice([bytes([frame[at] ^ 16]) + frame[at + 1 : at + 5], b"", random.randbytes(9)])
    return frame[:at] + middle + frame[at + 5 :]
