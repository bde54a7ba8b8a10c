"""The `[bridge]` table of a configuration file. Each key is the flag of `orbnav bridge` with that name."""

from pathlib import Path

import msgspec

from orbcore.arrays import Vector
from orbcore.base_site import BASE_POSITION_SIGMA_M
from orbcore.errors import InputError

_FILE_KEYS = ("key", "serial_key", "allow")
_UNIT_SUFFIXES = ("_hz", "_m", "_s")  # Keys carry their unit, and flags do not.


class Peer(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Another bridge that listens."""

    address: str | int
    key: str | None = None  # The file of its public key.

    @classmethod
    def parse(cls, text: str) -> "Peer":
        """From ADDRESS or ADDRESS=KEY."""
        address, _, key = text.partition("=")
        return cls(address, key or None)


class _Shared(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    key: str | None = None  # The file of this machine's secret key.
    insecure: bool = False
    baud: int = 57_600
    serial_key: str | None = None  # The file of the key that both ends of a serial line share.


class Links(_Shared, frozen=True, kw_only=True):
    """The ways to the other end."""

    listen: str | int | None = None
    allow: tuple[str, ...] = ()  # The public keys that may connect: files, or folders of them.
    connect: tuple[Peer, ...] = ()
    serial: tuple[str, ...] = ()

    @property
    def empty(self) -> bool:
        return not (self.listen or self.connect or self.serial)


class BaseConfig(Links, frozen=True, kw_only=True):
    name: str = "base"
    position: tuple[float, float, float] | None = None  # Latitude, longitude, height above the ellipsoid.
    position_sigma_m: float = BASE_POSITION_SIGMA_M
    moving: bool = False  # Whether the position comes from GNSS fixes instead.
    rate_hz: float = 10.0
    serial_rate_hz: float = 1.0
    packet_version: int = 2  # The highest that every rover reads.


class RoverConfig(Links, frozen=True, kw_only=True):
    max_delay_s: float = 5.0


class RelayConfig(_Shared, frozen=True, kw_only=True):
    base_listen: str | int | None = None
    base_allow: tuple[str, ...] = ()
    base_connect: tuple[Peer, ...] = ()
    base_serial: tuple[str, ...] = ()
    rover_listen: str | int | None = None
    rover_allow: tuple[str, ...] = ()
    rover_connect: tuple[Peer, ...] = ()
    rover_serial: tuple[str, ...] = ()
    rate_hz: float = 10.0
    serial_rate_hz: float = 1.0
    max_delay_s: float = 5.0
    packet_version: int = 2

    def links(self, side: str) -> Links:
        """Those towards "base" or "rover"."""
        shared = _Shared.__struct_fields__
        names = {name: name if name in shared else f"{side}_{name}" for name in Links.__struct_fields__}
        return Links(**{name: getattr(self, own) for name, own in names.items()})


def further_base(config: BaseConfig, radio: str, position: Vector | None = None) -> BaseConfig:
    """A base's further radio has a clock of its own, and so is a base of its own to the rovers."""
    return msgspec.structs.replace(
        config, name=f"{config.name}-{radio}", position=position or config.position
    )


def further_arguments(radio: str, receiver: str, position: Vector | None = None) -> list[str]:
    """What follows `base_arguments` for each further radio."""
    place = ["--radio-position", f"{radio}={','.join(map(str, position))}"] if position else []
    return [f"{radio}={receiver}", *place]


def base_arguments(
    config: BaseConfig,
    receiver: str,
    *,
    gnss: str | None = None,
    publish: str | None = None,
    folder: Path = Path(),
) -> list[str]:
    """What follows `orbnav`. A moving base reads GnssFix at `gnss`. Key files are relative to `folder`."""
    if config.moving and not gnss:
        raise InputError("a moving base has no GNSS to follow; configure a sensor that gives fixes")
    fixes = ["--gnss", gnss] if config.moving and gnss else []
    return ["bridge", "base", *_flags(config, publish, folder), *fixes, receiver]


def rover_arguments(config: RoverConfig, publish: str, *, folder: Path = Path()) -> list[str]:
    """What follows `orbnav`. Every base's BaseEpoch, and BridgeStatus, will be at `publish`."""
    return ["bridge", "rover", *_flags(config, publish, folder)]


def _flags(config: Links, publish: str | None, folder: Path) -> list[str]:
    argv = ["--publish", publish] if publish else []
    for field in msgspec.structs.fields(config):
        name, value = field.name, getattr(config, field.name)
        if value == field.default or name == "moving":
            continue
        flag = "--" + (name.rpartition("_")[0] if name.endswith(_UNIT_SUFFIXES) else name).replace("_", "-")
        if value is True:
            argv.append(flag)
        elif name == "position":
            argv += [flag, ",".join(map(str, value))]
        else:
            for item in value if isinstance(value, tuple) else [value]:
                argv += [flag, _text(item, name in _FILE_KEYS, folder)]
    return argv


def _text(item: object, is_file: bool, folder: Path) -> str:
    if isinstance(item, Peer):
        return f"{item.address}={_text(item.key, True, folder)}" if item.key else str(item.address)
    return str(folder / Path(str(item)).expanduser() if is_file else item)
