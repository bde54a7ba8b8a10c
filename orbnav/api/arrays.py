"""Observables and solutions as NumPy structured arrays, one row each, which `pandas.DataFrame` takes.

Every column holds plain values. A number that is missing is NaN, and a text is empty.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbcore.messages.navigation import Solution
from orbcore.messages.receiver import Epoch


class _Column(NamedTuple):
    name: str
    dtype: Any
    field: str
    part: int | None = None  # Of a vector.


def _columns(dtype: Any, fields: str) -> list[_Column]:
    return [_Column(field, dtype, field) for field in fields.split()]


def _vector(field: str, names: str) -> list[_Column]:
    return [_Column(name, float, field, part) for part, name in enumerate(names.split())]


_TIMES = _Column("time", "datetime64[ns]", "time_ns"), _Column("time_ns", np.int64, "time_ns")
_OBSERVABLE = (
    *_TIMES,
    *_columns(str, "satellite"),
    *_columns(np.int64, "frequency_hz arc"),
    *_columns(float, "doppler_hz doppler_sigma_hz phase_cycles phase_sigma_cycles ambiguity_cycles"),
    *_columns(float, "pseudorange_m pseudorange_sigma_m cn0_dbhz s4"),
    *_vector("satellite_position_m", "satellite_x_m satellite_y_m satellite_z_m"),
    *_vector("beam_center_m", "beam_x_m beam_y_m beam_z_m"),
)
_SOLUTION = (  # Named as in solution.csv.
    *_TIMES,
    *_columns(float, "lat_deg lon_deg height_m"),
    *_vector("sigma_enu_m", "sigma_east_m sigma_north_m sigma_up_m"),
    *_columns(float, "east_north_correlation"),
    *_vector("velocity_enu_mps", "east_mps north_mps up_mps"),
    *_vector("velocity_sigma_enu_mps", "sigma_east_mps sigma_north_mps sigma_up_mps"),
    *_vector("attitude_deg", "roll_deg pitch_deg heading_deg"),
    *_vector("attitude_sigma_deg", "sigma_roll_deg sigma_pitch_deg sigma_heading_deg"),
    *_columns(float, "time_offset_s time_offset_sigma_s clock_error_ppm"),
    *_columns(bool, "trusted"),
    *_columns(str, "mode satellites bases flags"),
)


def observables_array(messages: Iterable[object]) -> NDArray[np.void]:
    """Every carrier and burst in a receiver's messages. Times are on that receiver's clock."""
    epochs = [each for each in messages if isinstance(each, Epoch) and each.observables]
    columns = _gather([each for epoch in epochs for each in epoch.observables], _OBSERVABLE)
    columns["radio"] = np.array([epoch.radio for epoch in epochs for _ in epoch.observables], str)
    return _structured(columns)


def solutions_array(reports: Iterable[object]) -> NDArray[np.void]:
    """Every solution among a navfilter's reports. Times are UTC, and lists are joined by "|"."""
    return _structured(_gather([each for each in reports if isinstance(each, Solution)], _SOLUTION))


def _gather(records: Sequence[object], columns: Iterable[_Column]) -> dict[str, NDArray[Any]]:
    return {column.name: np.array(list(_cells(records, column)), column.dtype) for column in columns}


def _cells(records: Sequence[object], column: _Column) -> Iterator[object]:
    for value in (getattr(record, column.field) for record in records):
        if value is None:
            yield "" if column.dtype is str else np.nan
        elif column.part is not None:
            yield value[column.part]
        else:
            yield "|".join(value) if isinstance(value, tuple) else value


def _structured(columns: Mapping[str, NDArray[Any]]) -> NDArray[np.void]:
    array = np.empty(len(columns["time"]), [(name, values.dtype) for name, values in columns.items()])
    for name, values in columns.items():
        array[name] = values
    return array
