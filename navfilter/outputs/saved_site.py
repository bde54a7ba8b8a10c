"""A static site's position, kept between runs."""

from pathlib import Path
from typing import Literal

import msgspec
import numpy as np

from navfilter.settings import Settings
from orbcore.errors import InputError
from orbcore.files.whole import write_whole
from orbcore.messages.navigation import Solution
from orbcore.timescale import NS_PER_S

_SAVE_INTERVAL_NS = 30 * NS_PER_S


class _Saved(msgspec.Struct, kw_only=True):
    format: Literal["orbnav-site"]
    version: Literal[1]
    solution: Solution


def resumed(settings: Settings, path: Path) -> Settings:
    """The settings, starting from the saved position if there is one and the user gave no better."""
    if settings.motion != "static":
        raise InputError("--state keeps the position of a site that stands still; add --static, or drop it")
    if not path.parent.is_dir():
        raise InputError(
            f"cannot keep the state in {path}: there is no such folder; make it, or choose another"
        )
    if not path.exists():
        return settings
    try:
        fix = msgspec.json.decode(path.read_bytes(), type=_Saved).solution
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a state that orbnav saved ({error}); delete it, or choose another"
        ) from None
    east_m, north_m, up_m = fix.sigma_enu_m
    shared = fix.east_north_correlation * east_m * north_m
    major_axis_m = float(np.linalg.eigvalsh([[east_m**2, shared], [shared, north_m**2]])[-1] ** 0.5)
    if settings.start_geodetic and settings.start_sigma_m <= major_axis_m:
        return settings
    if settings.height_m is None:
        settings = msgspec.structs.replace(settings, height_m=fix.height_m, height_sigma_m=up_m)
    start = fix.lat_deg, fix.lon_deg, fix.height_m
    return msgspec.structs.replace(settings, start_geodetic=start, start_sigma_m=major_axis_m)


class SiteSaver:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._saved_ns = 0

    def save(self, solution: Solution, last: bool = False) -> None:
        if not solution.trusted or not (last or abs(solution.time_ns - self._saved_ns) >= _SAVE_INTERVAL_NS):
            return
        self._saved_ns = solution.time_ns
        write_whole(self._path, _Saved(format="orbnav-site", version=1, solution=solution))
