"""Key files: ZeroMQ's CURVE certificates for TCP, and a shared secret for a serial line."""

import os
import re
import secrets
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import zmq
import zmq.auth

from orbcore.errors import InputError
from orbcore.files.text import read_text

PUBLIC_SUFFIX, SECRET_SUFFIX, SERIAL_SUFFIX = ".key", ".key_secret", ".serial_key"
_SERIAL_FIELD = "serial-key-v1"
_SERIAL_KEY_BYTES = 32
_Z85_KEY = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"
_MAX_FILE_BYTES = 1 << 16


def make_key_pair(stem: Path) -> tuple[Path, Path]:
    """Write the public and the secret file, and give their paths."""
    public, secret = Path(f"{stem}{PUBLIC_SUFFIX}"), Path(f"{stem}{SECRET_SUFFIX}")
    with tempfile.TemporaryDirectory() as private:  # pyzmq would leave the secret readable by all.
        public_text, secret_text = (
            Path(each).read_text() for each in zmq.auth.create_certificates(private, "new")
        )
    _write_new({secret: (secret_text, 0o600), public: (public_text, 0o644)})
    return public, secret


def make_serial_key(stem: Path) -> Path:
    path = Path(f"{stem}{SERIAL_SUFFIX}")
    text = "# The secret of an orbnav serial link. Copy it to both ends, and show it to nobody.\n"
    _write_new({path: (f'{text}{_SERIAL_FIELD} = "{secrets.token_hex(_SERIAL_KEY_BYTES)}"\n', 0o600)})
    return path


def read_public_key(file: str | Path) -> bytes:
    cure = f"give the other end's {PUBLIC_SUFFIX} file from `orbnav keygen`"
    return _field(Path(file), "public-key", _Z85_KEY, cure).encode()


def read_key_pair(file: str | Path) -> tuple[bytes, bytes]:
    """The public key and the secret one."""
    cure = f"give this machine's {SECRET_SUFFIX} file from `orbnav keygen`"
    public, secret = (
        _field(Path(file), name, _Z85_KEY, cure).encode() for name in ("public-key", "secret-key")
    )
    try:
        matched = zmq.curve_public(secret) == public
    except zmq.ZMQError:
        matched = False
    if not matched:
        raise InputError(f"{file} is damaged: its two keys do not match; {cure}")
    return public, secret


def read_allow_list(places: Iterable[str | Path]) -> frozenset[bytes]:
    files = []
    for place in map(Path, places):
        found = sorted(place.glob(f"[!.]*{PUBLIC_SUFFIX}")) if place.is_dir() else [place]
        if not found:
            raise InputError(f"{place} holds no {PUBLIC_SUFFIX} file; copy in those that may connect")
        files += found
    return frozenset(map(read_public_key, files))


def read_serial_key(file: str | Path) -> bytes:
    cure = f"give the {SERIAL_SUFFIX} file from `orbnav keygen --serial`"
    return bytes.fromhex(_field(Path(file), _SERIAL_FIELD, f"[0-9a-fA-F]{{{2 * _SERIAL_KEY_BYTES}}}", cure))


def _field(path: Path, name: str, value: str, cure: str) -> str:
    """Read here, since pyzmq's reader takes no file that an editor has saved as UTF-16."""
    if path.is_file() and path.stat().st_size > _MAX_FILE_BYTES:
        raise InputError(f"{path} is too large to be a key; {cure}")
    lines = (
        re.fullmatch(rf"""{name}\s*=\s*["']?({value})["']?""", line.strip())
        for line in read_text(path).splitlines()
    )
    if not (found := next(filter(None, lines), None)):
        raise InputError(f"{path} holds no {name}; {cure}")
    return found[1]


def _write_new(files: Mapping[Path, tuple[str, int]]) -> None:
    for path in files:
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and a key is never replaced; choose another name, or delete it")
    for path, (text, mode) in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(text)
