"""The configuration file of a live run. docs/running.md describes it.

Tables that stand for a command's options are made from those options, so that no key is declared twice.
"""

import dataclasses
import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_type_hints

import msgspec

from bridge.config import BaseConfig, RoverConfig, further_base
from bridge.station import Station
from orbcore.errors import InputError
from orbcore.files.toml import convert, read_toml
from orbnav.commands.receiver import ReceiverOptions
from orbnav.config_radios import MAX_RADIOS, FurtherRadio, RadioTable, check_radio_table
from orbnav.display.options import DisplayOptions
from orbnav.display.words import printable
from orbnav.live.vehicle_options import AutopilotKind, VehicleOptions
from orbnav.navfilter_options import NavfilterOptions
from receiver.radios.config import FLAGS, RadioConfig, check_distinct
from receiver.settings import Settings

AUTOPILOT_RATE_HZ = 5.0  # ArduPilot refuses less, and PX4 is better for it.
_FIRST = "radio1"  # What the navfilter's flags call the first radio.
_SENSOR_FILES = "altimeter", "gnss", "imu", "odometer", "airspeed"
_ONLY_FOR_FILES = (
    *_SENSOR_FILES,
    "imu_units",
    "imu_delay",
    "time_offset",
    "column",
    "smooth",
    "base_position_sigma",
)


class _Table(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Logs(_Table, frozen=True):
    folder: Path = Path("runs/live")
    budget_mb: Annotated[float, msgspec.Meta(ge=1, le=1e9)] = 4000.0
    record: bool = False


class Messages(_Table, frozen=True):
    """Addresses for users' own programs."""

    receiver: str | None = None
    navfilter: str | None = None
    sensors: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class Config:
    path: Path
    role: Literal["rover", "base"]
    radio: RadioConfig
    receiver: ReceiverOptions
    navfilter: NavfilterOptions | None  # A base has none.
    vehicle: VehicleOptions
    bridge: BaseConfig | RoverConfig
    logs: Logs
    messages: Messages
    display: DisplayOptions
    further_radios: tuple[FurtherRadio, ...] = ()

    @property
    def all_radios(self) -> dict[str, RadioConfig]:
        """By name. The first has none."""
        return {"": self.radio} | {each.name: each.radio for each in self.further_radios}


def _mirror(options: type, leave_out: Collection[str] = ()) -> Any:
    hints = get_type_hints(options)
    fields = [(each.name, hints[each.name], each.default) for each in dataclasses.fields(options)]
    kept = [field for field in fields if field[0] not in leave_out]
    return msgspec.defstruct(options.__name__, kept, bases=(_Table,), frozen=True)


def _names(options: type) -> set[str]:
    return {field.name for field in dataclasses.fields(options)}


def _file(role: str, **tables: Any) -> Any:
    tables |= {
        "receiver": _mirror(ReceiverOptions, leave_out=_names(ReceiverOptions) - _names(Settings)),
        "vehicle": _mirror(VehicleOptions),
        "logs": Logs,
        "messages": Messages,
        "display": _mirror(DisplayOptions),
    }
    fields: list[Any] = [("role", Literal["rover", "base"], role), ("version", Literal[1], 1)]
    fields += [("radio", RadioConfig | None, None), ("radios", dict[str, Any], {})]
    fields += [(name, table, table()) for name, table in tables.items()]
    return msgspec.defstruct(role, fields, bases=(_Table,), frozen=True, kw_only=True)


FILES = {
    "rover": _file(
        "rover", navfilter=_mirror(NavfilterOptions, (*_ONLY_FOR_FILES, "radio")), bridge=RoverConfig
    ),
    "base": _file("base", bridge=BaseConfig),
}


def load_config(path: Path) -> Config:
    """Paths in the file are relative to its folder. Raises InputError."""

    def locate(_kind: type, text: object) -> Path:
        if not isinstance(text, str | Path) or "\0" in str(text):
            raise TypeError("Expected a path in quotes")
        try:
            return path.absolute().parent / Path(text).expanduser()
        except RuntimeError:
            raise ValueError(f"{text} starts with an unknown user's home") from None

    document = read_toml(path)
    kind = FILES["base" if document.get("role") == "base" else "rover"]
    if document.get("role") == "base" and "navfilter" in document:
        raise InputError(f'{path}: a base runs no navfilter; delete [navfilter], or set role = "rover"')
    try:
        _refuse_sensor_files(document.get("navfilter"))
        file = convert(path, _as_typed(document, kind), kind, locate)
        tables = _radio_tables(path, file)
        config = Config(
            path=path,
            role=file.role,
            radio=file.radio or tables[_FIRST].radio,
            receiver=ReceiverOptions(**msgspec.structs.asdict(file.receiver)),
            navfilter=_navfilter(file, document, tables) if file.role == "rover" else None,
            vehicle=VehicleOptions(**msgspec.structs.asdict(file.vehicle)),
            bridge=file.bridge,
            logs=msgspec.structs.replace(file.logs, folder=locate(Path, file.logs.folder)),
            messages=file.messages,
            display=DisplayOptions(**msgspec.structs.asdict(file.display)),
            further_radios=tuple(
                FurtherRadio(name, table.radio, table.position, table.publish)
                for name, table in tables.items()
                if name != _FIRST
            ),
        )
        _check(config)
    except InputError as error:
        problem = str(error).removeprefix(f"{path}: ")
        raise InputError(f"{path}: {in_keys(problem)}") from None
    return config


def in_keys(message: str) -> str:
    """A message about flags, reworded for the keys that stand for them."""
    radio_keys = {flag: key for key, flag in FLAGS.items()}

    def reword(found: re.Match[str]) -> str:
        return radio_keys.get(found[0], found[1].replace("-", "_")) if found[1] else found[0]

    # Other programs' command lines stay as they are.
    return re.sub(r"`.*?`|run: .*|(?<!\S)--([a-z][a-z-]*)", reword, re.sub(r" \(--[a-z-]+\)", "", message))


def _as_typed(value: Any, kind: Any) -> Any:
    """Where a flag takes text, the file may have a number (a port) or a list (47.4, 8.5)."""
    if isinstance(value, dict) and isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        kinds = {field.name: field.type for field in msgspec.structs.fields(kind)}
        return {key: _as_typed(item, kinds.get(key)) for key, item in value.items()}
    if get_args(kind)[-1:] == (...,):  # One item may stand for a list of one.
        return [
            _as_typed(item, get_args(kind)[0]) for item in (value if isinstance(value, list) else [value])
        ]
    if kind in (str, str | None) and type(value) in (int, list):
        return ",".join(map(str, value if isinstance(value, list) else [value]))
    return value


def _refuse_sensor_files(table: object) -> None:
    if isinstance(table, dict) and (keys := [key for key in _SENSOR_FILES if key in table]):
        raise InputError(
            f"{keys[0]} is a file, which a live run cannot read; name the sensor in mavlink_sensors of"
            " [vehicle], or publish it at one of the sensors of [messages]"
        )


def _radio_tables(path: Path, file: Any) -> dict[str, RadioTable]:
    """Without [radio], the first of them is the first radio."""
    if not (file.radio or file.radios):
        raise InputError("Give `radio`, a table with a device")
    if len(file.radios) + bool(file.radio) > MAX_RADIOS:
        raise InputError(f"there are over {MAX_RADIOS} radios; leave some out")
    tables: dict[str, RadioTable] = {}
    for name, keys in file.radios.items():
        if not isinstance(keys, dict):
            raise InputError("[radios] holds a table for each radio; head each one [radios.NAME]")
        first = not (file.radio or tables)
        try:
            table = convert(path, _as_typed(keys, RadioTable), RadioTable)
            check_radio_table(name, table, file.role, first)
        except InputError as error:
            raise InputError(
                f"in [radios.{printable(name)}]: {str(error).removeprefix(f'{path}: ')}"
            ) from None
        tables[_FIRST if first else name] = table
    return tables


def _navfilter(file: Any, document: dict[str, Any], radios: dict[str, RadioTable]) -> NavfilterOptions:
    values = msgspec.structs.asdict(file.navfilter)
    values["radio"] = tuple(
        f"{name}:{key}={value}"
        for name, table in radios.items()
        for key, value in table.navfilter_keys.items()
    )
    if file.vehicle.autopilot and "solution_rate" not in document.get("navfilter", {}):
        values["solution_rate"] = AUTOPILOT_RATE_HZ
    return NavfilterOptions(**values)


def _check(config: Config) -> None:
    """What no single table can know. Each process checks the rest as it starts."""
    vehicle, bridge = config.vehicle, config.bridge
    check_distinct(config.all_radios)
    if config.navfilter:
        config.navfilter.settings()
        if (
            vehicle.autopilot == AutopilotKind.ARDUPILOT
            and config.navfilter.solution_rate < AUTOPILOT_RATE_HZ
        ):
            raise InputError(f"ArduPilot needs {AUTOPILOT_RATE_HZ:g} positions a second; raise solution_rate")
        if vehicle.has_outputs and config.navfilter.solution_rate < 0.5:
            raise InputError(
                "readers would lose the fix between solutions; give a solution_rate of 0.5 or more"
            )
    if isinstance(bridge, BaseConfig):
        if vehicle.has_outputs or config.messages.navfilter:
            raise InputError(
                "a base has no solutions to send; delete nmea_port, autopilot and messages.navfilter"
            )
        if bridge.empty:
            raise InputError("no rover can reach this base; give listen, connect or serial in [bridge]")
        if not (bridge.position or bridge.moving):
            raise InputError(
                "the base's antenna has no position; give position = [LAT, LON, HEIGHT] in [bridge]"
            )
        Station(bridge)  # It checks the name and the position.
        for each in config.further_radios:
            Station(further_base(bridge, each.name, each.position))
        if bridge.moving and not ("gnss" in vehicle.sensors or config.messages.sensors):
            raise InputError("a moving base has no GNSS to follow; give mavlink, nmea or gpsd in [vehicle]")
