"""A true track from a table or a GNSS log, and the errors of solutions against it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from navfilter.inputs.columns import ColumnNames
from navfilter.sensors.files import open_sensor_log
from navfilter.sensors.ordering import TimeOrdered
from navfilter.settings import HIGHEST_HEIGHT_M, LOWEST_HEIGHT_M
from orbcore.arrays import Floats
from orbcore.errors import InputError
from orbcore.files import units
from orbcore.files.notes import ReaderNotes
from orbcore.files.tables import Column
from orbcore.frames import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from orbcore.messages.navigation import Solution
from orbcore.messages.sensors import GnssFix
from orbcore.timescale import NS_PER_S, format_time
from orbnav.display.pages.history import shown_mode
from orbnav.display.pages.traces import Trace

_COLUMNS = (
    Column("lat_deg", "number", ("lat", "*latitude"), units=units.ANGLE_DEG),
    Column("lon_deg", "number", ("lon", "lng", "*longitude"), units=units.ANGLE_DEG),
    Column("height_m", "number", ("height", "ellipsoidal_height"), units=units.LENGTH),
)
_MAX_STEP_NS = 5 * NS_PER_S  # A straight line over more than this is no truth for a vehicle.
_STILL_M = 0.05


class _Point(NamedTuple):
    time_ns: int
    ecef_m: Floats


class Truth:
    """Times must be asked for in order. A single row is a site that never moves."""

    def __init__(self, path: Path, headers: Mapping[str, str] | None = None) -> None:
        self._path = path
        self.notes = ReaderNotes(path)
        self._points = _read(path, ColumnNames(headers), self.notes)
        if (first := next(self._points, None)) is None:
            raise InputError(f"{path} holds no position; give the true track")
        self._before = first
        self._after = next(self._points, self._before)
        self._first_ns = self._before.time_ns

    def position_ecef_m(self, time_ns: int) -> Floats | None:
        """None where the table does not say."""
        while self._after.time_ns < time_ns and (point := next(self._points, None)):
            self._before, self._after = self._after, point
        if self._before is self._after:
            return self._before.ecef_m
        step_ns, step_m = self._after.time_ns - self._before.time_ns, self._after.ecef_m - self._before.ecef_m
        share = (time_ns - self._before.time_ns) / step_ns
        if math.hypot(*step_m) < _STILL_M:
            known = -1 <= share <= 2
        else:
            known = 0 <= share <= 1 and (step_ns <= _MAX_STEP_NS or share in (0, 1))
        return self._before.ecef_m + min(max(share, 0), 1) * step_m if known else None

    def mismatch(self, last_solution_ns: int) -> InputError:
        """The error for a table that told of none of the solutions."""
        last_ns = max((point.time_ns for point in self._points), default=self._after.time_ns)
        return InputError(
            f"{self._path} runs from {format_time(self._first_ns)} to {format_time(last_ns)}, and has no rows"
            f" within {_MAX_STEP_NS // NS_PER_S} s of each other around the solutions, which end at"
            f" {format_time(last_solution_ns)}; give this run's truth, in UTC"
        )


def _read(path: Path, names: ColumnNames, notes: ReaderNotes) -> Iterator[_Point]:
    log = open_sensor_log(path, notes, GnssFix)
    for _, fix in TimeOrdered(_read_table(path, names, notes) if log is None else log, notes):
        assert isinstance(fix, GnssFix)
        yield _Point(fix.time_ns, ecef_from_geodetic(fix.lat_deg, fix.lon_deg, fix.height_m))


def _read_table(path: Path, names: ColumnNames, notes: ReaderNotes) -> Iterator[tuple[int, GnssFix]]:
    table = names.open("truth", path, _COLUMNS, notes)
    names.check_all_used()
    for number, row in table:
        lat_deg, lon_deg, height_m = (row[column.name] for column in _COLUMNS)
        if abs(lat_deg) > 90 or abs(lon_deg) > 360 or not LOWEST_HEIGHT_M < height_m < HIGHEST_HEIGHT_M:
            raise InputError(
                f"{path}, line {number}: {lat_deg:g}, {lon_deg:g}, {height_m:g} is not on Earth;"
                " give latitude and longitude in degrees, and height in metres"
            )
        yield (
            number,
            GnssFix(time_ns=row["time"], lat_deg=lat_deg, lon_deg=lon_deg, height_m=height_m, sigma_m=0),
        )


@dataclass
class Score:
    """Over every solution compared, however the plots are thinned."""

    count: int = 0
    within_3_sigma: int = 0  # On all three axes.
    horizontal_sum_m2: float = 0.0
    vertical_sum_m2: float = 0.0
    largest_m: float = 0.0  # This and the last are horizontal.
    last_m: float = 0.0

    def add(self, error_enu_m: list[float], sigma_enu_m: tuple[float, ...]) -> None:
        self.count += 1
        self.within_3_sigma += all(abs(e) <= 3 * s for e, s in zip(error_enu_m, sigma_enu_m, strict=True))
        self.last_m = math.hypot(*error_enu_m[:2])
        self.largest_m = max(self.largest_m, self.last_m)
        self.horizontal_sum_m2 += self.last_m**2
        self.vertical_sum_m2 += error_enu_m[2] ** 2

    @property
    def horizontal_rmse_m(self) -> float:
        return math.sqrt(self.horizontal_sum_m2 / self.count)

    @property
    def rmse_3d_m(self) -> float:
        return math.sqrt((self.horizontal_sum_m2 + self.vertical_sum_m2) / self.count)


class Errors:
    """One track against the truth."""

    def __init__(self, truth_path: Path, headers: Mapping[str, str] | None = None) -> None:
        self.truth = Truth(truth_path, headers)
        self.true_geodetic = Trace()
        self.error_enu_m = Trace(), Trace(), Trace()
        self.bound_enu_m = Trace(), Trace(), Trace()
        self.overall = Score()
        self.trusted = Score()
        self.without_gnss = Score()  # Of the trusted ones.
        self.by_mode: dict[str, Score] = defaultdict(Score)
        self.uncompared = 0

    def take(self, fix: Solution) -> None:
        if (true_ecef_m := self.truth.position_ecef_m(fix.time_ns)) is None:
            self.uncompared += 1
            return
        time_s = fix.time_ns / NS_PER_S
        error_ecef_m = ecef_from_geodetic(fix.lat_deg, fix.lon_deg, fix.height_m) - true_ecef_m
        error_enu_m = np.matmul(enu_from_ecef(true_ecef_m), error_ecef_m).tolist()
        self.true_geodetic.add(time_s, *map(float, geodetic_from_ecef(true_ecef_m)))
        for axis in range(3):
            self.error_enu_m[axis].add(time_s, error_enu_m[axis])
            self.bound_enu_m[axis].add(time_s, 3 * fix.sigma_enu_m[axis])
        for score in (self.overall, self.by_mode[shown_mode(fix)]):
            score.add(error_enu_m, fix.sigma_enu_m)
        if fix.trusted:
            self.trusted.add(error_enu_m, fix.sigma_enu_m)
        if fix.trusted and fix.mode != "tracking":
            self.without_gnss.add(error_enu_m, fix.sigma_enu_m)
