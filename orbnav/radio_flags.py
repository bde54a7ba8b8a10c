"""`--radio NAME:KEY=VALUE,...`, which says where one of a vehicle's radios differs from the rest."""

import math
from collections.abc import Iterable
from typing import Any

from navfilter.inputs.radios import FIRST_RADIO_NAMES
from navfilter.settings import RadioSettings
from orbcore.clocks import OSCILLATORS
from orbcore.errors import InputError
from orbnav.flag_values import parse_numbers, within

_FORM = "NAME:clock=tcxo|ocxo,time-sigma=SECONDS,lever-arm=FORWARD/RIGHT/DOWN, or any of the three"
_MAX_LEVER_ARM_M = 1000.0


def radio_settings(flags: Iterable[str], first_radio: str = "") -> tuple[RadioSettings, ...]:
    radios: dict[str, dict[str, Any]] = {}
    for text in flags:
        name, colon, pairs = text.partition(":")
        if not colon:
            raise InputError(f"--radio is {text!r}; give {_FORM}")
        fields = radios.setdefault("" if name in (first_radio, *FIRST_RADIO_NAMES) else name, {})
        fields.update(_field(text, pair) for pair in pairs.split(","))
    return tuple(RadioSettings(name=name, **fields) for name, fields in radios.items())


def _field(flag: str, pair: str) -> tuple[str, Any]:
    key, _, value = (part.strip() for part in pair.partition("="))
    match key.replace("_", "-"):
        case "clock" if value in OSCILLATORS:
            return "clock", OSCILLATORS[value]
        case "time-sigma":
            name = "--radio's time-sigma"
            return "time_sigma_s", within(name, parse_numbers(name, value, "SECONDS")[0], 0, 1e6)
        case "lever-arm":
            name = "--radio's lever-arm"
            arm_m = parse_numbers(name, value, "FORWARD/RIGHT/DOWN", "/")
            within(f"the length of {name}", math.hypot(*arm_m), 0, _MAX_LEVER_ARM_M)
            return "lever_arm_m", tuple(arm_m)
    raise InputError(f"--radio is {flag!r}; give {_FORM}")
