"""A run folder, read once and boiled down to what a report shows."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import msgspec

from navfilter.outputs.run_files import (
    DIAGNOSTICS_FILE,
    MANIFEST_FILE,
    SMOOTHED_FILE,
    SOLUTION_FILE,
    read_manifest,
)
from orbcore.errors import InputError
from orbcore.files.log_file import files_of
from orbcore.files.receiver_log import HEADER_FILE, read_receiver_log
from orbcore.files.records import read_records
from orbcore.files.run_folder import RADIOS_FOLDER
from orbcore.files.solution_table import read_solutions
from orbcore.files.text import read_text
from orbcore.messages.navigation import Diagnostics, Residual, SatelliteEstimate, Solution
from orbcore.messages.receiver import Epoch, ReceiverStatus, StreamInfo
from orbcore.timescale import NS_PER_S
from orbnav.display.pages.history import Carrier, History
from orbnav.display.pages.traces import Trace, Traces
from orbnav.report.truth import Errors

_BUCKETS_PER_PLOT = 4000
_MAX_KINDS = 16
_MAX_FLAGS = 20
_MAX_STEP_S = 1.5  # Between a carrier's observables, for it to count as tracked meanwhile.

_Timed = TypeVar("_Timed", Epoch, Solution, Diagnostics)


class _Header(msgspec.Struct):
    summary: ReceiverStatus | None = None


@dataclass
class CarrierTally:
    latest_s: float
    arc: int | None = None
    arcs: int = 0
    tracked_s: float = 0.0
    cn0_count: int = 0
    cn0_sum_dbhz: float = 0.0
    first_s: float = 0.0
    count: int = 0
    positions: int = 0  # Bursts that gave their satellite's.


@dataclass
class RadioLog:
    stream: StreamInfo
    summary: ReceiverStatus | None  # The receiver's last word.
    carriers: dict[Carrier, CarrierTally] = field(default_factory=dict)

    def tally(self, epoch: Epoch) -> None:
        for each in epoch.observables:
            carrier, time_s = (each.satellite, each.frequency_hz), each.time_ns / NS_PER_S
            if not (tally := self.carriers.get(carrier)):
                tally = self.carriers[carrier] = CarrierTally(time_s, first_s=time_s)
            if (step_s := time_s - tally.latest_s) < _MAX_STEP_S:
                tally.tracked_s += step_s
            tally.count += 1
            tally.positions += each.satellite_position_m is not None
            tally.arcs += each.arc != tally.arc
            tally.latest_s, tally.arc = time_s, each.arc
            if each.cn0_dbhz is not None:
                tally.cn0_count += 1
                tally.cn0_sum_dbhz += each.cn0_dbhz


class Residuals:
    """Those of one kind of measurement."""

    def __init__(self) -> None:
        self.used: Traces[str] = Traces(_BUCKETS_PER_PLOT)
        self.rejected = Trace()
        self.used_count = self.rejected_count = 0
        self.sum_of_squares = self.sum_of_squared_sigmas = 0.0  # The second is of values counted in sigmas.

    def add(self, time_s: float, residual: Residual) -> None:
        if not residual.accepted:
            self.rejected_count += 1
            self.rejected.add(time_s, residual.value)
            return
        self.used_count += 1
        self.used.add(residual.satellite or "", time_s, residual.value)
        in_sigmas = residual.value / residual.sigma if residual.sigma else 0.0
        self.sum_of_squares += residual.value * residual.value
        self.sum_of_squared_sigmas += in_sigmas * in_sigmas


class Run:
    """Only what lies between two UTC times is kept. Memory does not grow with the length of the run."""

    def __init__(
        self,
        folder: Path,
        truth: Path | None = None,
        start_s: float = -math.inf,
        end_s: float = math.inf,
        truth_headers: Mapping[str, str] | None = None,
    ) -> None:
        _check_folder(folder)
        self.folder, self.truth = folder, truth
        self._start_s, self._end_s = start_s, end_s
        self.first_s, self.last_s = math.inf, -math.inf
        self.manifest = read_manifest(folder) if (folder / MANIFEST_FILE).exists() else None
        self.history = History(_BUCKETS_PER_PLOT)
        self.radios: dict[str, RadioLog] = {}
        self.diagnostics = Diagnostics(time_ns=0)  # The latest.
        self.first_fix_s: float | None = None  # The first that was trusted.
        self.modes: Counter[str] = Counter()
        self.bases: set[str] = set()
        self.untrusted = 0
        self.flags: dict[str, float] = {}  # When each was first raised.
        self.errors = Errors(truth, truth_headers) if truth else None
        smoothed = files_of(folder / SMOOTHED_FILE)
        self.smoothed_errors = Errors(truth, truth_headers) if truth and smoothed else None
        self.smoothed_geodetic = Trace()
        self.residuals: dict[str, Residuals] = defaultdict(Residuals)
        self.corrections_rac_m: list[Traces[str]] = [Traces(_BUCKETS_PER_PLOT) for _ in range(3)]
        self.orbits: dict[str, SatelliteEstimate] = {}  # The latest of each.

        self._read_solutions()
        self._read_diagnostics()
        self.last_fix = self.history.solution
        if (
            self.manifest
            and (outcome := self.manifest.outcome)
            and outcome.solution
            and outcome.solution.radios
        ):
            self.last_fix = outcome.solution  # The table of solutions has only the first radio's clock.
            self.history.clocks.take(self.last_fix)
        for name, path in _receiver_logs(folder).items():
            self._read_receiver_log(name, path)
        first = next(iter(self.radios.values()), None)
        self.stream: StreamInfo | None = first.stream if first else None
        self.summary: ReceiverStatus | None = first.summary if first else None
        self.carriers = {key: tally for log in self.radios.values() for key, tally in log.carriers.items()}
        if self.windowed and self.first_s > self.last_s:
            raise InputError(
                f"{folder} holds nothing between --start and --end; give times of the run, in UTC"
            )

    @property
    def windowed(self) -> bool:
        return math.isfinite(self._start_s) or math.isfinite(self._end_s)

    @property
    def rotated(self) -> bool:
        """If so, the earliest solutions may have been deleted."""
        return len(files_of(self.folder / SOLUTION_FILE)) > 1

    def _read_solutions(self) -> None:
        for time_s, fix in self._solutions(SOLUTION_FILE):
            self.history.take(fix)
            self.first_fix_s = self.first_fix_s or (time_s if fix.trusted else None)
            self.modes[fix.mode] += 1
            self.bases.update(fix.bases)
            self.untrusted += not fix.trusted
            for flag in fix.flags[: _MAX_FLAGS - len(self.flags)]:
                self.flags.setdefault(flag, time_s)
            if self.errors:
                self.errors.take(fix)
        if self.errors and self.history.solution and not self.errors.overall.count:
            raise self.errors.truth.mismatch(self.history.solution.time_ns)
        for time_s, fix in self._solutions(SMOOTHED_FILE):
            self.smoothed_geodetic.add(time_s, fix.lat_deg, fix.lon_deg, fix.height_m)
            if self.smoothed_errors:
                self.smoothed_errors.take(fix)

    def _solutions(self, name: str) -> Iterator[tuple[float, Solution]]:
        path = self.folder / name
        return self._within(read_solutions(path) if files_of(path) else ())

    def _read_diagnostics(self) -> None:
        path = self.folder / DIAGNOSTICS_FILE
        for time_s, diagnostics in self._within(read_records(path, Diagnostics) if files_of(path) else ()):
            self.history.take(diagnostics)
            self.diagnostics = diagnostics
            for residual in diagnostics.residuals:
                if residual.kind in self.residuals or len(self.residuals) < _MAX_KINDS:
                    self.residuals[residual.kind].add(time_s, residual)
            for each in diagnostics.satellites:
                self.orbits[each.satellite] = each
                for traces, metres in zip(self.corrections_rac_m, each.correction_rac_m or (), strict=False):
                    traces.add(each.satellite, time_s, metres)

    def _read_receiver_log(self, radio: str, folder: Path) -> None:
        clock, first_s, last_s = self.history.clocks[radio], math.inf, -math.inf
        ahead_s = clock.ahead_s
        for message in read_receiver_log(folder):
            if isinstance(message, StreamInfo):
                summary = msgspec.json.decode(read_text(folder / HEADER_FILE), type=_Header).summary
                self.radios[radio] = RadioLog(message, summary)
                continue
            if message.ephemerides:
                clock.take(message)
                ahead_s = clock.ahead_s
            time_s = message.time_ns / NS_PER_S
            if self._start_s <= time_s - ahead_s <= self._end_s:
                first_s, last_s = min(first_s, time_s), time_s
                if message.observables:
                    self.history.take(message, radio)
                    self.radios[radio].tally(message)
        self.first_s, self.last_s = min(self.first_s, first_s - ahead_s), max(self.last_s, last_s - ahead_s)

    def _within(self, messages: Iterable[_Timed]) -> Iterator[tuple[float, _Timed]]:
        for message in messages:
            if self._start_s <= (time_s := message.time_ns / NS_PER_S) <= self._end_s:
                self.first_s, self.last_s = min(self.first_s, time_s), max(self.last_s, time_s)
                yield time_s, message


def _holds_run(folder: Path) -> bool:
    return bool(_receiver_logs(folder)) or any(
        (folder / name).is_file() for name in (MANIFEST_FILE, SOLUTION_FILE)
    )


def _receiver_logs(folder: Path) -> dict[str, Path]:
    """By the radio's name."""
    folders = {"": folder} | {path.name: path for path in sorted(folder.glob(f"{RADIOS_FOLDER}/*"))}
    return {name: path for name, path in folders.items() if (path / HEADER_FILE).is_file()}


def _check_folder(folder: Path) -> None:
    if _holds_run(folder):
        return
    if inside := sorted(filter(_holds_run, folder.glob("*/"))):  # As where a live run keeps its logs.
        raise InputError(
            f"{folder} holds runs in folders of their own; give one of them, such as {inside[-1]}"
        )
    fault = "holds no run" if folder.is_dir() else "is not a folder"
    raise InputError(f"{folder} {fault}; give the --out folder of a replay, a receiver or a navfilter")
