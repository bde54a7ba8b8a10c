"""Checks of the computer: its drivers, clock, elements, disk and processor."""

import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from orbcore.errors import InputError
from orbcore.host_clock import clock_disciplined
from orbcore.orbits.element_cache import STALE_DAYS, age_days, cached_elements_path
from orbcore.orbits.elements import read_elements
from orbcore.timescale import format_time, parse_time_ns
from orbnav.doctor.finding import Finding, Verdict
from orbnav.warm_up import busy_sky, receive
from receiver.radios.config import EXAMPLES
from receiver.radios.process import driver_version
from receiver.settings import Settings

_EARLIEST_TIME = "2025-01-01T00:00:00Z"  # A computer with no battery starts at 1970, or at its image's date.
_MIN_FREE_BYTES = 1 << 30
_TRIAL_S, _TRIAL_CARRIERS = 2.0, 4
_COMFORTABLE_LOAD, _HIGHEST_LOAD = 0.5, 0.9


def check_drivers(needed: str | None) -> Iterator[Finding]:
    """Only the one that is needed, or else all. Nothing is opened."""
    for driver in [needed] if needed else EXAMPLES:
        try:
            yield Finding("driver", Verdict.OK, f"{driver}: {driver_version(driver)}")
        except InputError as error:
            yield Finding("driver", Verdict.FAIL if needed else Verdict.NOTE, str(error))


def check_host_clock(needed: bool) -> Finding:
    return check_clock(time.time_ns(), clock_disciplined(), needed)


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


def check_elements(paths: Sequence[Path], now_ns: int) -> Iterator[Finding]:
    cure = "run `orbnav elements update`"
    if not paths and not cached_elements_path().exists():
        yield Finding("elements", Verdict.NOTE, f"none, so a fix waits for broadcast orbits; {cure}")
        return
    for path in paths or [cached_elements_path()]:
        try:
            sets = read_elements(path)
        except InputError as error:
            yield Finding("elements", Verdict.FAIL, str(error))
            continue
        days = age_days(sets, now_ns)
        text = f"{path} has {len(sets):,} sets, {days:.1f} days old"
        if days < -1:
            yield Finding("elements", Verdict.WARN, f"{path} is {-days:.0f} days ahead; check the clock")
        elif days > STALE_DAYS:
            yield Finding("elements", Verdict.WARN, f"{text}; {cure}{f' --out {path}' * bool(paths)}")
        else:
            yield Finding("elements", Verdict.OK, text)


def check_disk(folder: Path) -> Finding:
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    free = shutil.disk_usage(nearest).free
    text = f"{free / 1e9:.1f} GB free for {folder}"
    if free < _MIN_FREE_BYTES:
        return Finding("disk", Verdict.WARN, f"{text}; make room, or log somewhere else")
    return Finding("disk", Verdict.OK, text)


def measure_load(rate_hz: float, settings: Settings) -> float:
    """The share of one core that the receiver takes, on simulated samples."""
    capture = busy_sky(rate_hz, _TRIAL_S, _TRIAL_CARRIERS)
    blocks = list(capture.blocks())
    receive(capture, blocks, settings)  # Loads or compiles the kernels.
    before_s = time.process_time()
    receive(capture, blocks, settings)
    return (time.process_time() - before_s) / _TRIAL_S


def check_load(load: float, rate_hz: float) -> Finding:
    text = f"{_TRIAL_CARRIERS} carriers at {rate_hz:,.0f} samples/s take {load:.0%} of one core"
    if load < _COMFORTABLE_LOAD:
        return Finding("cpu", Verdict.OK, text)
    verdict = Verdict.WARN if load < _HIGHEST_LOAD else Verdict.FAIL
    return Finding("cpu", verdict, f"{text}; lower --rate, or use a faster computer")
