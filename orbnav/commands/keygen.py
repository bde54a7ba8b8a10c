"""`orbnav keygen`: keys for the bridge."""

from pathlib import Path
from typing import Annotated

import typer

from orbcore.errors import InputError


def keygen(
    name: Annotated[Path, typer.Argument(help="The files' path without a suffix, such as keys/roof.")],
    serial: Annotated[
        bool, typer.Option("--serial", help="Make the key that both ends of a serial line share.")
    ] = False,
) -> None:
    """Make a machine's pair of keys for the bridge, or the shared key of a serial line."""
    from bridge.keys import make_key_pair, make_serial_key

    if name.is_dir():
        raise InputError(f"{name} is a folder; add a name for the key, as in {name / 'roof'}")
    if serial:
        print(f"{make_serial_key(name)} is secret. Give it as --serial-key at both ends of the line.")
        return
    public, secret = make_key_pair(name)
    print(f"{secret} is secret. Keep it on this machine, and give it as --key.")
    print(f"{public} is public. The other end gives it as --allow, or as --connect ADDRESS={public.name}.")
