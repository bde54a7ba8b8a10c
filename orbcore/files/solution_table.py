"""solution.csv: one row for each solution."""

import csv
from collections.abc import Iterator
from pathlib import Path

import msgspec

from orbcore.errors import InputError
from orbcore.files.cells import inert_cell
from orbcore.files.log_file import LogFile, walk_log
from orbcore.files.text import read_lines
from orbcore.messages.navigation import Solution
from orbcore.timescale import NS_PER_S, parse_time_ns

# The field of a Solution behind each group of columns, and how it is printed.
_NUMBERS = (
    ("lat_deg", ("lat_deg",), ".9f"),
    ("lon_deg", ("lon_deg",), ".9f"),
    ("height_m", ("height_m",), ".3f"),
    ("sigma_enu_m", ("sigma_east_m", "sigma_north_m", "sigma_up_m"), ".3f"),
    ("east_north_correlation", ("east_north_correlation",), ".5f"),
    ("velocity_enu_mps", ("east_mps", "north_mps", "up_mps"), ".3f"),
    ("velocity_sigma_enu_mps", ("sigma_east_mps", "sigma_north_mps", "sigma_up_mps"), ".3f"),
    ("attitude_deg", ("roll_deg", "pitch_deg", "heading_deg"), ".3f"),
    ("attitude_sigma_deg", ("sigma_roll_deg", "sigma_pitch_deg", "sigma_heading_deg"), ".3f"),
    ("time_offset_s", ("time_offset_s",), ".6f"),
    ("time_offset_sigma_s", ("time_offset_sigma_s",), ".6f"),
    ("clock_error_ppm", ("clock_error_ppm",), ".4f"),
)
_LISTS = "satellites", "bases", "flags"
COLUMNS = ("time", *(name for _, names, _ in _NUMBERS for name in names), "mode", "trusted", *_LISTS)
# No cell holds a comma or a quote, so the simplest reader will do.
_PLAIN = str.maketrans({",": " ", '"': "'", "|": "/", "#": " ", "\n": " "})


def _row(solution: Solution) -> str:
    seconds, fraction_ns = divmod(solution.time_ns, NS_PER_S)
    cells = [f"{seconds}.{fraction_ns // 1000:06d}"]
    for field, names, style in _NUMBERS:
        value = getattr(solution, field)
        cells += (
            [""] * len(names)
            if value is None
            else [format(v, style) for v in (value if len(names) > 1 else [value])]
        )
    cells += [solution.mode, str(int(solution.trusted))]
    cells += [
        inert_cell("|".join(each.translate(_PLAIN) for each in getattr(solution, field))) for field in _LISTS
    ]
    return ",".join(cells) + "\n"


class SolutionWriter:
    """Each row reaches the operating system before write() returns."""

    def __init__(self, path: Path) -> None:
        path.write_bytes(b"")
        self._file = LogFile(path, header=",".join(COLUMNS).encode() + b"\n")

    def write(self, solution: Solution) -> None:
        self._file.write(_row(solution).encode())

    def close(self) -> None:
        self._file.close()


def read_solutions(path: Path) -> Iterator[Solution]:
    """Through every segment of the table."""
    for file in walk_log(path):
        yield from _read_file(file)


def _read_file(path: Path) -> Iterator[Solution]:
    """A torn last row is left out."""
    lines = read_lines(path, allow_empty=True, keep_ends=True)
    reader = csv.DictReader(line for line in lines if line.endswith("\n"))
    for row in reader:
        try:
            fields: dict[str, object] = {
                "time_ns": parse_time_ns(row["time"]),
                "mode": row["mode"],
                "trusted": row["trusted"] == "1",
            }
            for field, names, _ in _NUMBERS:
                values = [float(row[name]) for name in names if row[name]]
                fields[field] = None if not values else values if len(names) > 1 else values[0]
            fields |= {field: row[field].split("|") if row[field] else [] for field in _LISTS}
            yield msgspec.convert(fields, Solution)
        except (KeyError, TypeError, ValueError, AttributeError, msgspec.ValidationError):
            raise InputError(
                f"{path}, line {reader.line_num}: not a solution; give the file as orbnav wrote it"
            ) from None
