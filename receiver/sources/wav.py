"""WAV and RF64 files of I and Q, whose stated sizes may have wrapped at 4 GiB or never been written."""

import os
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from orbcore.errors import InputError
from orbcore.timescale import NS_PER_S
from receiver.sources.layout import Layout, Start
from receiver.sources.names import start_from

MAGICS = (b"RIFF", b"RF64", b"BW64")
MAX_CHUNKS = 1000

_WRAP = 1 << 32
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPES = {(_PCM, 8): "cu8", (_FLOAT, 32): "cf32", (_FLOAT, 64): "cf64"} | {
    (_PCM, bits): f"ci{bits}" for bits in (16, 24, 32)
}
_WANTED_BYTES = 4096  # Of a chunk that describes the samples.
_ZONE_STEP_NS = 900 * NS_PER_S
_SAME_TIME_NS = 2 * NS_PER_S


def read_wav(path: Path, file: BinaryIO, named: Start | None) -> Layout:
    file_bytes = file.seek(0, os.SEEK_END)
    chunks: dict[bytes, bytes] = {}
    for name, position, size in _chunks(file, 12):
        if name == b"data":
            first = position
            break
        chunks[name] = file.read(min(size, _WANTED_BYTES))
    else:
        raise InputError(
            f"{path} is a WAV file with no samples in its first {MAX_CHUNKS} chunks; check that it was "
            "copied in full"
        )
    if size == _WRAP - 1 and len(chunks.get(b"ds64", b"")) >= 16:
        (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
    # The size is believed only if, give or take whole wraps, nothing but chunks comes after it.
    end = first + size + max(file_bytes - first - size, 0) // _WRAP * _WRAP
    if (later := _closing_chunks(file, end + size % 2, file_bytes)) is None:
        end, later = file_bytes, {}
    chunks = later | chunks
    datatype, rate_hz = _format(path, chunks.get(b"fmt ", b""))
    layout = Layout(path, datatype, rate_hz, first_byte=first, end_byte=end, certain_datatype=datatype)
    return _with_auxiliary(layout, chunks.get(b"auxi", b""), named)


def _chunks(file: BinaryIO, position: int) -> Iterator[tuple[bytes, int, int]]:
    """The name, first byte and size of each, with the file at that byte."""
    for _ in range(MAX_CHUNKS):
        file.seek(position)
        header = file.read(8)
        if len(header) < 8 or not all(32 <= byte < 127 for byte in header[:4]):
            return
        size = int.from_bytes(header[4:], "little")
        yield header[:4], position + 8, size
        position += 8 + size + size % 2


def _closing_chunks(file: BinaryIO, position: int, file_bytes: int) -> dict[bytes, bytes] | None:
    """None unless they run exactly to the end of the file."""
    chunks, end = {}, position
    for name, first, size in _chunks(file, min(position, file_bytes)):
        chunks[name], end = file.read(min(size, _WANTED_BYTES)), first + size
    return chunks if abs(end - file_bytes) <= 1 else None


def _format(path: Path, chunk: bytes) -> tuple[str | None, float | None]:
    if len(chunk) < 16:
        return None, None
    code, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
    if code == _EXTENSIBLE:
        code = int.from_bytes(chunk[24:26], "little")
    if channels != 2:
        raise InputError(f"{path} is not two channels, I and Q; record the baseband rather than the audio")
    if (code, bits) not in _DATATYPES:
        raise InputError(f"{path} has WAV encoding {code} in {bits} bits; save it as PCM or as floats")
    return _DATATYPES[code, bits], float(rate_hz) or None


def _with_auxiliary(layout: Layout, chunk: bytes, named: Start | None) -> Layout:
    """It holds two SYSTEMTIMEs and the frequency. SDR Console puts XML there instead, in UTF-16."""
    if tuned := re.search(rb'RadioCenterFreq="(\d{1,12})"', chunk.replace(b"\0", b"")):
        return replace(layout, center_frequency_hz=float(tuned[1]) or None)
    if len(chunk) < 36:
        return layout
    year, month, _weekday, day, hour, minute, second, milli, center_hz = struct.unpack_from("<8H16xI", chunk)
    start = start_from([year, month, day, hour, minute, second], milli, False, "header")
    if start is None and any(chunk[:16]):
        return layout
    if start and named and not named.doubt:  # The name has the zone, and the header the milliseconds.
        offset_ns = (start.time_ns - named.time_ns + _SAME_TIME_NS) % _ZONE_STEP_NS - _SAME_TIME_NS
        start = Start(named.time_ns + offset_ns) if offset_ns < _SAME_TIME_NS else named
    return replace(layout, center_frequency_hz=float(center_hz) or None, start=start)
