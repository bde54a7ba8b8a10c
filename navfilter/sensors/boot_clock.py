"""UTC for an autopilot's time since boot."""

from collections import deque

from orbcore.timescale import NS_PER_S

_WRAP_NS = 2**32 * 1_000_000  # Of 32 bits of milliseconds. Every stamp wraps there, as in a reboot.
_REBOOT_NS = 2 * NS_PER_S  # How far back a stamp must go to mean one.
_WINDOW_NS = 10 * NS_PER_S
_STEP_NS = NS_PER_S // 10  # A smaller correction is slewed, to keep the IMU's intervals.
_SLEW = 0.002
_MAX_GNSS_JUMP_NS = 3 * NS_PER_S // 2  # A leap second passes; a spoofer's other day does not.
_AGREEMENT_NS = NS_PER_S // 4  # As far as a GNSS receiver's unknown lag can put its time out.
_ECHO_MARGIN_NS = NS_PER_S // 50
_TIMED_FIXES = 25  # Some seconds of them.


class BootClock:
    """UTC = boot time + offset, with the offset from the best source that there is:

    1. the quickest recent arrival, min(arrival - stamp), on a disciplined host that GNSS does not contradict;
    2. the autopilot's GNSS time, once it has had any;
    3. the quickest recent arrival, less `host_error_ns`.
    """

    def __init__(self, host_disciplined: bool = False) -> None:
        self.host_error_ns = 0  # How far arrival times are known to be ahead of UTC.
        self._host_disciplined = host_disciplined
        self._restart(0)

    def _restart(self, boot_ns: int) -> None:
        self._latest_ns = boot_ns
        self._offset_ns: int | None = None
        self._quickest: deque[tuple[int, int]] = deque()  # Stamps and offsets, both rising.
        self._fed_offset_ns: int | None = None  # The furthest ahead that we may have set its clock.
        self.forget_gnss()

    def forget_gnss(self) -> None:
        self._gnss_offset_ns: int | None = None
        self._host_confirmed = False
        self._fix_delays_ns: deque[int] = deque(maxlen=_TIMED_FIXES)

    def observe(self, boot_ns: int, arrival_ns: int) -> None:
        """Take a stamp that was made just before it was sent."""
        boot_ns %= _WRAP_NS
        if boot_ns < self._latest_ns - _REBOOT_NS:
            self._restart(boot_ns)
        elapsed_ns = max(0, boot_ns - self._latest_ns)
        self._latest_ns += elapsed_ns
        while self._quickest and self._quickest[-1][1] >= arrival_ns - boot_ns:
            self._quickest.pop()
        if not self._quickest or boot_ns > self._quickest[-1][0]:
            self._quickest.append((boot_ns, arrival_ns - boot_ns))
        while self._quickest[0][0] < boot_ns - _WINDOW_NS:
            self._quickest.popleft()
        target_ns = self._quickest[0][1] - self.host_error_ns
        if self._gnss_offset_ns is not None and not self._host_confirmed:
            target_ns = self._gnss_offset_ns
        if self._offset_ns is None or abs(target_ns - self._offset_ns) > _STEP_NS:
            self._offset_ns = target_ns
        else:
            slew_ns = round(_SLEW * elapsed_ns)
            self._offset_ns += max(-slew_ns, min(slew_ns, target_ns - self._offset_ns))

    def set_by_gnss(self, boot_ns: int, time_ns: int) -> None:
        offset_ns = time_ns - boot_ns % _WRAP_NS
        if self._gnss_offset_ns is None or abs(offset_ns - self._gnss_offset_ns) < _MAX_GNSS_JUMP_NS:
            self._gnss_offset_ns = offset_ns
            if self._host_disciplined and self._quickest:
                self._host_confirmed |= abs(offset_ns - self._quickest[0][1]) < _AGREEMENT_NS

    def set_by_fix(self, sent_ns: int, arrival_ns: int) -> None:
        """Take a message that has no boot stamp, and that GNSS says was sent no sooner than `sent_ns`."""
        self._fix_delays_ns.append(arrival_ns - sent_ns)
        if (boot_ns := self.boot_ns(arrival_ns)) is not None:
            self.set_by_gnss(boot_ns, arrival_ns - min(self._fix_delays_ns))

    def note_fed(self, time_ns: int, sent_ns: int) -> None:
        """Take a time that we gave the autopilot, at `sent_ns` on the clock of the arrivals."""
        if (boot_ns := self.boot_ns(sent_ns)) is not None:
            self._fed_offset_ns = max(time_ns - boot_ns, self._fed_offset_ns or 0)

    def is_echo(self, boot_ns: int, time_ns: int) -> bool:
        """Whether a reading of the autopilot's clock, which only goes forward, could be a time of ours."""
        fed_ns = self._fed_offset_ns
        return fed_ns is not None and time_ns - boot_ns % _WRAP_NS < fed_ns + _ECHO_MARGIN_NS

    def boot_ns(self, arrival_ns: int) -> int | None:
        """The latest stamp that a message with none could have had. None until one is observed."""
        return arrival_ns - self._quickest[0][1] if self._quickest else None

    def utc_ns(self, boot_ns: int) -> int | None:
        """None until a stamp is observed, and for one that is far from those observed."""
        boot_ns %= _WRAP_NS
        if self._offset_ns is None or abs(boot_ns - self._latest_ns) > _WINDOW_NS:
            return None
        return boot_ns + self._offset_ns
