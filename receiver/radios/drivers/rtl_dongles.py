"""Which RTL-SDR an address means, and whether the library can tune it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from orbcore.errors import InputError

# The module's own buffers last 128 ms at 1.024 MS/s. These last 32 ms, and hold the same 2 s in all.
STREAM_ARGUMENTS = {"bufflen": "65536", "buffers": "60"}
_BLOG_V4 = "Blog V4"  # As its EEPROM names it, and as a library that knows it must.


def check_dongles(dongles: Sequence[Mapping[str, str]], serial: str | None) -> list[str]:
    """Notices about the one that will be opened, of those that SoapySDR lists. Raises InputError."""
    matches = [each for each in dongles if serial in (None, each.get("serial"))]
    serials = ", ".join(each.get("serial", "none") for each in dongles)
    if dongles and not matches:
        raise InputError(f"no dongle has the serial number {serial}; give one of {serials}")
    if serial and len(matches) > 1:
        raise InputError(
            f"{len(matches)} dongles have the serial number {serial}; plug in one alone, run "
            "`rtl_eeprom -s NUMBER`, and plug it in again"
        )
    if matches and matches[0].get("product", "").startswith(_BLOG_V4) and _library_predates_v4():
        raise InputError(
            "an RTL-SDR Blog V4 needs librtlsdr from August 2023 or later, and with this one it would tune "
            "elsewhere; install version 2.0, or RTL-SDR Blog's own"
        )
    if len(matches) > 1:
        return [f"it took the first of the dongles {serials}; add ,serial=NUMBER to choose"]
    return []


def _library_predates_v4() -> bool:
    """librtlsdr gives no version, so the loaded file is searched. False where it cannot be found."""
    with suppress(OSError):
        for line in Path("/proc/self/maps").read_text().splitlines():
            path = Path(line.split(maxsplit=5)[-1])
            if path.name.startswith("librtlsdr.so"):
                return _BLOG_V4.encode() not in path.read_bytes()
    return False
