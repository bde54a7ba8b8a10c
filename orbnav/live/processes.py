"""The command line of each process of a rover or a base."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from bridge.config import BaseConfig, base_arguments, further_arguments, rover_arguments
from orbcore.messages.navigation import Solution
from orbcore.messages.transport import complete_address
from orbnav.config import Config
from orbnav.navfilter_options import NavfilterOptions
from orbnav.options import to_argv
from receiver.radios.config import radio_argv

RECORDING_NAME = "recording"
_START_UP_S = 10.0  # Allowed for a navfilter to start.
_SPEED_CHANGE_MPS = 20.0


class Processes:
    """`addresses` has, for each process that the configuration calls for, where it publishes.

    `radios` has the name of the radio for each of them that is a receiver.
    """

    def __init__(self, config: Config, private_address: Callable[[str], str]) -> None:
        self._config = config
        vehicle, messages = config.vehicle, config.messages
        needed = {  # The receiver is last, so that the others are there to hear it.
            "navfilter": config.navfilter,
            "vehicle": vehicle.sensors or vehicle.has_outputs,
            "bridge": not config.bridge.empty,
            "receiver": True,
        }
        public = {"receiver": messages.receiver, "navfilter": messages.navfilter}
        self.addresses = {
            name: complete_address(public.get(name) or private_address(name))
            for name in needed
            if needed[name]
        }
        self.radios = {"receiver": ""}
        self._further: dict[str, str] = {}  # The address of each further radio.
        for number, each in enumerate(config.further_radios, 2):
            process = f"receiver of radio {each.name}"
            address = complete_address(each.publish or private_address(f"receiver-{number}"))
            self.radios[process], self.addresses[process], self._further[each.name] = (
                each.name,
                address,
                address,
            )
        self._sensors = [self.addresses["vehicle"]] if vehicle.sensors else []
        self._sensors += map(complete_address, messages.sensors)

    def receiver(self, folder: Path | None, radio: str = "") -> list[object]:
        config = self._config
        argv: list[object] = ["receiver", *radio_argv(config.all_radios[radio]), *to_argv(config.receiver)]
        argv += ["--publish", self._further[radio] if radio else self.addresses["receiver"], "--quiet"]
        if folder:
            argv += ["--out", folder, *(["--record", folder / RECORDING_NAME] * config.logs.record)]
        return argv

    def navfilter(self, folder: Path | None, options: NavfilterOptions) -> list[object]:
        argv: list[object] = ["navfilter", self.addresses["receiver"]]
        argv += [f"{name}={address}" for name, address in self._further.items()]
        argv += ["--live", *to_argv(options), "--publish", self.addresses["navfilter"], "--quiet"]
        argv += [part for address in self._sensors for part in ("--sensors", address)]
        argv += ["--bridge", self.addresses["bridge"]] if "bridge" in self.addresses else []
        return argv + (["--out", folder] if folder else [])

    def vehicle(self) -> list[object]:
        options = self._config.vehicle
        argv: list[object] = ["vehicle", *to_argv(options), "--publish", self.addresses["vehicle"]]
        # Even with no output, the pilot is told through MAVLink when GNSS has been set aside.
        listens = self._config.navfilter and (options.has_outputs or options.mavlink)
        return argv + (["--solutions", self.addresses["navfilter"]] if listens else [])

    def bridge(self) -> list[object]:
        bridge, publish = self._config.bridge, self.addresses["bridge"]
        folder = self._config.path.absolute().parent
        if not isinstance(bridge, BaseConfig):
            return [*rover_arguments(bridge, publish, folder=folder)]
        gnss = self._sensors[0] if self._sensors else None
        argv = base_arguments(bridge, self.addresses["receiver"], gnss=gnss, publish=publish, folder=folder)
        for each in self._config.further_radios:
            argv += further_arguments(each.name, self._further[each.name], each.position)
        return [*argv]


def resumed(options: NavfilterOptions, last: Solution, age_s: float) -> NavfilterOptions:
    """For a navfilter that takes over from one that died. A vehicle is no longer where it started."""
    if options.static:
        return options
    reach_m = (math.hypot(*last.velocity_enu_mps) + _SPEED_CHANGE_MPS) * (age_s + _START_UP_S)
    return replace(
        options,
        position=f"{last.lat_deg:.7f},{last.lon_deg:.7f},{last.height_m:.1f}",
        position_sigma=round(math.hypot(*last.sigma_enu_m) + reach_m),
        near=None,
        heading=None,
    )
