"""Interleaved I and Q as bytes: how to read them, and how to tell that they are something else."""

import numpy as np

from orbcore.arrays import Floats, Ints, Samples, kernel

# The complex types of SigMF, by its names.
DTYPES = {"cu8": np.dtype("u1"), "ci8": np.dtype("i1")} | {
    f"c{kind}{8 * size}_{name}": np.dtype(f"{order}{kind}{size}")
    for kind, size in (("i", 2), ("u", 2), ("i", 4), ("u", 4), ("f", 4), ("f", 8))
    for name, order in (("le", "<"), ("be", ">"))
}
DTYPES["ci24_le"] = np.dtype("V3")  # Only in WAV files.
PROBE_BYTES = 1 << 14

_CONTAINERS = {
    b"RIFF": "WAV",
    b"RF64": "WAV",
    b"\x1f\x8b\x08": "gzip",
    b"PK\x03\x04": "zip",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\xfd7zXZ": "xz",
    b"7z\xbc\xaf": "7z",
    b"ZIQ_": "SatDump ZIQ",
    b"fLaC": "FLAC",
    b"MATLAB": "MATLAB",
}


def to_samples(data: bytes | memoryview, dtype: np.dtype) -> Samples:
    """Convert whole samples. The scale is left as it is, since nothing downstream depends on it."""
    if dtype == np.uint8:
        return _centred(np.frombuffer(data, dtype)).view(np.complex64)
    if dtype.kind == "V":
        padded = np.zeros((len(data) // 3, 4), np.uint8)
        padded[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
        return to_samples(padded.tobytes(), np.dtype("<i4"))
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.frombuffer(data, dtype).astype(np.float32)
    if dtype.kind == "u":
        values -= np.float32(np.iinfo(dtype).max / 2)
    return values.view(np.complex64)


@kernel
def _centred(values: Ints) -> Floats:
    """A dongle's bytes, in one pass."""
    centred = np.empty(len(values), np.float32)
    for i in range(len(values)):
        centred[i] = np.float32(values[i]) - np.float32(127.5)
    return centred


def container_of(start: bytes) -> str | None:
    return next((f"a {name} file" for magic, name in _CONTAINERS.items() if start.startswith(magic)), None)


def misfit(start: bytes, dtype: np.dtype) -> str | None:
    """What the first bytes look like, if they cannot be samples of this type."""
    if container := container_of(start):
        return container
    if _is_text(start):
        return "text"
    start = start[: len(start) // 16 * 16]
    if dtype.kind == "f":
        start = _without_fill(start, dtype)
    if np.count_nonzero(np.frombuffer(start, np.uint8)) < 512 or dtype.kind == "V":
        return None
    if dtype.kind == "f":
        return None if _ordinary_share(start, dtype) > 0.9 else "integers"
    if _ordinary_share(start, np.dtype("<f4")) > 0.999 and len(set(start)) > 16:
        return "cf32"
    return _integer_misfit(start, dtype)


def _without_fill(start: bytes, dtype: np.dtype) -> bytes:
    """Zero the NaN and infinity that programs write. Small integers read as NaN too, but as other ones."""
    bits = np.dtype(f"u{dtype.itemsize}")
    fill = np.array([np.nan, -np.nan, np.inf, -np.inf], dtype).view(bits)
    values = np.frombuffer(start, bits)
    return np.where(np.isin(values, fill), 0, values).astype(bits).tobytes()


def _is_text(start: bytes) -> bool:
    """Quiet cu8 stays near 127, so line ends, spaces or commas are asked for too."""
    start = start.removeprefix(b"\xef\xbb\xbf")
    printable = sum(32 <= byte < 127 or byte in b"\t\r\n" for byte in start)
    return printable > 0.97 * len(start) and any(mark in start for mark in b"\n ,")


def _ordinary_share(start: bytes, dtype: np.dtype) -> float:
    """Integers read as floats have exponents all over the range."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.frombuffer(start, dtype))
        sizes = sizes[sizes != 0]
        return float(np.mean((sizes > 1e-14) & (sizes < 1e10))) if len(sizes) else 1.0


def _integer_misfit(start: bytes, dtype: np.dtype) -> str | None:
    even, odd = np.abs(np.frombuffer(start, np.int8).astype(float)).reshape(-1, 2).mean(axis=0)
    alike = abs(even - odd) < 0.2 * max(even, odd)
    if dtype.itemsize == 1 and not alike and even > odd:
        return "ci16"
    if dtype.itemsize == 2 and alike and 1 < odd < 45:
        return "ci8"
    if dtype == np.dtype("<i4"):  # The lower half of a true value is all noise, or all zero.
        lower, upper = np.abs(np.frombuffer(start, "<i2").astype(float)).reshape(-1, 2).mean(axis=0)
        if abs(lower - upper) < 0.2 * max(lower, upper) and upper < 2**13:
            return "ci16"
    # The wrong sign convention puts the quiet middle of the range at its two ends, but unlike clipping
    # does not pile it on the last value.
    sizes = np.abs(to_samples(start, dtype).view(np.float32)) / 2 ** (8 * dtype.itemsize - 1)
    if sizes.mean() > 0.72 and np.mean(sizes > 0.99) < 0.7 * np.mean(sizes > 0.96):
        return "ci8 or ci16" if dtype.kind == "u" else "cu8"
    return None
