"""The Python interface. docs/python.md describes it, and `orbnav` offers its names."""

from importlib import import_module
from typing import Any

# Each name's home, which is imported on first use so that the command starts fast.
HOMES = {
    "receive": "orbnav.api.inputs",
    "read_observables": "orbnav.api.inputs",
    "navigate": "orbnav.api.navigation",
    "Navigation": "orbnav.api.navigation",
    "observables_array": "orbnav.api.arrays",
    "solutions_array": "orbnav.api.arrays",
    "receiver_for": "receiver.selection",
    "Pipeline": "navfilter.pipeline",
    "Settings": "navfilter.settings",
    "RadioSettings": "navfilter.settings",
    "CustomMeasurement": "navfilter.events",
    "Catalog": "orbcore.orbits.elements",
    "read_elements": "orbcore.orbits.elements",
    "StreamInfo": "orbcore.messages.receiver",
    "Epoch": "orbcore.messages.receiver",
    "Observable": "orbcore.messages.receiver",
    "Altitude": "orbcore.messages.sensors",
    "GnssFix": "orbcore.messages.sensors",
    "ImuSample": "orbcore.messages.sensors",
    "WheelSpeed": "orbcore.messages.sensors",
    "Airspeed": "orbcore.messages.sensors",
    "Solution": "orbcore.messages.navigation",
    "Outcome": "orbcore.messages.navigation",
    "ecef_from_geodetic": "orbcore.frames",
    "InputError": "orbcore.errors",
}


def find(name: str) -> Any:
    if name not in HOMES:
        raise AttributeError(f"module 'orbnav' has no attribute {name!r}")
    return getattr(import_module(HOMES[name]), name)
