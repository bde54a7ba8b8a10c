"""SDRangel's .sdriq: a header of 32 bytes, as in its sdrbase/dsp/filerecord.cpp, and then signed integers."""

import struct
import zlib
from pathlib import Path

from orbcore.timescale import NS_PER_S
from receiver.sources.layout import Layout, Start

# Rate, centre frequency, start time, bits in a value, a filler, and a CRC-32 of all those.
HEADER = struct.Struct("<IQQIII")
_DATATYPES = {16: "ci16", 24: "ci32"}
_LATEST_IN_SECONDS = 10**11  # The time was in seconds in early versions, and is in milliseconds now.


def read_sdriq(path: Path, start: bytes) -> Layout | None:
    """None if neither the checksum nor the name says that it is one."""
    rate_hz, center_hz, stamp, bits, _, crc = HEADER.unpack(start[: HEADER.size].ljust(HEADER.size))
    if crc != zlib.crc32(start[: HEADER.size - 4]) or bits not in _DATATYPES:
        damaged = Layout(path, first_byte=HEADER.size, notes=("has a damaged header, which is passed over",))
        return damaged if path.suffix.lower() == ".sdriq" else None
    time_ns = stamp * (NS_PER_S if stamp < _LATEST_IN_SECONDS else NS_PER_S // 1000)
    return Layout(
        path,
        _DATATYPES[bits],
        float(rate_hz) or None,
        float(center_hz) or None,
        Start(time_ns) if stamp else None,
        first_byte=HEADER.size,
        certain_datatype=_DATATYPES[bits],
    )
