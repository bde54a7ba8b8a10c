"""Finds the autopilot, and judges its parameters by its firmware."""

from collections.abc import Iterator
from contextlib import closing

from navfilter.sensors.connections import Connection
from navfilter.sensors.mavlink import ARDUPILOT, PX4
from orbcore.errors import InputError
from orbnav.doctor.autopilot import ardupilot, px4
from orbnav.doctor.autopilot.parameters import HEARTBEAT_PATIENCE_S, ParameterReader
from orbnav.doctor.autopilot.review import TOPIC, Review
from orbnav.doctor.finding import Finding, Verdict
from orbnav.live.vehicle_options import AutopilotKind, VehicleOptions

_FIRMWARES = {
    ARDUPILOT: ("ArduPilot", ardupilot.PARAMETERS, ardupilot.check_ardupilot),
    PX4: ("PX4", px4.PARAMETERS, px4.check_px4),
}


def check_autopilot(options: VehicleOptions) -> Iterator[Finding]:
    try:
        yield from _examine(options)
    except InputError as error:
        yield Finding(TOPIC, Verdict.FAIL, str(error))


def _examine(options: VehicleOptions) -> Iterator[Finding]:
    health = [f"{options.mavlink} is silent"]
    with closing(Connection(options.mavlink or "", health.append)) as link:
        reader = ParameterReader(link)
        if (heartbeat := reader.heartbeat()) is None:
            raise InputError(
                f"no autopilot was heard in {HEARTBEAT_PATIENCE_S} s ({health[-1]}); check "
                "the cable, the baud rate, that its port speaks MAVLink, and that no run has the link"
            )
        if heartbeat.autopilot not in _FIRMWARES:
            yield Finding(TOPIC, Verdict.WARN, "the autopilot is neither ArduPilot nor PX4; check it by hand")
            return
        firmware, names, check = _FIRMWARES[heartbeat.autopilot]
        if options.autopilot and (options.autopilot == AutopilotKind.ARDUPILOT) != (firmware == "ArduPilot"):
            raise InputError(f'the autopilot runs {firmware}; give autopilot = "{firmware.lower()}"')
        values = reader.read(heartbeat, names)
    if not values:
        raise InputError(f"{firmware} is heard but does not answer; check the wire to its receive pin")
    yield Finding(TOPIC, Verdict.OK, f"{firmware} on {options.mavlink}: {len(values)} parameters were read")
    yield from check(Review(values, options))
