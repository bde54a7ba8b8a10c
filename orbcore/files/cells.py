"""Table cells as people and spreadsheets write them. A ValueError says what is wrong and the cure."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal

from orbcore.timescale import NS_PER_S, parse_time_ns

_LAST_TIME_S = 2**63 // NS_PER_S
_SPELLINGS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})
_ONE_MARK = re.compile(r"[+-]?\d*(?P<mark>[.,])\d*([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[., '])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d*)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand or one.
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?")
_FORMULA_START = re.compile(r"""(^|[,;|])([ "]*[-=+@\uff0d\uff1d\uff0b\uff20])""")
_YEAR_FIRST = re.compile(r"^(\d{4})[/.](\d\d)[/.](\d\d)(?!\d)")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most numbers use, of those that can be read only one way."""
    matches = (_ONE_MARK.fullmatch(cell.strip()) for cell in cells)
    marks = Counter(match["mark"] for match in matches if match and not _AMBIGUOUS.fullmatch(match[0]))
    return marks.most_common(1)[0][0] if marks else None


def parse_number(cell: str, mark: str = ".") -> float:
    """A finite number. `mark` is the file's decimal mark, which settles what 1,234 and 1.234 mean."""
    try:
        value = float(cell if mark == "." else _plain(cell, mark))
    except ValueError:
        plain = _plain(cell, mark)
        try:
            value = float(plain)
        except ValueError:
            raise ValueError("is not a number; write it with digits alone, or delete the row") from None
    if not math.isfinite(value):
        raise ValueError("is not a finite number; correct it or delete the row")
    return value


def parse_time(cell: str, mark: str = ".", unit_ns: int = NS_PER_S) -> int:
    """Unix time in the given unit, or ISO 8601, as exact nanoseconds."""
    whole, _, fraction = cell.partition(mark)
    if 3 < len(whole) < 20 and whole.isdecimal() and (fraction.isdecimal() or not fraction):
        time_ns = int(whole + fraction[:9].ljust(9, "0")) * unit_ns // NS_PER_S
    else:
        time_ns = _unusual_time_ns(cell, mark, unit_ns)
    if abs(time_ns) > _LAST_TIME_S * NS_PER_S:
        raise ValueError("is out of range; give every time in one unit, not milliseconds among seconds")
    return time_ns


def unix_time_unit_ns(value: float) -> int | None:
    """The one unit in which a number is a Unix time from 2001 to 2096, if there is any."""
    return next((unit for unit in (NS_PER_S, 10**6, 10**3, 1) if 1e18 <= value * unit < 4e18), None)


def parse_text(cell: str, _mark: str = ".") -> str:
    if "\ufffd" in cell:
        raise ValueError("is in an unknown encoding; save the file as UTF-8")
    return cell.strip()


def inert_cell(text: str) -> str:
    """Text for a CSV cell, such that no spreadsheet runs it as a formula. Numbers are left as they are.

    A spreadsheet may split at another separator than ours, so what follows any of them is guarded too.
    """
    text = "".join(each if each.isprintable() else " " for each in text)
    return text if _PLAIN_NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'\2", text)


def _unusual_time_ns(cell: str, mark: str, unit_ns: int) -> int:
    plain = _plain(cell, mark)
    try:
        if re.fullmatch(r"[+-]?(\d{1,30}\.?|\d{0,30}\.\d{1,30})([eE][+-]?\d{1,2})?", plain):
            return int(Decimal(plain) * unit_ns)
        return parse_time_ns(_YEAR_FIRST.sub(r"\1-\2-\3", cell.strip()))
    except ValueError:
        raise ValueError("is not a time; write Unix seconds or ISO 8601, as 2025-01-31T12:00:00Z") from None


def _plain(cell: str, mark: str) -> str:
    """Respell with a decimal point and no thousands separators."""
    text = cell.translate(_SPELLINGS).strip()
    if _AMBIGUOUS.fullmatch(text):
        if mark not in text:
            raise ValueError("could be a decimal or have a thousands separator; save the file without those")
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped["group"], "")
    return text.replace(",", ".")
