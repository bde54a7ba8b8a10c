"""Reads what a SigMF recording says about its samples."""

import tarfile
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import msgspec

from orbcore.arrays import Vector
from orbcore.errors import InputError
from orbcore.files.text import MAX_DOCUMENT_CHARACTERS, read_text
from orbcore.timescale import parse_time_ns
from receiver.sources.layout import Layout, Segment, Start

MAX_CAPTURES = 100_000
MAX_ARCHIVE_MEMBERS = 1000

_META, _DATA, _ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
_Count = Annotated[int, msgspec.Meta(ge=0, le=1 << 62)]


class _Point(msgspec.Struct):
    coordinates: list[float]


class _Global(msgspec.Struct, rename=lambda name: f"core:{name}"):
    datatype: str | None = None
    sample_rate: float | None = None
    num_channels: int = 1
    dataset: str | None = None
    offset: _Count = 0
    trailing_bytes: _Count = 0
    geolocation: _Point | None = None


class _Capture(msgspec.Struct, rename=lambda name: f"core:{name}"):
    sample_start: _Count = 0
    global_index: _Count | None = None
    header_bytes: _Count = 0
    frequency: float | None = None
    datetime: str | None = None
    geolocation: _Point | None = None
    gap_estimated: bool = msgspec.field(default=False, name="orbnav:gap_estimated")


class _Metadata(msgspec.Struct):
    description: _Global = msgspec.field(name="global")
    captures: Annotated[list[_Capture], msgspec.Meta(max_length=MAX_CAPTURES)] = []


def find_sigmf(path: Path) -> Layout | None:
    """The recording given by either of its files, their common name or an archive. None if it is raw."""
    if path.suffix == _ARCHIVE and path.is_file():
        return _read_archive(path)
    stem = path.name.removesuffix(_META).removesuffix(_DATA).removesuffix(_ARCHIVE)
    meta = path.parent / (stem + _META)
    if path != meta and (not meta.exists() or (path.suffix != _DATA and path.is_file())):
        return None
    metadata = _parse(read_text(meta), meta)
    data = meta.parent / Path((metadata.description.dataset or stem + _DATA).replace("\0", "")).name
    return _layout(metadata, meta, data)


def _read_archive(path: Path) -> Layout:
    try:
        with tarfile.open(path, "r:") as archive:
            members = [each for each in islice(archive, MAX_ARCHIVE_MEMBERS) if _is_content(each)]
            (meta,), (data,) = (
                [each for each in members if each.name.endswith(end)] for end in (_META, _DATA)
            )
            if meta.size > MAX_DOCUMENT_CHARACTERS:
                raise InputError(f"{path} has over {MAX_DOCUMENT_CHARACTERS >> 20} MiB of metadata; trim it")
            file: Any = archive.extractfile(meta)
            metadata = _parse(file.read().decode("utf-8-sig"), path)
    except (tarfile.TarError, ValueError):
        raise InputError(
            f"{path} is not a SigMF archive of one recording; unpack it and give the {_META} file"
        ) from None
    return replace(
        _layout(metadata, path, path), first_byte=data.offset_data, end_byte=data.offset_data + data.size
    )


def _is_content(member: tarfile.TarInfo) -> bool:
    """macOS adds a hidden twin of each file."""
    return member.isfile() and not Path(member.name).name.startswith("._")


def _parse(text: str, path: Path) -> _Metadata:
    try:
        return msgspec.json.decode(text, type=_Metadata, strict=False)
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is not valid SigMF metadata ({error}); correct it") from None
    except RecursionError:
        raise InputError(
            f"{path} is nested hundreds of levels deep, which SigMF never is; correct it"
        ) from None


def _layout(metadata: _Metadata, meta: Path, data: Path) -> Layout:
    description = metadata.description
    captures = sorted(metadata.captures, key=lambda capture: capture.sample_start) or [_Capture()]
    first, start_ns = captures[0], _time_ns(captures[0], meta)
    if description.num_channels != 1:
        raise InputError(f"{meta} has {description.num_channels} interleaved channels; export one of them")
    # Indices should include the offset, but some writers count from the file's first sample.
    offset = description.offset if first.sample_start >= description.offset else 0
    first_index = first.sample_start if first.global_index is None else first.global_index
    segments, frequency_hz = [], first.frequency
    for capture in captures:
        time_ns, frequency_hz = _time_ns(capture, meta), capture.frequency or frequency_hz
        segment = Segment(
            capture.sample_start - offset,
            capture.header_bytes,
            None if capture.global_index is None else capture.global_index - first_index,
            None if time_ns is None or start_ns is None else time_ns - start_ns,
            capture.gap_estimated,
            retuned=first.frequency is not None and frequency_hz != first.frequency,
        )
        segments.append(segment)
    return Layout(
        data,
        description.datatype,
        description.sample_rate,
        first.frequency,
        None if start_ns is None else Start(start_ns),
        _site(first.geolocation or description.geolocation, meta),
        trailing_bytes=description.trailing_bytes,
        segments=tuple(segments),
    )


def _time_ns(capture: _Capture, meta: Path) -> int | None:
    try:
        return parse_time_ns(capture.datetime) if capture.datetime else None
    except (ValueError, OverflowError):
        raise InputError(
            f"{meta}: core:datetime {capture.datetime!r} is not a time; write it as 2025-01-31T12:00:00Z"
        ) from None


def _site(point: _Point | None, meta: Path) -> Vector | None:
    if point is None:
        return None
    if len(point.coordinates) not in (2, 3) or not abs(point.coordinates[1]) <= 90:
        raise InputError(f"{meta}: core:geolocation is not a place; write longitude, latitude and height")
    lon_deg, lat_deg, height_m = [*point.coordinates, 0.0][:3]
    return lat_deg, lon_deg, height_m
