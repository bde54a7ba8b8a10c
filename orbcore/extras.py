"""Packages that are imported only when they are used."""

import shlex
import sys


def pip_command(*arguments: str) -> str:
    """What installs them for this very Python, which the `pip` on the PATH may not belong to."""
    return shlex.join([sys.executable, "-m", "pip", "install", *arguments])
