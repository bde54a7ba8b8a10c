"""What SDR programs put in the names of their recordings."""

import re
from datetime import UTC, datetime
from pathlib import Path

from orbcore.timescale import NS_PER_S
from receiver.sources.layout import Layout, Start

_DATATYPES = {
    suffix: datatype
    for datatype, suffixes in {
        "cu8": "cu8 u8 complex16u",
        "ci8": "ci8 cs8 sc8 s8 complex16s",
        "ci16": "ci16 cs16 sc16 s16 complex32s",
        "cu16": "cu16 u16 complex32u",
        "ci32": "ci32 cs32 sc32 s32",
        "cf32": "cf32 fc32 f32 cfile complex",
        "cf64": "cf64 fc64",
    }.items()
    for suffix in suffixes.split()
}
_DATE, _TIME = (
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)",
)
_DASHED_TIME = r"(?P<hour>\d\d)-(?P<minute>\d\d)-(?P<second>\d\d)"
_DASHED_DATE = r"(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)"
_GQRX = rf"gqrx_{_DATE}_{_TIME}_(?P<center>\d+)_(?P<rate>\d+)_fc"
# Universal Radio Hacker writes _ for the decimal point, and may add the bandwidth after the rate.
_URH = r"-\d+([_.,]\d+)?[kmg]?hz-\d+([_.,]\d+)?[kmg]?sps"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_DATE = rf"(?P<day>\d\d)-(?P<month>{'|'.join(_MONTHS)})-(?P<year>\d{{4}})"
_TIMES = (  # With whether they are UTC.
    (_GQRX, True),
    (rf"{_DASHED_DATE}_{_DASHED_TIME}(-(?P<milli>\d{{3}}))?_\d+SPS", True),  # SatDump.
    (rf"{_DATE}[_T]{_TIME}Z", True),  # SDR#, HDSDR and SDRuno.
    (rf"{_DASHED_TIME}_(?P<day>\d\d)-(?P<month>\d\d)-(?P<year>\d{{4}})", False),  # SDR++.
    (rf"{_NAMED_DATE}[ _]{_TIME}(\.(?P<milli>\d{{3}}))?", False),  # SDR Console.
    (rf"{_DATE}[_T]{_TIME}", False),
    (rf"{_DASHED_DATE}[_T ]{_DASHED_TIME}", False),
)
_MULTIPLIERS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}


def read_name(path: Path) -> Layout:
    """Text that was added before or after a program's own name does no harm."""
    name = path.name
    if gqrx := _search(_GQRX, name):
        return Layout(path, "cf32", float(gqrx["rate"]), float(gqrx["center"]) or None, _start(name))
    datatype = _DATATYPES.get(path.suffix[1:].lower())
    urh = re.search(_URH, name, re.IGNORECASE | re.ASCII)
    tuning = re.sub("[_,]", ".", urh[0]) if urh else name
    return Layout(path, datatype, _quantity(tuning, "sps"), _quantity(tuning, "hz"), _start(name))


def start_from(parts: list[int], milliseconds: int, utc: bool, where: str) -> Start | None:
    """From year to second. A time with no zone is guessed to be in this computer's. None if it is no time."""
    try:
        year, month, day, hour, minute, second = parts
        moment = datetime(year, month, day, hour, minute, second, 1000 * milliseconds, UTC if utc else None)
        moment = moment if utc else moment.astimezone()
    except (ValueError, OverflowError):
        return None
    if not 1990 <= year < 2200:
        return None
    time_ns = int(moment.timestamp()) * NS_PER_S + milliseconds * 1_000_000
    why_a_guess = f"has no time zone on the time in its {where}, which is taken as {moment.isoformat()}"
    return Start(time_ns, None if utc else why_a_guess)


def _search(pattern: str, name: str) -> re.Match[str] | None:
    return re.search(rf"(?<!\d){pattern}(?!\d)", name, re.IGNORECASE | re.ASCII)


def _start(name: str) -> Start | None:
    for pattern, utc in _TIMES:
        if match := _search(pattern, name):
            texts = (match[part].lower() for part in ("year", "month", "day", "hour", "minute", "second"))
            parts = [_MONTHS.index(text) + 1 if text in _MONTHS else int(text) for text in texts]
            return start_from(parts, int(match.groupdict().get("milli") or 0), utc, "name")
    return None


def _quantity(name: str, unit: str) -> float | None:
    """Such as 137500kHz. None unless there is just one."""
    pattern = rf"(?<!\d)(?<!\d[,.])(\d+(?:\.\d+)?) ?([kmg]?){unit}(?![a-z])"
    values = {float(number) * _MULTIPLIERS[prefix] for number, prefix in re.findall(pattern, name.lower())}
    return (round(values.pop(), 6) or None) if len(values) == 1 else None
