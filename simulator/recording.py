"""Writes a capture as raw samples or as SigMF."""

import json
from pathlib import Path
from typing import Any, Literal

import numpy as np

from orbcore.arrays import Samples, Vector
from orbcore.timescale import format_time
from simulator.waveform import Capture

SampleFormat = Literal["cu8", "ci8", "ci16", "cf32"]

_INTEGERS = {"cu8": ("u1", 127.5, 127.5), "ci8": ("i1", 127.0, 0.0), "ci16": ("<i2", 32767.0, 0.0)}
_SIGMF_TYPES = {"cu8": "cu8", "ci8": "ci8", "ci16": "ci16_le", "cf32": "cf32_le"}


def encode(samples: Samples, sample_format: SampleFormat) -> bytes:
    """Interleaved I and Q, little-endian, rounded and clipped as a converter does."""
    values = np.ascontiguousarray(samples, "<c8").view("<f4")
    if sample_format == "cf32":
        return values.tobytes()
    dtype, full_scale, zero = _INTEGERS[sample_format]
    return np.rint(np.clip(values, -1, 1) * full_scale + zero).astype(dtype).tobytes()


def write_raw(path: Path, capture: Capture, sample_format: SampleFormat = "ci16") -> Path:
    with path.open("wb") as file:
        for block in capture.blocks():
            file.write(encode(block, sample_format))
    return path


def write_sigmf(
    path: Path, capture: Capture, sample_format: SampleFormat = "ci16", site_geodetic: Vector | None = None
) -> Path:
    """Write NAME.sigmf-data and NAME.sigmf-meta, given either or NAME, and return the path of the second."""
    name = path.name.removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
    description: dict[str, Any] = {
        "core:version": "1.2.0",
        "core:datatype": _SIGMF_TYPES[sample_format],
        "core:sample_rate": capture.sample_rate_hz,
        "core:description": "Simulated, not received off air",
        "core:recorder": "orbnav",
    }
    if site_geodetic:
        lat_deg, lon_deg, height_m = site_geodetic
        description["core:geolocation"] = {"type": "Point", "coordinates": [lon_deg, lat_deg, height_m]}
    segment = {
        "core:sample_start": 0,
        "core:frequency": capture.center_frequency_hz,
        "core:datetime": format_time(capture.start_time_ns, 9),
    }
    meta = path.with_name(f"{name}.sigmf-meta")
    meta.write_text(json.dumps({"global": description, "captures": [segment], "annotations": []}, indent=2))
    write_raw(path.with_name(f"{name}.sigmf-data"), capture, sample_format)  # Last: usable if cut short.
    return meta
