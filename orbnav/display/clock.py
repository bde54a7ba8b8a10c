"""Each receiver's clock against the navfilter's, so that what each says can be shown side by side."""

from collections import deque
from statistics import median_low

from orbcore.messages.base import Message
from orbcore.messages.navigation import Solution
from orbcore.messages.receiver import Epoch
from orbcore.timescale import NS_PER_S

_PLAUSIBLE_LAG_S = 3.0
_VOTES = 5  # An ephemeris can be wrong and still pass its checksum.


class ReceiverClock:
    def __init__(self, radio: str = "") -> None:
        self._radio = radio
        self._lags_s: deque[float] = deque(maxlen=_VOTES)
        self._offset_s = 0.0

    def take(self, message: Message) -> None:
        if isinstance(message, Solution):
            offsets_s = {"": message.time_offset_s} | {
                each.radio: each.time_offset_s for each in message.radios
            }
            self._offset_s = offsets_s.get(self._radio, self._offset_s)
        elif isinstance(message, Epoch) and message.ephemerides:
            self._lags_s.extend(
                (each.time_ns - each.state_time_ns) / NS_PER_S for each in message.ephemerides
            )

    @property
    def ahead_s(self) -> float:
        """Its time minus UTC. A solution's offset omits any whole seconds put right from the broadcast."""
        unexplained_s = median_low(self._lags_s) - self._offset_s if len(self._lags_s) > 1 else 0.0
        return self._offset_s + (round(unexplained_s) if abs(unexplained_s) > _PLAUSIBLE_LAG_S else 0)


class RadioClocks(dict[str, ReceiverClock]):
    """By the radio's name. Each is made when it is first asked for."""

    def __missing__(self, radio: str) -> ReceiverClock:
        return self.setdefault(radio, ReceiverClock(radio))

    def take(self, message: Message, radio: str = "") -> None:
        """A solution tells of every radio."""
        others = [each.radio for each in message.radios] if isinstance(message, Solution) else []
        for name in (radio, *others):
            self[name].take(message)
