"""Published orbital elements: reading them, finding a satellite among them, and SGP4."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from sgp4.alpha5 import from_alpha5
from sgp4.api import WGS72, Satrec

from orbcore.arrays import Floats
from orbcore.errors import InputError
from orbcore.frames import ecef_from_teme
from orbcore.orbits.element_formats import OMM_COLUMNS, Record, read_element_records
from orbcore.timescale import NS_PER_DAY, format_time, julian_date

_SGP4_EPOCH_DAY = -7306  # 1949-12-31, in days of Unix time.
_SGP4_XP = 4

# The flight models of each launch, in the order of their catalogue numbers from the first.
_ORBCOMM_LAUNCHES = {
    23545: (1, 2),
    25112: (8, 10, 11, 12, 9, 5, 6, 7),
    25158: (3, 4),
    25413: (17, 18, 19, 20, 16, 15, 14, 13),
    25475: (21, 22, 23, 24, 25, 26, 27, 28),
    25980: (30, 31, 32, 33, 36, 35, 34),
    33060: (38, 41, 29, 39, 37, 40),
    40086: (109, 107, 106, 111, 104, 103),
    41179: (114, 119, 105, 110, 118, 112, 113, 115, 108, 117, 116),
}
ORBCOMM_NAMES = {
    number: f"FM{model:02d}"
    for first, models in _ORBCOMM_LAUNCHES.items()
    for number, model in enumerate(models, first)
}


@dataclass(frozen=True)
class Elements:
    """One satellite's SGP4 mean elements at one epoch."""

    name: str
    catalog_number: int
    epoch_ns: int
    mean_motion_revs_per_day: float
    eccentricity: float
    inclination_deg: float
    ascending_node_deg: float
    perigee_deg: float
    mean_anomaly_deg: float
    bstar: float = 0.0

    @property
    def satellite(self) -> str:
        """The name that observables carry: "FM114" for Orbcomm, otherwise the name without its status."""
        return ORBCOMM_NAMES.get(self.catalog_number) or _short_name(self.name)

    def states_ecef(self, time_ns: int, offsets_s: ArrayLike = 0.0) -> Floats:
        """Position in metres and velocity in m/s, (n, 6), at time_ns + offsets_s. NaN where SGP4 fails."""
        offsets_s = np.atleast_1d(np.asarray(offsets_s, float))
        errors, position_km, velocity_kmps = self._model().sgp4_array(*julian_date(time_ns, offsets_s))
        states_teme = 1e3 * np.hstack([position_km, velocity_kmps])
        states_teme[errors != 0] = np.nan
        return ecef_from_teme(states_teme, time_ns, offsets_s)

    def _model(self) -> Satrec:
        """Cheap to make, and not kept so that elements can be sent to other processes."""
        model = Satrec()
        model.sgp4init(
            WGS72,
            "i",
            0,  # The catalogue number plays no part, and sgp4 refuses large ones.
            (self.epoch_ns - _SGP4_EPOCH_DAY * NS_PER_DAY) / NS_PER_DAY,
            self.bstar,
            0.0,  # Nor do the derivatives of the mean motion.
            0.0,
            self.eccentricity,
            math.radians(self.perigee_deg),
            math.radians(self.inclination_deg),
            math.radians(self.mean_anomaly_deg),
            self.mean_motion_revs_per_day * math.pi / 720,
            math.radians(self.ascending_node_deg),
        )
        return model


class Catalog:
    """Element sets, which may be several for each satellite."""

    def __init__(self, elements: Iterable[Elements] = ()) -> None:
        self._elements = list(elements)
        self._by_number: dict[int, list[Elements]] = defaultdict(list)
        self._numbers: dict[str, int] = {}
        for item in self._elements:
            self._by_number[item.catalog_number].append(item)
            self._numbers[_key(item.name)] = self._numbers[_key(item.satellite)] = item.catalog_number

    def __iter__(self) -> Iterator[Elements]:
        return iter(self._elements)

    def __len__(self) -> int:
        return len(self._elements)

    def find(self, satellite: str, time_ns: int) -> Elements | None:
        """The set nearest in time, for a name however it is spelt or for a catalogue number."""
        number = self._numbers.get(_key(satellite))
        if number is None and re.fullmatch(r"\d{1,9}|[A-Z]\d{4}", text := satellite.strip().upper()):
            with suppress(ValueError):
                number = from_alpha5(text)
        return self._nearest(number, time_ns) if number in self._by_number else None

    def at(self, time_ns: int) -> list[Elements]:
        """For every satellite, the set nearest in time."""
        return [self._nearest(number, time_ns) for number in self._by_number]

    def _nearest(self, number: int, time_ns: int) -> Elements:
        return min(self._by_number[number], key=lambda item: abs(item.epoch_ns - time_ns))


def _short_name(name: str) -> str:
    name = " ".join(re.sub(r"\[.\]\s*$", "", name).split())
    orbcomm = re.fullmatch(r"(?:ORBCOMM)?[\W_]*FM[\W_]*(\d{1,3})", name, re.IGNORECASE)
    return f"FM{int(orbcomm[1]):02d}" if orbcomm else name


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", _short_name(name).upper())


def read_elements(path: Path) -> list[Elements]:
    """Every element set in a TLE file, or in an OMM file as JSON, CSV, XML or KVN."""
    elements = [_from_record(f"{path}, {where}", record) for where, record in read_element_records(path)]
    if not elements:
        raise InputError(
            f"{path} holds no orbital elements; give a TLE file, or OMM as JSON, CSV, XML or KVN"
        )
    return elements


def _from_record(where: str, record: Record) -> Elements:
    name, number, *orbit, theory = (record[column.name] for column in OMM_COLUMNS)
    if theory == _SGP4_XP:
        raise InputError(f"{where}: these elements are for SGP4-XP; download ordinary SGP4 elements")
    name, number = " ".join((name or "").split()), int(number)
    if re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffd-\uffff]", name):
        raise InputError(f"{where}: the name {name[:40]!r} is garbled; save the file as plain UTF-8 text")
    name = name or (f"ORBCOMM {ORBCOMM_NAMES[number]}" if number in ORBCOMM_NAMES else str(number))
    elements = Elements(name, number, *orbit)
    if not (
        0 < elements.mean_motion_revs_per_day < 20
        and 0 <= elements.eccentricity < 1
        and 0 <= elements.inclination_deg <= 180
    ):
        raise InputError(
            f"{where}: the mean motion, eccentricity or inclination is impossible; download the file again"
        )
    return elements


def write_elements(path: Path, elements: Iterable[Elements]) -> None:
    """Save as OMM in JSON, which unlike a TLE rounds nothing."""
    keywords = [column.name for column in OMM_COLUMNS]
    records = (
        dict(zip(keywords, (*astuple(item), 0), strict=True))
        | {"EPOCH": format_time(item.epoch_ns, 9).removesuffix("Z")}
        for item in elements
    )
    path.write_text("[\n" + ",\n".join(map(json.dumps, records)) + "\n]\n")
