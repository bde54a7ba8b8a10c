"""Writes a scene as the files that the other commands read, with the truth beside them."""

import csv
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np

from orbcore.errors import InputError
from orbcore.files.receiver_log import RECEIVER_FILES, ReceiverLogWriter
from orbcore.files.run_folder import RADIOS_FOLDER, prepare_run_folder
from orbcore.frames import geodetic_from_ecef
from orbcore.messages.sensors import (
    Airspeed,
    Altitude,
    GnssFix,
    GnssRanges,
    ImuSample,
    SensorMessage,
    WheelSpeed,
)
from orbcore.orbits.elements import write_elements
from orbcore.timescale import NS_PER_S
from simulator.recording import encode, write_sigmf
from simulator.scene import Scene
from simulator.sensors import sample_times
from simulator.world.station import Station
from simulator.world.trajectory import ATTITUDE_COLUMNS

ELEMENTS_NAME = "elements.json"

_SCENE_NAMES = ("scenario.json", ELEMENTS_NAME, "true-elements.json")
_PLACE = ("lat_deg", "lon_deg", "height_m")
_COLUMNS = {
    "truth": (*_PLACE, "east_mps", "north_mps", "up_mps", *ATTITUDE_COLUMNS, "time_offset_s"),
    "imu": ("gyro_x", "gyro_y", "gyro_z", "accel_x", "accel_y", "accel_z"),
    "altimeter": ("height_m", "sigma_m"),
    "gnss": (*_PLACE, "sigma_m"),
    "gnss-ranges": ("satellite", "pseudorange_m", "sigma_m", "x_m", "y_m", "z_m"),
    "odometer": ("speed_mps", "sigma_mps"),
    "airspeed": ("speed_mps", "sigma_mps"),
}

_Rows = Iterator[tuple[int, Iterable[float | str]]]  # The time, and the other cells.


def station_folder(folder: Path, station: Station) -> Path:
    if station.is_base:
        return folder / station.name
    return folder / RADIOS_FOLDER / station.radio.name if station.radio.name else folder


def recording_path(folder: Path, station: Station) -> Path:
    return station_folder(folder, station) / f"{station.name}.sigmf-meta"


def write_scene(scene: Scene, folder: Path, overwrite: bool = False) -> None:
    """The rover's files go in the folder, its further radios' in radios/NAME, and each base's in NAME."""
    _prepare(scene, folder, overwrite)
    settings, published, true = (folder / name for name in _SCENE_NAMES)
    settings.write_bytes(msgspec.json.format(msgspec.json.encode(scene.scenario)))
    write_elements(published, scene.published_elements())
    write_elements(true, (satellite.elements for satellite in scene.satellites.values()))
    for station in scene.stations:
        place = station_folder(folder, station)
        _write_table(place, "truth", _truth_rows(station))
        for name, messages in scene.sensor_streams(station).items():
            _write_table(place, name, _sensor_rows(messages))
        if scene.scenario.output == "iq":
            path, sample_format = recording_path(folder, station), station.radio.tuning.format
            write_sigmf(path, scene.capture(station), sample_format, station.surveyed_geodetic)
        else:
            with ReceiverLogWriter(place) as log:
                for message in scene.observables(station):
                    log.write(message)


def _prepare(scene: Scene, folder: Path, overwrite: bool) -> None:
    """Clear every kind of output, so that none from another scenario is taken for this one's."""
    tracks = {Path(station.site.track).resolve() for station in scene.stations if station.site.track}
    sources = tracks | {
        Path(getattr(each, "path", None) or "").resolve() for each in scene.scenario.constellations
    }
    owners = {place: place.name for place in (folder / RADIOS_FOLDER).glob("*/")}  # An earlier run's radios.
    owners |= {station_folder(folder, station): station.name for station in scene.stations}
    common = [*_SCENE_NAMES, *(f"{name}.csv" for name in _COLUMNS), *RECEIVER_FILES]
    outputs = {place: [*common, f"{name}.sigmf-meta", f"{name}.sigmf-data"] for place, name in owners.items()}
    for place, names in outputs.items():
        if clash := sources.intersection((place / name).resolve() for name in names):
            raise InputError(
                f"the scenario reads {clash.pop()}, which would be replaced; choose another --out"
            )
    for place, names in outputs.items():
        prepare_run_folder(place, names, overwrite)
    for place in owners.keys() - {station_folder(folder, station) for station in scene.stations}:
        with suppress(OSError):  # It holds somebody else's files too.
            place.rmdir()
    if scene.scenario.output == "iq":
        radios, sample = [station.radio.tuning for station in scene.stations], np.zeros(1, np.complex64)
        needed = scene.duration_s * sum(
            each.sample_rate_hz * len(encode(sample, each.format)) for each in radios
        )
        free = shutil.disk_usage(folder).free
        if needed > free:
            raise InputError(
                f"the recordings need {needed / 1e9:,.1f} GB and {folder} has {free / 1e9:,.1f} GB free; "
                "lower duration_s or radio.sample_rate_hz"
            )


def _write_table(folder: Path, name: str, rows: _Rows) -> None:
    with (folder / f"{name}.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("time", *_COLUMNS[name]))
        for time_ns, cells in rows:
            seconds, fraction_ns = divmod(time_ns, NS_PER_S)
            time = f"{seconds}.{f'{fraction_ns:09d}'.rstrip('0'):0<3}"
            writer.writerow((time, *(cell if isinstance(cell, str) else f"{cell:.12g}" for cell in cells)))


def _truth_rows(station: Station) -> _Rows:
    trajectory = station.trajectory
    for time_ns, time_s in sample_times(station, rate_hz=10 if trajectory.moves else 1):
        columns = [
            *geodetic_from_ecef(trajectory.position_ecef_m(time_s)),
            trajectory.velocity_enu_mps(time_s),
            trajectory.attitude_deg(time_s),
            station.clock.error_s(time_s),
        ]
        yield from zip(time_ns, (np.column_stack(columns).round(9) + 0.0).tolist(), strict=True)  # No "-0".


def _sensor_rows(messages: Iterable[SensorMessage]) -> _Rows:
    for message in messages:
        match message:
            case ImuSample():
                yield message.time_ns, (*message.gyro_radps, *message.accel_mps2)
            case Altitude():
                yield message.time_ns, (message.height_m, message.sigma_m)
            case WheelSpeed() | Airspeed():
                yield message.time_ns, (message.speed_mps, message.sigma_mps)
            case GnssFix():
                yield message.time_ns, (message.lat_deg, message.lon_deg, message.height_m, message.sigma_m)
            case GnssRanges():
                for each in message.ranges:
                    yield (
                        message.time_ns,
                        (each.satellite, each.pseudorange_m, each.sigma_m, *each.position_m),
                    )
