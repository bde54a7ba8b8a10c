"""Where a static site saves its fix when the configuration names no `state`."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


def interim_site(folder: Path, say: Callable[[str], None]) -> Path:
    """It outlasts any process that is killed. After a clean stop or a reboot the antenna may have moved.

    So the name holds the boot's id, and a run that stops cleanly deletes the file.
    """
    boot = ""
    with suppress(OSError):
        boot = _BOOT_ID.read_text().strip()
    path = folder / f"site-of-boot-{boot}.json"
    for earlier in folder.glob("site-of-boot-*.json"):
        if earlier != path or not boot:
            earlier.unlink()
    if path.exists():
        say(f"resuming the site that a killed run saved in {path}")
    return path
