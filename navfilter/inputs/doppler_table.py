"""Plain tables of Doppler, from other receivers and other constellations."""

import heapq
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import numpy as np

from navfilter.events import State, TableEpoch
from navfilter.inputs.columns import TIME, ColumnNames
from navfilter.inputs.doppler_noise import scatter_hz
from orbcore.constants import EARTH_RADIUS_M
from orbcore.errors import InputError
from orbcore.files.notes import ReaderNotes
from orbcore.files.tables import Column, Row, Table
from orbcore.files.units import FREQUENCY, LENGTH, SPEED
from orbcore.messages.receiver import Observable
from orbcore.timescale import to_ns

_STATE = ("x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps")
COLUMNS = (
    TIME,
    Column("satellite", "text", ("sat", "satellite_name", "norad_id", "norad_cat_id")),
    Column("doppler_hz", "number", ("doppler", "doppler_shift"), units=FREQUENCY),
    Column("frequency_hz", "number", ("frequency", "carrier"), False, FREQUENCY),
    Column("sigma_hz", "number", ("sigma",), False, FREQUENCY),
    *(
        Column(name, "number", (name.partition("_")[0],), False, SPEED if "v" in name else LENGTH)
        for name in _STATE
    ),
)
_SPREADSHEET_NUMBER = re.compile(r"(\d{1,3}(?:[\s,.']\d{3})?|\d+)(?:[.,]0{1,2})?")
_SORTED_WITHIN_ROWS = 1000
_NOISE_ROWS = 5000


def read_doppler_table(
    path: Path,
    frequency_hz: float | None = None,
    sigma_hz: float | None = None,
    headers: Mapping[str, str] | ColumnNames | None = None,
    notes: ReaderNotes | None = None,
    offset_s: float = 0.0,
) -> Iterator[TableEpoch]:
    """frequency_hz and sigma_hz stand in for missing columns. headers has the file's names for columns."""
    names = headers if isinstance(headers, ColumnNames) else ColumnNames(headers)
    notes = notes or ReaderNotes(path)
    table = names.open("doppler", path, COLUMNS[1:], notes)
    if names is not headers:
        names.check_all_used()
    absent = [name for name in _STATE if name not in table.present]
    if 0 < len(absent) < len(_STATE):
        raise InputError(f"{path} gives satellite states without {', '.join(absent)}; add them, or drop all")
    if "frequency_hz" not in table.present and frequency_hz is None:
        raise InputError(f"{path} has no frequency_hz column; add one, or give the carrier with --carrier-hz")
    if "sigma_hz" not in table.present and sigma_hz is None:
        sigma_hz = _scatter_hz(names.open("doppler", path, COLUMNS[1:], ReaderNotes(path)))
    return _epochs(table, frequency_hz, sigma_hz, notes, to_ns(offset_s))


def _epochs(
    table: Table, frequency_hz: float | None, sigma_hz: float | None, notes: ReaderNotes, offset_ns: int
) -> Iterator[TableEpoch]:
    for time_ns, rows in groupby(_in_order(table), key=lambda row: row[1]["time"] + offset_ns):
        observables: dict[tuple[str | None, int], Observable] = {}
        states = {}
        for number, row in rows:
            where = f"{table.path}, line {number}"
            row["time"], row["satellite"] = time_ns, _plain_name(row["satellite"])
            observable = _observable(where, row, frequency_hz, sigma_hz)
            if (
                observables.setdefault((observable.satellite, observable.frequency_hz), observable)
                is not observable
            ):
                notes.leave_out("rows that repeat a carrier and a time", number)
            elif "x_m" in table.present:
                states[row["satellite"]] = _state(where, row)
        yield TableEpoch(time_ns=time_ns, observables=tuple(observables.values()), states=states)


def _plain_name(cell: str) -> str:
    """A spreadsheet may have written catalogue number 25481 as 25481.0 or 25,481."""
    number = _SPREADSHEET_NUMBER.fullmatch(cell)
    return re.sub(r"\D", "", number[1]) if number else cell


def _in_order(table: Table) -> Iterator[Row]:
    """Loggers interleave their channels a little, and their clocks step. Far worse than that is an error."""
    waiting: list[tuple[int, int, dict[str, Any]]] = []
    given_ns = None
    for number, row in table:
        if given_ns is not None and row["time"] < given_ns:
            raise InputError(
                f"{table.path}, line {number}: the time goes back a long way; sort the rows by time"
            )
        heapq.heappush(waiting, (row["time"], number, row))
        if len(waiting) > _SORTED_WITHIN_ROWS:
            given_ns, number, row = heapq.heappop(waiting)
            yield number, row
    yield from ((number, row) for _, number, row in sorted(waiting))


def _observable(
    where: str, row: dict[str, Any], frequency_hz: float | None, sigma_hz: float | None
) -> Observable:
    frequency_hz = frequency_hz if row["frequency_hz"] is None else row["frequency_hz"]
    sigma_hz = sigma_hz if row["sigma_hz"] is None else row["sigma_hz"]
    if frequency_hz is None or frequency_hz < 1e7:
        raise InputError(
            f"{where}: the carrier frequency is {frequency_hz or 'missing'}; give it in hertz, as 137500000"
        )
    if sigma_hz is None or sigma_hz <= 0:
        raise InputError(f"{where}: sigma_hz must be above zero; correct it, or drop the column")
    return Observable(
        time_ns=row["time"],
        frequency_hz=round(frequency_hz),
        satellite=row["satellite"],
        doppler_hz=row["doppler_hz"],
        doppler_sigma_hz=sigma_hz,
    )


def _state(where: str, row: dict[str, Any]) -> State:
    state = tuple(row[name] for name in _STATE)
    if None in state:
        raise InputError(f"{where}: part of the satellite's state is empty; fill it in or delete the row")
    if not (EARTH_RADIUS_M < np.linalg.norm(state[:3]) < 1e8 and 100 < np.linalg.norm(state[3:]) < 12e3):
        raise InputError(
            f"{where}: no satellite has that position and velocity; give them in ECEF, in metres and m/s"
        )
    return state


def _scatter_hz(table: Table) -> float:
    carriers = defaultdict(list)
    for _, row in islice(table, _NOISE_ROWS):
        carriers[row["satellite"], row["frequency_hz"]].append((row["time"], row["doppler_hz"]))
    if (sigma_hz := scatter_hz(carriers.values())) is None:
        raise InputError(f"{table.path} has too few rows to show its noise; give it with --doppler-sigma")
    return sigma_hz
