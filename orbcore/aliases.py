"""Released names that have since moved, and the import hook that keeps them working.

A row is "module" or "module:name" as released, and where that is today. A package's row covers its modules.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

ALIASES = {
    "bridge.commentary": "bridge.status_log",
    "bridge.commentary:Commentary": "bridge.status_log:StatusLog",
    "bridge.screen": "bridge.freshness",
    "bridge.screen:Screen": "bridge.freshness:FreshnessCheck",
    "navfilter.core.aiding": "navfilter.core.updates.aiding",
    "navfilter.core.bases": "navfilter.core.stations.bases",
    "navfilter.core.gnss_guard": "navfilter.core.integrity.gnss_guard",
    "navfilter.core.monitor": "navfilter.core.integrity.monitor",
    "navfilter.core.station": "navfilter.core.stations.station",
    "navfilter.core.station:Link": "navfilter.core.stations.station:CarrierTrack",
    "navfilter.core.tracking": "navfilter.core.updates.measurement_update",
    "navfilter.core.tracking:Tracker": "navfilter.core.updates.measurement_update:MeasurementUpdate",
    "navfilter.differential.integers:MOST_STEPS": "navfilter.differential.integers:MAX_STEPS",
    "navfilter.inputs.rewinder": "navfilter.out_of_sequence",
    "navfilter.inputs.rewinder:Rewinder": "navfilter.out_of_sequence:OutOfSequenceBuffer",
    "navfilter.journal:Standing": "navfilter.journal:RejectionRate",
    "navfilter.kalman.tape": "navfilter.kalman.smoother_log",
    "navfilter.kalman.tape:Tape": "navfilter.kalman.smoother_log:SmootherLog",
    "navfilter.models.path:Locale": "navfilter.models.path:LocalFrame",
    "navfilter.models.sight": "navfilter.models.line_of_sight",
    "navfilter.models.sight:sight": "navfilter.models.line_of_sight:line_of_sight",
    "navfilter.models.sight:sights": "navfilter.models.line_of_sight:lines_of_sight",
    "navfilter.orbits.book": "navfilter.orbits.ephemeris_store",
    "navfilter.orbits.book:OrbitBook": "navfilter.orbits.ephemeris_store:EphemerisStore",
    "navfilter.orbits.broadcast:Screen": "navfilter.orbits.broadcast:EphemerisValidator",
    "navfilter.sensors.links": "navfilter.sensors.connections",
    "navfilter.sensors.links:Link": "navfilter.sensors.connections:Connection",
    "navfilter.sensors.nmea:FEWEST_SATELLITES": "navfilter.sensors.nmea:MIN_SATELLITES",
    "orbnav.commands.navfilter:ClockKind": "orbnav.navfilter_options:ClockKind",
    "orbnav.commands.navfilter:Dynamics": "orbnav.navfilter_options:Dynamics",
    "orbnav.commands.navfilter:ImuKind": "orbnav.navfilter_options:ImuKind",
    "orbnav.commands.navfilter:NavfilterOptions": "orbnav.navfilter_options:NavfilterOptions",
    "orbnav.commands.vehicle:AutopilotKind": "orbnav.live.vehicle_options:AutopilotKind",
    "orbnav.commands.vehicle:SENSORS": "orbnav.live.vehicle_options:SENSORS",
    "orbnav.display.server:MOST_CLIENTS": "orbnav.display.server:MAX_CLIENTS",
    "orbnav.doctor.host:check_load": "orbnav.doctor.load:check_load",
    "orbnav.doctor.host:clock_disciplined": "orbcore.host_clock:clock_disciplined",
    "orbnav.doctor.host:measure_load": "orbnav.doctor.load:measure_load",
    "orbnav.rehearsal": "orbnav.warm_up",
    "orbnav.rehearsal:rehearse_navfilter": "orbnav.warm_up:warm_up_navfilter",
    "orbnav.rehearsal:rehearse_receiver": "orbnav.warm_up:warm_up_receiver",
    "receiver.acquisition": "receiver.orbcomm.acquisition",
    "receiver.acquisition.screen": "receiver.orbcomm.acquisition.energy_detector",
    "receiver.acquisition.screen:Screen": "receiver.orbcomm.acquisition.energy_detector:EnergyDetector",
    "receiver.broadcast_time": "receiver.orbcomm.broadcast_time",
    "receiver.channel": "receiver.orbcomm.channel",
    "receiver.epochs": "receiver.orbcomm.epochs",
    "receiver.framing": "receiver.orbcomm.framing",
    "receiver.pipeline": "receiver.orbcomm.pipeline",
    "receiver.roster": "receiver.orbcomm.channel_manager",
    "receiver.roster:Roster": "receiver.orbcomm.channel_manager:ChannelManager",
    "receiver.tracking": "receiver.orbcomm.tracking",
    "receiver.tracking.lock:MOST_WINDOWS": "receiver.orbcomm.tracking.lock:MAX_WINDOWS",
    "receiver.tracking.state:MOST_BATCH_SYMBOLS": "receiver.orbcomm.tracking.state:MAX_BATCH_SYMBOLS",
    "simulator.scenario:Link": "simulator.scenario:LinkBudget",
}


def current_module(released: str) -> str:
    """Where a released module is today."""
    package, tail = released, ""
    while package:
        if package in ALIASES:
            return ALIASES[package] + tail
        package, _, last = package.rpartition(".")
        tail = f".{last}{tail}"
    return released


def _old_names_by_module() -> dict[str, dict[str, str]]:
    old_names: dict[str, dict[str, str]] = {}
    for released, current in ALIASES.items():
        module, _, name = released.partition(":")
        if name:
            old_names.setdefault(current_module(module), {})[name] = current
    return old_names


_OLD_NAMES = _old_names_by_module()


class _MovedModuleLoader:
    """Gives the module itself under its old name, so that both names share one set of classes."""

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(current_module(module.__name__))


class _OldNamesLoader(SourceFileLoader):
    """Loads a module as usual, and lets it answer to the names that it once had."""

    def exec_module(self, module: ModuleType) -> None:
        def find(name: str) -> object:
            if name not in _OLD_NAMES[module.__name__]:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            home, _, current = _OLD_NAMES[module.__name__][name].partition(":")
            return getattr(importlib.import_module(home), current)

        super().exec_module(module)
        vars(module)["__getattr__"] = find


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if current_module(name) != name:
            return ModuleSpec(name, _MovedModuleLoader())  # type: ignore[arg-type]
        if name in _OLD_NAMES and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _OldNamesLoader(name, spec.origin)
            return spec
        return None


def install() -> None:
    """Each package calls this as it is imported."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
