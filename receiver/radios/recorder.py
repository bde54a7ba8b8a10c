"""Writes a stream as SigMF, in an order that leaves a recording which opens however the writing ends."""

import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any, Self

import numpy as np

from orbcore.arrays import Samples
from orbcore.errors import InputError
from orbcore.messages.receiver import StreamInfo
from orbcore.timescale import format_time, to_ns
from receiver.gaps import Gap
from receiver.sources.formats import DTYPES

RESERVE_BYTES = 200 << 20  # What a recording made during a run leaves free for the logs.
_MAX_CAPTURES = 10_000  # The metadata is written anew at each gap.
_EXTENSION = {"name": "orbnav", "version": "1.0.0", "optional": True}


class Recorder:
    """`path` is a name, with or without its SigMF suffix, or a folder in which to make one from the time."""

    def __init__(
        self,
        path: Path,
        info: StreamInfo,
        datatype: str,
        *,
        scale: float = 1.0,
        hardware: str = "",
        overwrite: bool = False,
        reserve_bytes: int = 0,
    ) -> None:
        if path.is_dir():
            path /= "orbnav_" + format_time(info.start_time_ns).replace("-", "").replace(":", "")
        stem = path.name.removesuffix(".sigmf-meta").removesuffix(".sigmf-data").removesuffix(".sigmf")
        self.meta, self.data = path.with_name(f"{stem}.sigmf-meta"), path.with_name(f"{stem}.sigmf-data")
        if not overwrite and (self.meta.exists() or self.data.exists()):
            raise InputError(f"{path} holds an earlier recording; choose another name, or add --overwrite")
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
        if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise InputError(f"cannot write to {path.parent}; record somewhere else")
        self.failure: str | None = None  # Why the recording stopped early.
        self.samples = 0
        self._info, self._dtype, self._scale = info, DTYPES[datatype], scale
        self._reserve_bytes = reserve_bytes
        self._description = _description(info, datatype, hardware)
        self._captures: list[dict[str, Any]] = []
        self._lost = 0
        self._broken, self._uncertain = True, False  # Whether the next samples begin a capture, and how.
        self._file: FileIO | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file:
            self._file.close()

    def tee(self, blocks: Iterable[Samples | Gap]) -> Iterator[Samples | Gap]:
        for block in blocks:
            self.write(block)
            yield block

    def write(self, block: Samples | Gap) -> None:
        """It never raises: after a failure, what was written stays, and `failure` says why."""
        if isinstance(block, Gap):
            self._lost += block.lost_samples or 0
            self._broken, self._uncertain = True, self._uncertain or block.lost_samples is None
        elif self.failure is None and len(block):
            try:
                self._append(block)
            except OSError as error:
                seconds = self.samples / self._info.sample_rate_hz
                self.failure = f"{self.data} stops after {seconds:.1f} s: {error.strerror or error}"
                if self._file:
                    with suppress(OSError):  # Other readers refuse a torn sample.
                        self._file.truncate(self.samples * 2 * self._dtype.itemsize)

    def _append(self, samples: Samples) -> None:
        if self._reserve_bytes and shutil.disk_usage(self.data.parent).free < self._reserve_bytes:
            raise OSError("the disk is nearly full, and the rest is kept for the logs")
        self._file = self._file or FileIO(self.data, "w")
        if self._broken:  # Before the samples, so that none is ever on disk under a wrong time.
            self._begin_capture()
        rest = self._encode(samples).data.cast("B")
        while rest:
            rest = rest[self._file.write(rest) :]
        self.samples += len(samples)

    def _begin_capture(self) -> None:
        if len(self._captures) == _MAX_CAPTURES:
            raise OSError(f"the radio has had {_MAX_CAPTURES:,} gaps")
        index, info = self.samples + self._lost, self._info
        self._captures.append(
            {
                "core:sample_start": self.samples,
                "core:global_index": index,
                "core:frequency": info.center_frequency_hz,
                "core:datetime": format_time(info.start_time_ns + to_ns(index / info.sample_rate_hz), 9),
                **({"orbnav:gap_estimated": True} if self._uncertain else {}),
            }
        )
        self._broken = self._uncertain = False
        document = {"global": self._description, "captures": self._captures, "annotations": []}
        draft = self.meta.with_name(f".{self.meta.name}.part")
        try:
            with draft.open("w") as file:
                json.dump(document, file, indent=2)
                if len(self._captures) == 1:  # Without it, a power cut would cost every sample.
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(self.meta)
        finally:
            draft.unlink(missing_ok=True)

    def _encode(self, samples: Samples) -> np.ndarray:
        values = samples.view(np.float32) * np.float32(self._scale)
        if self._dtype.kind != "f":
            span = np.iinfo(self._dtype)
            values = np.rint(values + (span.max / 2 if self._dtype.kind == "u" else 0)).clip(
                span.min, span.max
            )
        return values.astype(self._dtype, copy=False)


def _description(info: StreamInfo, datatype: str, hardware: str) -> dict[str, Any]:
    description: dict[str, Any] = {
        "core:version": "1.2.0",
        "core:datatype": datatype,
        "core:sample_rate": info.sample_rate_hz,
        "core:recorder": "orbnav",
        "core:hw": hardware,
        "core:extensions": [_EXTENSION],
    }
    if info.site_geodetic:
        lat_deg, lon_deg, height_m = info.site_geodetic
        description["core:geolocation"] = {"type": "Point", "coordinates": [lon_deg, lat_deg, height_m]}
    return description
