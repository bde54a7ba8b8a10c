"""Finds a table's header row, and which of its cells names each column and in what unit."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

from orbcore.errors import InputError
from orbcore.files.text import read_lines
from orbcore.files.units import Units

MAX_ROW_CHARACTERS = 1 << 16
_DELIMITERS = ",;\t| "
_ONLY_NUMBERS = re.compile(r"[-+.,;\d\s]*")
_WITHIN_LINES, _WITHIN_CHARACTERS = 200, 1 << 16
_MAX_UNIT_WORDS = 3  # As in "rad s^-1".
_SYMBOLS = str.maketrans({"°": " deg ", "μ": "u"})


@dataclass(frozen=True)
class Column:
    """A column to read: a float, integer nanoseconds or a string. Names match on letters and digits alone.

    Its name is tried first, unless it has a place among the aliases. An alias that starts with * may follow
    anything, as a ROS field follows its topic. Any of them may be followed by one of the units.
    """

    name: str
    kind: Literal["number", "time", "text"]
    aliases: tuple[str, ...] = ()
    required: bool = True
    units: Units = field(default_factory=dict, compare=False)
    header: str | None = None  # The user's word for which it is, in place of the name and the aliases.


class Match(NamedTuple):
    position: int
    factor: float | None  # Of the unit that the header states.


@dataclass(frozen=True)
class Header:
    line_number: int
    delimiter: str
    cells: list[str]

    def find(self, column: Column) -> list[Match]:
        """Where a column is, under the first of its names that the header has."""
        if column.header is not None:
            whole = self._readings.get(key_of(column.header), ())
            return [Match(at, self._stated_factor(at, column.units)) for at, unit in whole if not unit]
        for name in column.aliases if column.name in column.aliases else (column.name, *column.aliases):
            key = key_of(name)
            stems = [stem for stem in self._readings if stem.endswith(key)] if name[0] == "*" else [key]
            readings = [each for stem in stems for each in self._readings.get(stem, ())]
            if found := sorted((unit, at) for at, unit in readings if not unit or unit in column.units):
                best = found[0][
                    0
                ]  # The same quantity may stand in several units, and a bare name sorts first.
                return [Match(at, column.units.get(best)) for unit, at in found if unit == best]
        return []

    @cached_property
    def _readings(self) -> dict[str, list[tuple[int, str]]]:
        """Each way to read a cell as a stem and a unit: by stem, the cell's position and the unit."""
        readings: dict[str, list[tuple[int, str]]] = {}
        for position, cell in enumerate(self.cells):
            words = words_of(cell)
            for cut in range(max(len(words) - _MAX_UNIT_WORDS, 1), len(words) + 1):
                readings.setdefault("".join(words[:cut]), []).append((position, "".join(words[cut:])))
        return readings

    def _stated_factor(self, position: int, units: Units) -> float | None:
        words = words_of(self.cells[position])
        endings = ("".join(words[cut:]) for cut in range(1, len(words)))
        return next((units[ending] for ending in endings if ending in units), None)


def possible_headers(path: Path) -> Iterator[Header]:
    """Each early line, split in each way."""
    yield Header(1, ",", [])
    characters = 0
    for number, line in enumerate(islice(read_rows(path), _WITHIN_LINES), 1):
        if _ONLY_NUMBERS.fullmatch(line):
            continue
        if (characters := characters + len(line)) > _WITHIN_CHARACTERS:
            return
        for delimiter in _DELIMITERS:
            text = trimmed(line.lstrip("#%").removesuffix("\n"), delimiter)
            yield Header(
                number, delimiter, next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            )


def read_rows(path: Path) -> Iterator[str]:
    """Lines with their ends."""
    for number, line in enumerate(read_lines(path, keep_ends=True), 1):
        if len(line) > MAX_ROW_CHARACTERS:
            raise InputError(
                f"{path}, line {number}: longer than the {MAX_ROW_CHARACTERS} characters of any table's row;"
                " check that this is the right file"
            )
        yield line


def trimmed(line: str, delimiter: str) -> str:
    return line.strip() if delimiter == " " else line


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).translate(_SYMBOLS).casefold())


def key_of(name: str) -> str:
    return "".join(words_of(name))
