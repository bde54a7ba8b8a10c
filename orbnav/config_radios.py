"""The radios of a configuration file: [radio], and any number of [radios.NAME]."""

from dataclasses import dataclass
from typing import Annotated

import msgspec

from navfilter.inputs.radios import FIRST_RADIO_NAMES, NAME
from orbcore.arrays import Vector
from orbcore.errors import InputError
from orbnav.navfilter_options import ClockKind
from receiver.radios.config import RadioConfig

MAX_RADIOS = 8


class RadioTable(RadioConfig, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A [radios.NAME] table. What it leaves out is as [navfilter] or [bridge] says."""

    clock: ClockKind | None = None
    time_sigma: Annotated[float, msgspec.Meta(ge=0, le=1e6)] | None = None
    lever_arm: Vector | None = None
    position: Vector | None = None  # At a base: of this radio's antenna.
    publish: str | None = None  # An address for users' own programs.

    @property
    def radio(self) -> RadioConfig:
        return RadioConfig(**{name: getattr(self, name) for name in RadioConfig.__struct_fields__})

    @property
    def navfilter_keys(self) -> dict[str, str]:
        """As the navfilter's --radio spells them."""
        keys = {
            "clock": self.clock,
            "time-sigma": self.time_sigma,
            "lever-arm": self.lever_arm and "/".join(map(str, self.lever_arm)),
        }
        return {key: str(value) for key, value in keys.items() if value is not None}


@dataclass(frozen=True)
class FurtherRadio:
    name: str
    radio: RadioConfig
    position: Vector | None = None
    publish: str | None = None


def check_radio_table(name: str, table: RadioTable, role: str, first: bool) -> None:
    if not NAME.fullmatch(name):
        raise InputError("name a radio with up to 32 letters, digits, '_', '.' and '-'")
    if name in FIRST_RADIO_NAMES and not first:
        raise InputError(f"{name} stands for the first radio; choose another name")
    if role == "base" and table.navfilter_keys:
        raise InputError("a base runs no navfilter; delete clock, time_sigma and lever_arm")
    if role == "rover" and table.position:
        raise InputError("only a base's antenna has a position; give lever_arm instead")
    if first and table.position:
        raise InputError("the first radio's position belongs in [bridge]")
    if first and table.publish:
        raise InputError("the first radio's address belongs in [messages], as receiver")
