"""A TCP port from which any number of programs read NMEA."""

import math
import socket
from contextlib import suppress

from navfilter.consumers.nmea import TIME_STEP_NS, nmea_cycle
from navfilter.consumers.quantities import why_no_fix
from navfilter.sensors.connections import host_and_port
from orbcore.errors import InputError
from orbcore.messages.navigation import Solution

MAX_CLIENTS = 32
_BACKLOG_BYTES = 1 << 15  # A client that falls further behind is hung up on, rather than fed stale fixes.


class NmeaPort:
    def __init__(self, address: str, max_sigma_m: float = math.inf) -> None:
        self._max_sigma_m = max_sigma_m
        try:
            self._listener = socket.create_server(host_and_port(address))
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0]
            raise InputError(f"cannot serve NMEA on {address}: {cause}; choose another port") from None
        self._listener.setblocking(False)
        self._clients: list[socket.socket] = []
        self._step: int | None = None

    def send(self, solution: Solution | None) -> None:
        """Never waits. None says that there is no fix."""
        step = solution.time_ns // TIME_STEP_NS if solution else None
        if solution and step == self._step:  # Readers tell one cycle from the next by its time.
            return
        self._step = step
        self._accept()
        cycle = nmea_cycle(None if why_no_fix(solution, self._max_sigma_m) else solution)
        self._clients = [client for client in self._clients if _deliver(client, cycle)]

    def close(self) -> None:
        for each in (self._listener, *self._clients):
            each.close()

    def _accept(self) -> None:
        with suppress(OSError):
            for _ in range(MAX_CLIENTS):
                client, _peer = self._listener.accept()
                if len(self._clients) >= MAX_CLIENTS:
                    client.close()
                    continue
                self._clients.append(client)
                client.setblocking(False)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BACKLOG_BYTES)


def _deliver(client: socket.socket, data: bytes) -> bool:
    with suppress(OSError):
        with suppress(BlockingIOError):
            client.recv(_BACKLOG_BYTES)  # gpsd probes for a make of receiver, and needs no answer.
        if client.send(data) == len(data):
            return True
    client.close()
    return False
