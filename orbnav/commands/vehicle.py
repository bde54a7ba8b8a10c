"""`orbnav vehicle`: sensors to the navfilter, and its positions to an autopilot and NMEA readers."""

import sys
from typing import Annotated

from orbcore.errors import InputError
from orbnav.live.vehicle_options import (
    IN_PANEL,
    OUT_PANEL,
    VehicleOptions,
    vehicle_option,
)


def vehicle(
    options: VehicleOptions,
    publish: Annotated[
        str | None,
        vehicle_option(IN_PANEL, "Publish the sensors here, for `orbnav navfilter --sensors`.", "ADDRESS"),
    ] = None,
    solutions: Annotated[
        str | None, vehicle_option(OUT_PANEL, "Where the navfilter publishes.", "ADDRESS")
    ] = None,
) -> None:
    """Read a vehicle's sensors, and pass positions to its autopilot and to NMEA readers, until stopped."""
    from orbnav.interrupt import stop_on_interrupt
    from orbnav.live.vehicle import serve_vehicle

    if options.has_outputs and not solutions:
        raise InputError("there are no positions to pass on; add --solutions ADDRESS")
    if not options.has_outputs and not (options.sensors and publish):
        raise InputError("there is nothing to do; give a sensor and --publish, or --nmea-port or --autopilot")
    with stop_on_interrupt() as stop:
        serve_vehicle(options, publish, solutions, lambda line: print(line, file=sys.stderr), stop)
