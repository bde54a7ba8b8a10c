"""UTC for an autopilot's time since boot."""

from collections import deque

from orbcore.timescale import NS_PER_S

_WRAP_NS = 2**32 * 1_000_000  # Of 32 bits of milliseconds. Every stamp wraps there, as in a reboot.
_REBOOT_NS = 2 * NS_PER_S  # How far back a stamp must go to mean one.
_WINDOW_NS = 10 * NS_PER_S
_STEP_NS = NS_PER_S // 10  # A smaller correction is slewed, to keep the IMU's intervals.
_SLEW = 0.002
_MAX_GNSS_JUMP_NS = 3 * NS_PER_S // 2  # A leap second passes; a spoofer's other day does not.


class BootClock:
    """Follows the autopilot's GNSS time once it has had any, and until then the quickest recent arrival."""

    def __init__(self) -> None:
        self._latest_ns = 0
        self._offset_ns: int | None = None
        self._gnss_offset_ns: int | None = None
        self._quickest: deque[tuple[int, int]] = deque()  # Stamps and offsets, both rising.

    def observe(self, boot_ns: int, arrival_ns: int) -> None:
        """Take a stamp that was made just before it was sent."""
        boot_ns %= _WRAP_NS
        if boot_ns < self._latest_ns - _REBOOT_NS:
            self._latest_ns, self._offset_ns, self._gnss_offset_ns = boot_ns, None, None
            self._quickest.clear()
        elapsed_ns = max(0, boot_ns - self._latest_ns)
        self._latest_ns += elapsed_ns
        while self._quickest and self._quickest[-1][1] >= arrival_ns - boot_ns:
            self._quickest.pop()
        if not self._quickest or boot_ns > self._quickest[-1][0]:
            self._quickest.append((boot_ns, arrival_ns - boot_ns))
        while self._quickest[0][0] < boot_ns - _WINDOW_NS:
            self._quickest.popleft()
        target_ns = self._quickest[0][1] if self._gnss_offset_ns is None else self._gnss_offset_ns
        if self._offset_ns is None or abs(target_ns - self._offset_ns) > _STEP_NS:
            self._offset_ns = target_ns
        else:
            most_ns = round(_SLEW * elapsed_ns)
            self._offset_ns += max(-most_ns, min(most_ns, target_ns - self._offset_ns))

    def set_by_gnss(self, boot_ns: int, time_ns: int) -> None:
        offset_ns = time_ns - boot_ns % _WRAP_NS
        if self._gnss_offset_ns is None or abs(offset_ns - self._gnss_offset_ns) < _MAX_GNSS_JUMP_NS:
            self._gnss_offset_ns = offset_ns

    def utc_ns(self, boot_ns: int) -> int | None:
        """None until a stamp is observed, and for one that is far from those observed."""
        boot_ns %= _WRAP_NS
        if self._offset_ns is None or abs(boot_ns - self._latest_ns) > _WINDOW_NS:
            return None
        return boot_ns + self._offset_ns
