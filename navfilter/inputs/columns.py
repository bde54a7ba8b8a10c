"""What all of a run's tables share: the column of times, and the user's own names for columns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from orbcore.errors import InputError
from orbcore.files.headers import key_of, possible_headers
from orbcore.files.notes import ReaderNotes
from orbcore.files.tables import Column, Row, Table
from orbcore.files.units import TIME_NS
from orbcore.gps_time import utc_from_gps_ns

# A ROS export also has the time at which each message was bagged, which is later than its stamp.
_STAMPS = "*header.stamp", "*header.stamp.secs", "*header.stamp.sec"
_TIMES = "time timestamp utc time_utc utc_time timestamp_utc unix_time time_unix datetime epoch t stamp sec"
_GPS_TIMES = "gpst", "time_gpst", "gpst_as_unix"  # Not gps_time, which is as often UTC from a receiver.
TIME = Column("time", "time", (*_STAMPS, *_TIMES.split(), *_GPS_TIMES), units=TIME_NS)
_NANOSECONDS = Column(
    "nanoseconds", "number", ("*header.stamp.nsecs", "*header.stamp.nanosec", "nanosec", "nsec"), False
)


class ColumnNames:
    """--column NAME=HEADER holds for each table that has that header, and TABLE.NAME=HEADER for one."""

    def __init__(self, headers: Mapping[str, str] | None = None) -> None:
        self._headers = dict(headers or {})
        self._known: dict[str, None] = {}
        self._used: set[str] = set()

    def open(self, table: str, path: Path, columns: Sequence[Column], notes: ReaderNotes) -> "TimedTable":
        cells = (
            {key_of(cell) for each in possible_headers(path) for cell in each.cells} if self._headers else ()
        )
        named = []
        for column in (TIME, *columns):
            self._known[column.name] = None
            if (key := f"{table}.{column.name}") not in self._headers:
                key = column.name
            if key in self._headers and (key != column.name or key_of(self._headers[key]) in cells):
                self._used.add(key)
                column = replace(column, header=self._headers[key], required=True)
            named.append(column)
        return TimedTable(path, named, notes)

    def renames(self, name: str) -> bool:
        return any(key.rpartition(".")[2] == name for key in self._headers)

    def check_all_used(self) -> None:
        for key in self._headers.keys() - self._used:
            if key in self._known:
                raise InputError(f"no table has the column {self._headers[key]!r}; correct --column {key}")
            known = f"the columns are {', '.join(self._known)}" if self._known else "no table is given"
            raise InputError(f"--column names {key}; {known}")


class TimedTable(Table):
    """Its rows' times are whole, and in UTC."""

    _CURE = "add it, or say which it is with --column NAME=HEADER"

    def __init__(self, path: Path, columns: Sequence[Column], notes: ReaderNotes) -> None:
        super().__init__(path, [*columns, _NANOSECONDS], notes)
        self._in_gps_time = "gpst" in key_of(self.headers["time"])
        if self._in_gps_time:
            notes.remark("is in GPS time, as its header says, which is put back to UTC")

    def __iter__(self) -> Iterator[Row]:
        in_two_parts = key_of(self.headers["time"]).endswith(("sec", "secs"))
        for number, row in super().__iter__():
            if (nanoseconds := row.pop("nanoseconds")) and in_two_parts and 0 < nanoseconds < 1e9:
                row["time"] += round(nanoseconds)
            if self._in_gps_time:
                row["time"] = utc_from_gps_ns(row["time"])
            yield number, row
