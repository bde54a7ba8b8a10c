"""Sensor files, read twice: once to find what is wrong with them before a run starts, and once for the run."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from orbcore.errors import InputError
from orbcore.files.tables import Column, Table
from orbcore.messages.sensors import Altitude

_TIME = Column("time", "time")


def _rows(table: Table) -> Iterator[tuple[str, dict[str, Any]]]:
    last_ns = None
    for number, row in table:
        where = f"{table.path}, line {number}"
        if last_ns is not None and row["time"] <= last_ns:
            fault = "repeats" if row["time"] == last_ns else "is before"
            raise InputError(
                f"{where}: the time {fault} that of the row above; sort the rows and drop repeats"
            )
        last_ns = row["time"]
        yield where, row


def _numbers(*names: str) -> Sequence[Column]:
    return [Column(name, "number") for name in names]


def read_altimeter(path: Path) -> Iterator[Altitude]:
    table = Table(path, [_TIME, *_numbers("height_m", "sigma_m")])
    for where, row in _rows(table):
        if row["sigma_m"] <= 0:
            raise InputError(f"{where}: sigma_m must be above zero; correct it")
    return (
        Altitude(time_ns=row["time"], height_m=row["height_m"], sigma_m=row["sigma_m"]) for _, row in table
    )
