"""Reads what a SigMF recording says about its samples."""

import tarfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from orbcore.arrays import Vector
from orbcore.errors import InputError
from orbcore.files.text import MAX_DOCUMENT_CHARACTERS, read_text
from orbcore.timescale import NS_PER_S, parse_time_ns

_META, _DATA, _ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
_TIME_TOLERANCE_NS = NS_PER_S // 1000


@dataclass(frozen=True)
class Layout:
    """Where samples are and what they are, as far as that is known."""

    path: Path
    datatype: str | None = None
    sample_rate_hz: float | None = None
    center_frequency_hz: float | None = None
    start_time_ns: int | None = None
    site_geodetic: Vector | None = None
    first_byte: int = 0
    trailing_bytes: int = 0
    first_sample: int = 0  # Those before the first capture are not described, so they are skipped.


class _Point(msgspec.Struct):
    coordinates: list[float]


class _Global(msgspec.Struct, rename=lambda name: f"core:{name}"):
    datatype: str | None = None
    sample_rate: float | None = None
    num_channels: int = 1
    dataset: str | None = None
    offset: int = 0
    trailing_bytes: int = 0
    geolocation: _Point | None = None


class _Capture(msgspec.Struct, rename=lambda name: f"core:{name}"):
    sample_start: int = 0
    global_index: int | None = None
    header_bytes: int = 0
    frequency: float | None = None
    datetime: str | None = None
    geolocation: _Point | None = None


class _Metadata(msgspec.Struct):
    description: _Global = msgspec.field(name="global")
    captures: list[_Capture] = []


def find_sigmf(path: Path) -> Layout | None:
    """The recording given by either of its files, their common name or an archive. None if it is raw."""
    if path.suffix == _ARCHIVE and path.is_file():
        return _read_archive(path)
    stem = path.name.removesuffix(_META).removesuffix(_DATA).removesuffix(_ARCHIVE)
    meta = path.parent / (stem + _META)
    if path != meta and (not meta.exists() or (path.suffix != _DATA and path.is_file())):
        return None
    metadata = _parse(read_text(meta), meta)
    data = meta.parent / Path(metadata.description.dataset or stem + _DATA).name
    return _layout(metadata, meta, data)


def _read_archive(path: Path) -> Layout:
    try:
        with tarfile.open(path, "r:") as archive:
            (meta,), (data,) = (
                [each for each in archive if each.name.endswith(end)] for end in (_META, _DATA)
            )
            file: Any = archive.extractfile(meta)
            metadata = _parse(file.read(MAX_DOCUMENT_CHARACTERS).decode("utf-8-sig"), path)
    except (tarfile.TarError, ValueError):
        raise InputError(
            f"{path} is not a SigMF archive of one recording; unpack it and give the {_META} file"
        ) from None
    return _layout(metadata, path, path, data.offset_data, path.stat().st_size - data.offset_data - data.size)


def _parse(text: str, path: Path) -> _Metadata:
    try:
        return msgspec.json.decode(text, type=_Metadata, strict=False)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid SigMF metadata ({error}); correct it") from None


def _layout(metadata: _Metadata, meta: Path, data: Path, before: int = 0, after: int = 0) -> Layout:
    description = metadata.description
    first, *later = metadata.captures or [_Capture()]
    if description.num_channels != 1:
        raise InputError(f"{meta} has {description.num_channels} interleaved channels; export one of them")
    if min(first.header_bytes, description.trailing_bytes, first.sample_start) < 0:
        raise InputError(f"{meta} has a negative byte or sample count; correct it")
    for capture in later:
        if not _continues(first, capture, description.sample_rate, meta):
            raise InputError(
                f"{meta} has a gap or a retuning at sample {capture.sample_start}; split the recording there"
            )
    return Layout(
        data,
        description.datatype,
        description.sample_rate,
        first.frequency,
        _time_ns(first, meta),
        _site(first.geolocation or description.geolocation, meta),
        before + first.header_bytes,
        after + description.trailing_bytes,
        max(first.sample_start - description.offset, 0),
    )


def _continues(first: _Capture, later: _Capture, rate_hz: float | None, meta: Path) -> bool:
    samples = later.sample_start - first.sample_start
    if later.header_bytes or later.frequency not in (None, first.frequency):
        return False
    if later.global_index is not None:
        return later.global_index - (first.global_index or first.sample_start) == samples
    first_ns, later_ns = _time_ns(first, meta), _time_ns(later, meta)
    if first_ns is None or later_ns is None or not rate_hz:
        return True
    return abs(later_ns - first_ns - samples / rate_hz * NS_PER_S) <= _TIME_TOLERANCE_NS


def _time_ns(capture: _Capture, meta: Path) -> int | None:
    try:
        return parse_time_ns(capture.datetime) if capture.datetime else None
    except ValueError:
        raise InputError(
            f"{meta}: core:datetime {capture.datetime!r} is not a time; write it as 2025-01-31T12:00:00Z"
        ) from None


def _site(point: _Point | None, meta: Path) -> Vector | None:
    if point is None:
        return None
    if len(point.coordinates) not in (2, 3) or abs(point.coordinates[1]) > 90:
        raise InputError(f"{meta}: core:geolocation is not a place; write longitude, latitude and height")
    lon_deg, lat_deg, height_m = [*point.coordinates, 0.0][:3]
    return lat_deg, lon_deg, height_m
