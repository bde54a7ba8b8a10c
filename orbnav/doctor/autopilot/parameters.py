"""Reads an autopilot's parameters by name."""

import struct
import time
from collections.abc import Iterator, Sequence
from typing import Any

from navfilter.sensors.connections import Connection
from navfilter.sensors.mavlink import AUTOPILOT_COMPONENT, PX4
from navfilter.sensors.mavlink_frames import Framer, companion, dialect, send_heartbeat

HEARTBEAT_PATIENCE_S = 5
_ANSWER_PATIENCE_S = 0.5
_ATTEMPTS = 3  # A name that the firmware lacks gets no answer, and neither does a request that was lost.
_BATCH = 16  # ArduPilot queues 20 requests.


class ParameterReader:
    def __init__(self, link: Connection) -> None:
        self._link, self._sender = link, companion(link)
        self._framer = Framer(["HEARTBEAT", "PARAM_VALUE"])

    def heartbeat(self) -> Any:
        """The first autopilot's that is heard, or None."""
        for _ in range(HEARTBEAT_PATIENCE_S):
            send_heartbeat(self._sender)  # Over UDP, the other end may not know of us until then.
            for frame in self._frames("HEARTBEAT", 1.0):
                self._sender.srcSystem = frame.get_srcSystem()
                return frame
        return None

    def read(self, heartbeat: Any, names: Sequence[str]) -> dict[str, float]:
        """Those that it has."""
        system, values = heartbeat.get_srcSystem(), dict[str, float]()
        for _ in range(_ATTEMPTS):
            missing = [name for name in names if name not in values]
            for at in range(0, len(missing), _BATCH):
                batch = missing[at : at + _BATCH]
                for name in batch:
                    self._sender.param_request_read_send(system, AUTOPILOT_COMPONENT, name.encode(), -1)
                for frame in self._frames("PARAM_VALUE", _ANSWER_PATIENCE_S):
                    if frame.get_srcSystem() == system and (value := _value(frame, heartbeat)) is not None:
                        values[frame.param_id] = value
                    if values.keys() >= set(batch):
                        break
        return values

    def _frames(self, name: str, patience_s: float) -> Iterator[Any]:
        deadline_s = time.monotonic() + patience_s
        while time.monotonic() < deadline_s:
            for _, frame in list(self._framer.feed(self._link.read())):
                if frame.get_type() == name and frame.get_srcComponent() == AUTOPILOT_COMPONENT:
                    yield frame
            time.sleep(0.01)


def _value(frame: Any, heartbeat: Any) -> float | None:
    """PX4 puts an integer's bytes in the float, where ArduPilot converts it. NaN is for no such parameter."""
    if heartbeat.autopilot == PX4 and frame.param_type != dialect().MAV_PARAM_TYPE_REAL32:
        return float(struct.unpack("<i", struct.pack("<f", frame.param_value))[0])
    return float(frame.param_value) if abs(frame.param_value) < float("inf") else None
