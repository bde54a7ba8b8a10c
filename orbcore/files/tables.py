"""Streaming reader for CSV tables, in whatever dialect and units they were saved."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import median_low
from typing import Any

from orbcore.errors import InputError
from orbcore.files.cells import decimal_mark, parse_number, parse_text, parse_time, unix_time_unit_ns
from orbcore.files.headers import (
    Column,
    Header,
    Match,
    key_of,
    possible_headers,
    read_rows,
    trimmed,
    words_of,
)
from orbcore.files.notes import ReaderNotes
from orbcore.timescale import NS_PER_S

__all__ = ["Column", "Row", "Table", "header_names"]

Row = tuple[int, dict[str, Any]]  # With its line number.

_SAMPLE_ROWS = 200
_NO_VALUE = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "-nan", "none", "null"})
_SPREADSHEET_ERROR = re.compile(r"#[^\s\d][^\s]{0,14}|Err:\d{3}")  # As #DIV/0!, in any language.
_NUMERIC = re.compile(r"\s*[-+]?[.,]?\d[-+.,:\dTZeE/ ]*\s*")
_DECIMALS = re.compile(r"[.,](\d*)\s*$")


class _NoValueError(InputError):
    """A cell that is needed was left empty."""


class Table:
    """The rows of a file as (line number, values by column name).

    Every row has every column. An optional one that is empty or absent is None, and `present` names those
    that the file has. Given `notes`, a row that lacks a value or was cut short is counted there and left
    out. Without them it is an error.
    """

    _CURE = "add or rename it"

    def __init__(self, path: Path, columns: Sequence[Column], notes: ReaderNotes | None = None) -> None:
        self.path = path
        self._columns = columns
        self._notes = None  # The sample is read twice, and must not be counted twice.
        self._last_line_cut = False
        self._header = max(possible_headers(path), key=self._count_matches)
        self._matches = self._locate_columns()
        self._lenient, self._first_row_line = notes is not None, 0
        self._take_row_of_units()
        self.present = frozenset(column.name for column in self._matches)
        # The file's own name for each column, and the factor of the unit that it states.
        self.headers = {column.name: self._header.cells[at] for column, (at, _) in self._matches.items()}
        self.factors = {column.name: factor for column, (_, factor) in self._matches.items()}
        self._sample = [cells for _, cells in islice(self._rows(), _SAMPLE_ROWS)]
        numbers = [at for column, (at, _) in self._matches.items() if column.kind != "text"]
        mark = decimal_mark(cells[at] for cells in self._sample for at in numbers)
        self._mark = mark or ("," if self._header.delimiter == ";" else ".")
        self._notes = notes

    def __iter__(self) -> Iterator[Row]:
        blank = dict.fromkeys(column.name for column in self._columns)
        plan = [
            (column, match.position, self._parser(column, match)) for column, match in self._matches.items()
        ]
        first_error, any_whole = None, False
        for number, cells in self._rows():
            row = blank.copy()
            try:
                for column, position, parse in plan:
                    try:
                        value = parse(cells[position], self._mark)
                    except ValueError as error:
                        value = self._missing(number, column, cells[position].strip(), str(error))
                    row[column.name] = self._missing(number, column, "", "") if value == "" else value
            except InputError as error:
                if self._notes is None or not (self._last_line_cut or isinstance(error, _NoValueError)):
                    raise
                first_error = first_error or error
                reason = "a last row that was cut short" if self._last_line_cut else "rows that lack a value"
                self._notes.leave_out(reason, number)
                continue
            if self._notes is not None and self._last_line_cut and self._lost_digits(cells):
                self._notes.leave_out("a last row that was cut short", number)
                continue
            any_whole = True
            yield number, row
        if first_error and not any_whole:
            raise first_error

    def _take_row_of_units(self) -> None:
        """Some loggers put them in a second row of the header."""
        number, cells = next(self._rows())
        units = {column: key_of(cells[at]) for column, (at, _) in self._matches.items() if column.units}
        if any(unit[:1].isdigit() for unit in units.values()) or not any(
            unit in column.units for column, unit in units.items()
        ):
            return
        self._first_row_line = number + 1
        for column, unit in units.items():
            position = self._matches[column].position
            if unit in column.units:
                self._matches[column] = Match(position, column.units[unit])
            elif unit and column.kind != "time":
                problem = f"{cells[position][:40]!r} is no unit of {column.name}; convert the column"
                raise InputError(f"{self.path}, line {number}: {problem}")

    def _parser(self, column: Column, match: Match) -> Callable[[str, str], Any]:
        if column.kind == "text":
            return parse_text
        if column.kind == "time":
            return partial(parse_time, unit_ns=self._time_unit_ns(match))
        factor = match.factor or 1.0
        return parse_number if factor == 1 else lambda cell, mark: factor * parse_number(cell, mark)

    def _time_unit_ns(self, match: Match) -> int:
        """The size of a Unix time tells its unit more surely than its header does."""
        values = []
        for cells in self._sample:
            with suppress(ValueError):
                values.append(parse_number(cells[match.position], self._mark))
        by_size = unix_time_unit_ns(median_low(values)) if values else None
        return by_size or round(match.factor or NS_PER_S)

    def _missing(self, number: int, column: Column, cell: str, problem: str) -> Any:
        """None for an optional cell that was left empty; otherwise the error."""
        no_value = cell.casefold() in _NO_VALUE or _SPREADSHEET_ERROR.fullmatch(cell)
        if no_value and not column.required:
            return None
        problem = f"{cell[:40]!r} {problem}" if cell else "is empty; fill it in or delete the row"
        raise (_NoValueError if no_value else InputError)(
            f"{self.path}, line {number}: {column.name} {problem}"
        )

    def _lost_digits(self, cells: list[str]) -> bool:
        """Whether the last value is used, and has fewer decimals than any before it: 9.81 cut to 9."""
        last = max((at for at, cell in enumerate(cells) if cell.strip()), default=0)
        earlier = [each[last] for each in self._sample if each != cells]
        used = any(match.position == last for match in self._matches.values())
        return used and len(earlier) > 2 and _decimals(cells[last]) < min(map(_decimals, earlier))

    def _count_matches(self, header: Header) -> int:
        return sum(bool(header.find(column)) for column in self._columns)

    def _locate_columns(self) -> dict[Column, Match]:
        found = {column: self._header.find(column) for column in self._columns}
        where = f"{self.path}, line {self._header.line_number}"
        if absent := ", ".join(
            each.header or each.name for each, at in found.items() if each.required and not at
        ):
            if not any(found.values()):
                raise InputError(f"{self.path} has no header row that names {absent}; add or correct it")
            names = ", ".join(" ".join(cell.split()) for cell in self._header.cells)
            raise InputError(f"{where}: no column {absent} among {names[:200]}; {self._CURE}")
        for column, at in found.items():
            if len(at) > 1:
                raise InputError(f"{where}: {len(at)} columns are named {column.name}; keep only one")
        return {column: at[0] for column, at in found.items() if at}

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """The cells of each data row, at least as many as the header has."""
        start, names = self._header.line_number, self._header.cells
        reader = csv.reader(
            self._lines(), delimiter=self._header.delimiter, skipinitialspace=True, strict=True
        )
        number, empty = start, True
        try:
            for cells in reader:
                number = start + reader.line_num
                if (
                    number < self._first_row_line
                    or not "".join(cells).strip()
                    or cells[1:] == names[1:] != []
                ):
                    continue  # Files that were joined repeat their header.
                if len(cells) != len(names):
                    self._fit_to_header(number, cells)
                empty = False
                yield number, cells
        except csv.Error as error:
            if not (self._lenient and self._last_line_cut and start + reader.line_num == number + 1):
                raise InputError(
                    f"{self.path}, after line {number}: {error}; check the quote marks"
                ) from None
            if self._notes is not None:
                self._notes.leave_out("a last row that was cut short", number + 1)
        if empty:
            raise InputError(f"{self.path} has a header but no rows; check that it was saved in full")

    def _lines(self) -> Iterator[str]:
        """Those after the header, with comments made blank."""
        start, delimiter = self._header.line_number, self._header.delimiter
        for number, line in enumerate(islice(read_rows(self.path), start, None), start + 1):
            self._last_line_cut = not line.endswith("\n")
            is_comment = line.startswith(("#", "%")) and self._is_comment(number, line)
            yield "" if is_comment else trimmed(line, delimiter)

    def _is_comment(self, number: int, line: str) -> bool:
        """A spreadsheet's #DIV/0! starts a row, not a comment. A row that was commented out is counted."""
        first, *rest = [cell.strip(' "') for cell in line.strip().split(self._header.delimiter)]
        if not any(_NUMERIC.fullmatch(cell) for cell in rest) or len(rest) < len(self._matches) - 1:
            return True
        if _SPREADSHEET_ERROR.fullmatch(first) and first == first.upper():
            return False
        if self._notes is not None:
            self._notes.leave_out("rows that are commented out", number)
        return True

    def _fit_to_header(self, number: int, cells: list[str]) -> None:
        width = len(self._header.cells)
        if "".join(cells[width:]).strip():
            raise InputError(
                f"{self.path}, line {number}: {len(cells)} values under {width} column names; "
                "correct the row, and quote any value that holds the separator"
            )
        cells += [""] * (width - len(cells))


def _decimals(cell: str) -> int:
    """-1 with no decimal mark."""
    return len(match[1]) if (match := _DECIMALS.search(cell)) else -1


def header_names(path: Path) -> list[str]:
    """A table's column names, to tell what it holds: "Doppler (Hz)" is given as "doppler_hz"."""

    def likeness(header: Header) -> tuple[bool, int]:
        names = {cell for cell in header.cells if "".join(words_of(cell))[:1].isalpha()}
        return header.delimiter != " " and len(names) > 1, len(names)  # Any title splits at spaces.

    return ["_".join(words_of(cell)) for cell in max(possible_headers(path), key=likeness).cells]
