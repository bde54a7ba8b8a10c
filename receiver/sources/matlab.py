"""The MATLAB files of ORBCOMM-receiver, streamed.

SciPy's reader would hold every sample in memory several times over, and a damaged file can crash it.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from orbcore.arrays import Floats, Samples
from orbcore.errors import InputError
from orbcore.timescale import to_ns
from receiver.sources.layout import NO_HEIGHT_NOTE, Decoded, Layout, Start

MAGIC = b"MATLAB"
MAX_VARIABLES = 1000

_HEADER_BYTES = 128
_LEVEL_5 = b"\x00\x01IM"  # The version, and the mark of little-endian order.
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "<i2",
    4: "<u2",
    5: "<i4",
    6: "<u4",
    7: "<f4",
    9: "<f8",
    12: "<i8",
    13: "<u8",
}
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x800
_SCALARS = ("fs", "fc", "timestamp", "lat", "lon", "alt")
_BLOCK = 1 << 16


class _Variable:
    """Reads through one variable, from its header on."""

    def __init__(self, file: BinaryIO, position: int) -> None:
        self._file, self._position = file, position
        self._inflater: zlib._Decompress | None = None
        self._inline = b""
        kind, size = struct.unpack("<II", self._read(8))
        self.end = position + 8 + size
        if kind == _COMPRESSED:
            self._inflater = zlib.decompressobj()
            kind, size = struct.unpack("<II", self._read(8))
        flags = int.from_bytes(self._short_element()[:4], "little") if kind == _MATRIX and size else 0
        self.name, self.complex = "", bool(flags & _COMPLEX_FLAG)
        if flags & 0xFF in _NUMERIC_CLASSES:
            self.shape = np.frombuffer(self._short_element(), "<u4").tolist()
            self.length = math.prod(self.shape)
            self.name = self._short_element().decode("latin-1")

    def part(self) -> Iterator[Floats]:
        """The real values, and on a second call the imaginary ones."""
        kind, size = self._tag()
        dtype = np.dtype(_NUMBERS[kind])
        if size != self.length * dtype.itemsize:
            raise ValueError("a variable's size and shape disagree")
        for done in range(0, size, _BLOCK * dtype.itemsize):
            yield np.frombuffer(self._read(min(size - done, _BLOCK * dtype.itemsize)), dtype)
        self._pad(size)

    def verify(self) -> None:
        """zlib's checksum comes after the values."""
        while self._inflater and not self._inflater.eof:
            self._inflate(self._inflater, _BLOCK)

    def _tag(self) -> tuple[int, int]:
        tag = self._read(8)
        kind, size = struct.unpack("<II", tag)
        self._small = kind > 0xFFFF  # Up to four bytes are kept within the tag.
        self._inline = tag[4 : 4 + (kind >> 16)] if self._small else b""
        return (kind & 0xFFFF, len(self._inline)) if self._small else (kind, size)

    def _pad(self, size: int) -> None:
        self._read(0 if self._small else -size % 8)

    def _short_element(self) -> bytes:
        if (size := self._tag()[1]) > _BLOCK:
            raise ValueError("a variable's header is too long")
        data = self._read(size)
        self._pad(size)
        return data

    def _read(self, size: int) -> bytes:
        data, self._inline = self._inline, b""
        while len(data) < size:
            wanted = size - len(data)
            data += self._inflate(self._inflater, wanted) if self._inflater else self._raw(wanted)
        return data

    def _inflate(self, inflater: "zlib._Decompress", size: int) -> bytes:
        if inflater.eof:
            raise ValueError("a variable ends early")
        return inflater.decompress(inflater.unconsumed_tail, size) or inflater.decompress(
            b"" if inflater.eof else self._raw(_BLOCK), size
        )

    def _raw(self, size: int) -> bytes:
        self._file.seek(self._position)
        if not (data := self._file.read(size)):
            raise ValueError("it ends early")
        self._position += len(data)
        return data


def read_matlab(path: Path, file: BinaryIO) -> Layout:
    file.seek(_HEADER_BYTES - len(_LEVEL_5))
    if file.read(len(_LEVEL_5)) != _LEVEL_5:
        raise InputError(f"{path} is not a MATLAB file of version 5 to 7; save it again with -v7")
    values: dict[str, float] = {}
    decoded, position, file_bytes = None, _HEADER_BYTES, path.stat().st_size
    with _damage_named(path):
        for _ in range(MAX_VARIABLES):
            if position >= file_bytes:
                break
            variable = _Variable(file, position)
            if variable.end > file_bytes:
                raise ValueError("it ends early")
            if variable.name in _SCALARS and variable.length == 1:
                values[variable.name] = float(next(variable.part())[0])
                variable.verify()
            elif variable.name == "samples" and variable.complex and variable.length in variable.shape:
                decoded = Decoded(variable.length, partial(_samples, path, position))
            position = variable.end
    if decoded is None:
        raise InputError(f"{path} has no complex vector named samples; save one, with fs, fc and timestamp")
    values = {name: value for name, value in values.items() if math.isfinite(value)}
    start = Start(to_ns(values["timestamp"])) if "timestamp" in values else None
    placed = abs(values.get("lat", math.inf)) <= 90 and "lon" in values
    site = (values["lat"], values["lon"], values["alt"]) if placed and "alt" in values else None
    notes = (NO_HEIGHT_NOTE,) if placed and not site else ()
    return Layout(path, "cf32", values.get("fs"), values.get("fc"), start, site, decoded=decoded, notes=notes)


def _samples(path: Path, position: int) -> Iterator[Samples]:
    """All the real parts come before the imaginary ones, so the variable is read in two places at once."""
    with path.open("rb") as file, _damage_named(path):
        behind, ahead = _Variable(file, position), _Variable(file, position)
        for _ in ahead.part():
            pass
        for real, imaginary in zip(behind.part(), ahead.part(), strict=True):
            samples = np.empty(len(real), np.complex64)
            with np.errstate(all="ignore"):
                samples.real, samples.imag = real, imaginary
            yield samples
        ahead.verify()


@contextmanager
def _damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, zlib.error) as error:
        raise InputError(f"{path} is a damaged MATLAB file ({error}); copy it again") from None
