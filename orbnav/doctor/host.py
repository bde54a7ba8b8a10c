"""Checks of the computer: its drivers, clock, elements and disk."""

import shutil
import subprocess
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from orbcore.errors import InputError
from orbcore.orbits.constellations import by_signal
from orbcore.orbits.element_cache import STALE_DAYS, age_days, cached_elements_path
from orbcore.orbits.elements import read_elements
from orbcore.signals import Signal
from orbcore.timescale import format_time, parse_time_ns
from orbnav.doctor.finding import Finding, Verdict
from receiver.radios.config import EXAMPLES
from receiver.radios.process import driver_version

_EARLIEST_TIME = "2025-01-01T00:00:00Z"  # A computer with no battery starts at 1970, or at its image's date.
_MIN_FREE_BYTES = 1 << 30
_CLOCK_WAITS = "systemd-time-wait-sync", "chrony-wait", "ntpsec-wait"  # What makes time-sync.target wait.


def check_drivers(needed: str | None) -> Iterator[Finding]:
    """Only the one that is needed, or else all. Nothing is opened."""
    for driver in [needed] if needed else EXAMPLES:
        try:
            yield Finding("driver", Verdict.OK, f"{driver}: {driver_version(driver)}")
        except InputError as error:
            yield Finding("driver", Verdict.FAIL if needed else Verdict.NOTE, str(error))


def check_clock(now_ns: int, disciplined: bool | None, needed: bool) -> Finding:
    reading = f"the host says {format_time(now_ns)}"
    cure = "run `sudo timedatectl set-ntp true`, or use chrony with a GNSS receiver"
    if now_ns < parse_time_ns(_EARLIEST_TIME):
        return Finding("clock", Verdict.FAIL if needed else Verdict.WARN, f"{reading}, which is past; {cure}")
    if disciplined:
        return Finding("clock", Verdict.OK, f"{reading}, and is kept to a time source")
    if disciplined is None:
        return Finding("clock", Verdict.NOTE, f"{reading}; compare that with a good clock")
    return Finding("clock", Verdict.WARN if needed else Verdict.NOTE, f"{reading}, but runs free; {cure}")


def check_clock_wait() -> Iterator[Finding]:
    """Whether systemd would hold a run back until the clock is set. Nothing where there is no systemd."""
    if not shutil.which("systemctl"):
        return
    if waiter := next((name for name in _CLOCK_WAITS if _unit_state(name) == "enabled"), None):
        yield Finding("clock", Verdict.OK, f"at boot, systemd waits for the clock through {waiter}")
        return
    installed = _unit_state("orbnav@") not in ("", "not-found")
    cure = "run `sudo systemctl enable systemd-time-wait-sync`, or chrony-wait with chrony"
    verdict = Verdict.WARN if installed else Verdict.NOTE
    yield Finding("clock", verdict, f"systemd would start a run before the clock is set; {cure}")


def _unit_state(name: str) -> str:
    argv = ["systemctl", "is-enabled", f"{name}.service"]
    try:
        return subprocess.run(argv, capture_output=True, text=True, timeout=10, check=False).stdout.strip()
    except (OSError, subprocess.TimeoutExpired):
        return ""


def check_elements(paths: Sequence[Path], now_ns: int, signals: Collection[Signal] = ()) -> Iterator[Finding]:
    """`signals` are those that the radios are tuned to."""
    cure = "run `orbnav elements update`"
    if not paths and not cached_elements_path().exists():
        yield Finding("elements", Verdict.NOTE, f"none, so a fix waits for broadcast orbits; {cure}")
        return
    covered: set[Signal | None] = set()
    for path in paths or [cached_elements_path()]:
        try:
            sets = read_elements(path)
        except InputError as error:
            yield Finding("elements", Verdict.FAIL, str(error))
            continue
        covered |= by_signal(sets).keys()
        days = age_days(sets, now_ns)
        text = f"{path} has {len(sets):,} sets, {days:.1f} days old"
        if days < -1:
            yield Finding("elements", Verdict.WARN, f"{path} is {-days:.0f} days ahead; check the clock")
        elif days > STALE_DAYS:
            yield Finding("elements", Verdict.WARN, f"{text}; {cure}{f' --out {path}' * bool(paths)}")
        else:
            yield Finding("elements", Verdict.OK, text)
    for title in sorted(signal.title for signal in signals if covered and signal not in covered):
        yield Finding(
            "elements", Verdict.NOTE, f"none is {title}'s, so its fix waits for broadcast orbits; {cure}"
        )


def check_disk(folder: Path) -> Finding:
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    free = shutil.disk_usage(nearest).free
    text = f"{free / 1e9:.1f} GB free for {folder}"
    if free < _MIN_FREE_BYTES:
        return Finding("disk", Verdict.WARN, f"{text}; make room, or log somewhere else")
    return Finding("disk", Verdict.OK, text)
