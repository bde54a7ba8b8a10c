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
from receiver.sources.layout import NO_HEIGHT_NOTE, Layout, Segment, Start

MAX_CAPTURES = 100_000
MAX_ARCHIVE_MEMBERS = 1000

_META, _DATA, _ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
_Count = Annotated[int, msgspec.Meta(ge=0, le=1 << 62)]
_Rate = Annotated[float, msgspec.Meta(ge=1, le=1e12)]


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
    # SigMF has one rate for a recording. SDRangel, and some others, give each capture its own.
    sample_rate: _Rate | None = None
    sdrangel_rate: _Rate | None = msgspec.field(default=None, name="sdrangel:sample_rate")


class _Metadata(msgspec.Struct):
    description: _Global = msgspec.field(name="global")
    captures: Annotated[list[_Capture], msgspec.Meta(max_length=MAX_CAPTURES)] = []


def find_sigmf(path: Path) -> Layout | None:
    """The recording given by either of its files, their common name or an archive. None if it is raw."""
    suffix = path.suffix.lower()
    if suffix == _ARCHIVE and path.is_file():
        return _read_archive(path)
    stem = path.stem if suffix in (_META, _DATA, _ARCHIVE) else path.name
    meta = path if suffix == _META else _in_any_case(path.parent, stem, _META)
    if path != meta and (not meta.exists() or (suffix != _DATA and path.is_file())):
        return None
    metadata = _parse(read_text(meta), meta)
    if dataset := metadata.description.dataset:
        return _layout(metadata, meta, meta.parent / Path(dataset.replace("\0", "")).name)
    return _layout(metadata, meta, path if suffix == _DATA else _in_any_case(meta.parent, stem, _DATA))


def _in_any_case(folder: Path, stem: str, suffix: str) -> Path:
    """A memory card or a Windows program may have put the extension in capitals."""
    spellings = [folder / (stem + each) for each in (suffix, suffix.upper(), suffix.title())]
    return next((each for each in spellings if each.exists()), spellings[0])


def _read_archive(path: Path) -> Layout:
    try:
        with tarfile.open(path, "r:") as archive:
            members = [each for each in islice(archive, MAX_ARCHIVE_MEMBERS) if _is_content(each)]
            (meta,), (data,) = (
                [each for each in members if each.name.lower().endswith(end)] for end in (_META, _DATA)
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
    first_rate_hz = first.sdrangel_rate or first.sample_rate or description.sample_rate
    if description.num_channels != 1:
        raise InputError(f"{meta} has {description.num_channels} interleaved channels; export one of them")
    # Indices should include the offset, but some writers count from the file's first sample.
    offset = description.offset if first.sample_start >= description.offset else 0
    first_index = first.sample_start if first.global_index is None else first.global_index
    segments, frequency_hz, rate_hz = [], first.frequency, first_rate_hz
    for capture in captures:
        time_ns, frequency_hz = _time_ns(capture, meta), capture.frequency or frequency_hz
        rate_hz = capture.sdrangel_rate or capture.sample_rate or rate_hz
        segment = Segment(
            capture.sample_start - offset,
            capture.header_bytes,
            None if capture.global_index is None else capture.global_index - first_index,
            None if time_ns is None or start_ns is None else time_ns - start_ns,
            capture.gap_estimated,
            retuned=first.frequency is not None and frequency_hz != first.frequency,
            rate_ratio=rate_hz / first_rate_hz if rate_hz and first_rate_hz else 1.0,
        )
        segments.append(segment)
    place = first.geolocation or description.geolocation
    site = _site(place, meta)
    return Layout(
        data,
        description.datatype,
        first_rate_hz,
        first.frequency,
        None if start_ns is None else Start(start_ns),
        site,
        trailing_bytes=description.trailing_bytes,
        segments=tuple(segments),
        notes=(NO_HEIGHT_NOTE,) if place and not site else (),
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
    lon_deg, lat_deg, *height_m = point.coordinates
    return (lat_deg, lon_deg, height_m[0]) if height_m else None
