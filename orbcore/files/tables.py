"""Streaming reader for CSV tables, in whatever dialect they were saved."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Literal, NamedTuple

from orbcore.errors import InputError
from orbcore.files.cells import decimal_mark, parse_number, parse_text, parse_time
from orbcore.files.text import read_lines

_DELIMITERS = ",;\t| "
_ONLY_NUMBERS = re.compile(r"[-+.,;\d\s]*")
_HEADER_WITHIN_LINES = 200
_SAMPLE_ROWS = 200
_NO_VALUE = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "none", "null"})
_PARSERS: dict[str, Callable[[str, str], Any]] = {
    "number": parse_number,
    "time": parse_time,
    "text": parse_text,
}


@dataclass(frozen=True)
class Column:
    """A column to read: a float, integer nanoseconds or a string. Names match on letters and digits alone."""

    name: str
    kind: Literal["number", "time", "text"]
    aliases: tuple[str, ...] = ()
    required: bool = True


class _Header(NamedTuple):
    line_number: int
    delimiter: str
    cells: list[str]


class Table:
    """The rows of a file as (line number, values by column name).

    Every row has every column. An optional one that is empty or absent is None, and `present` names those
    that the file has.
    """

    def __init__(self, path: Path, columns: Sequence[Column]) -> None:
        self.path = path
        self._columns = columns
        self._header = max(_possible_headers(path), key=self._count_matches)
        self._indices = self._locate_columns()
        self.present = frozenset(column.name for column in self._indices)
        numbers = [index for column, index in self._indices.items() if column.kind != "text"]
        sample = (cells[index] for _, cells in islice(self._rows(), _SAMPLE_ROWS) for index in numbers)
        self._mark = decimal_mark(sample) or ("," if self._header.delimiter == ";" else ".")

    def __iter__(self) -> Iterator[tuple[int, dict[str, Any]]]:
        blank = dict.fromkeys(column.name for column in self._columns)
        plan = [(column, index, _PARSERS[column.kind]) for column, index in self._indices.items()]
        for number, cells in self._rows():
            row = blank.copy()
            for column, index, parse in plan:
                try:
                    value = parse(cells[index], self._mark)
                except ValueError as error:
                    value = self._missing(number, column, cells[index].strip(), str(error))
                row[column.name] = self._missing(number, column, "", "") if value == "" else value
            yield number, row

    def _missing(self, number: int, column: Column, cell: str, problem: str) -> Any:
        """None for an optional cell that was left empty; otherwise the error."""
        if not column.required and cell.casefold() in _NO_VALUE:
            return None
        problem = f"{cell[:40]!r} {problem}" if cell else "is empty; fill it in or delete the row"
        raise InputError(f"{self.path}, line {number}: {column.name} {problem}")

    def _count_matches(self, header: _Header) -> int:
        return sum(bool(_find(column, header.cells)) for column in self._columns)

    def _locate_columns(self) -> dict[Column, int]:
        found = {column: _find(column, self._header.cells) for column in self._columns}
        where = f"{self.path}, line {self._header.line_number}"
        if absent := ", ".join(column.name for column, at in found.items() if column.required and not at):
            if not any(found.values()):
                raise InputError(f"{self.path} has no header row that names {absent}; add or correct it")
            names = ", ".join(" ".join(cell.split()) for cell in self._header.cells)
            raise InputError(f"{where}: no column {absent} among {names[:200]}; add or rename it")
        for column, at in found.items():
            if len(at) > 1:
                raise InputError(f"{where}: {len(at)} columns are named {column.name}; keep only one")
        return {column: at[0] for column, at in found.items() if at}

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """The cells of each data row, at least as many as the header has."""
        start, delimiter, names = self._header
        lines = islice(read_lines(self.path, keep_ends=True), start, None)
        uncommented = ("" if line.startswith(("#", "%")) else _trim(line, delimiter) for line in lines)
        reader = csv.reader(uncommented, delimiter=delimiter, skipinitialspace=True, strict=True)
        number, empty = start, True
        try:
            for cells in reader:
                number = start + reader.line_num
                if not "".join(cells).strip() or cells[1:] == names[1:] != []:
                    continue  # Files that were joined repeat their header.
                if len(cells) != len(names):
                    self._fit_to_header(number, cells)
                empty = False
                yield number, cells
        except csv.Error as error:
            raise InputError(f"{self.path}, after line {number}: {error}; check the quote marks") from None
        if empty:
            raise InputError(f"{self.path} has a header but no rows; check that it was saved in full")

    def _fit_to_header(self, number: int, cells: list[str]) -> None:
        width = len(self._header.cells)
        if "".join(cells[width:]).strip():
            raise InputError(
                f"{self.path}, line {number}: {len(cells)} values under {width} column names; "
                "correct the row, and quote any value that holds the separator"
            )
        cells += [""] * (width - len(cells))


def header_names(path: Path) -> list[str]:
    """A table's column names, to tell what it holds: "Doppler (Hz)" is given as "doppler_hz"."""

    def likeness(header: _Header) -> tuple[bool, int]:
        names = {cell for cell in header.cells if _normalise(cell)[:1].isalpha()}
        return header.delimiter != " " and len(names) > 1, len(names)  # Any title splits at spaces.

    return [_normalise(cell) for cell in max(_possible_headers(path), key=likeness).cells]


def _possible_headers(path: Path) -> Iterator[_Header]:
    """Each early line, split in each way."""
    yield _Header(1, ",", [])
    for number, line in enumerate(islice(read_lines(path), _HEADER_WITHIN_LINES), 1):
        if _ONLY_NUMBERS.fullmatch(line):
            continue
        for delimiter in _DELIMITERS:
            text = _trim(line.lstrip("#%"), delimiter)[: csv.field_size_limit()]
            yield _Header(
                number, delimiter, next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            )


def _trim(line: str, delimiter: str) -> str:
    return line.strip() if delimiter == " " else line


def _find(column: Column, names: list[str]) -> list[int]:
    """Where a column is, under the first of its names that the header has."""
    keys = [_normalise(name).replace("_", "") for name in names]
    for name in (column.name, *column.aliases):
        if (wanted := _normalise(name).replace("_", "")) in keys:
            return [index for index, key in enumerate(keys) if key == wanted]
    return []


def _normalise(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")
