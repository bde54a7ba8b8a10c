"""A stream's start time, from the times that the ephemerides give."""

import math

from orbcore.constants import EARTH_RADIUS_M
from orbcore.messages.base import Message
from orbcore.messages.receiver import Packets
from orbcore.timescale import NS_PER_S

_SLACK_S = 2.5  # Where in its frame a state holds is not known.
_ZONE_STEP_S = 900  # Time zones come in quarters of an hour.
_LOWEST_M, _HIGHEST_M = 400e3, 1000e3  # Heights that an Orbcomm satellite can have.
_REMEMBERED = 8


class BroadcastTime:
    """Takes a receiver's messages. The checksum is weak, so two ephemerides must agree."""

    def __init__(self, start_time_ns: int) -> None:
        self.confirmed = False
        self._stated_ns = start_time_ns
        self._heard: list[tuple[int, float]] = []  # Each state's time, and the stream's lead over it.

    def take(self, message: Message) -> None:
        for packet in message.packets if isinstance(message, Packets) else ():
            state = packet.ephemeris()
            if self.confirmed or not state:
                continue
            if _LOWEST_M < math.hypot(*state.position_m) - EARTH_RADIUS_M < _HIGHEST_M:
                ahead_s = (state.time_ns - state.state_time_ns) / NS_PER_S
                self.confirmed = any(
                    time_ns != state.state_time_ns and abs(ahead_s - other_s) < _SLACK_S
                    for time_ns, other_s in self._heard
                )
                self._heard = [*self._heard[-_REMEMBERED:], (state.state_time_ns, ahead_s)]

    def start_time_ns(self) -> int | None:
        """The stated time moved by a time zone if that will do, or else by whole seconds.

        A recording too short for a second opinion goes by the first.
        """
        if not (self.confirmed or len({time_ns for time_ns, _ in self._heard}) == 1):
            return None
        ahead_s = self._heard[-1][1]
        zone_s = round(ahead_s / _ZONE_STEP_S) * _ZONE_STEP_S
        return self._stated_ns - NS_PER_S * (zone_s if abs(ahead_s - zone_s) < _SLACK_S else round(ahead_s))
