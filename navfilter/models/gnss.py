"""GNSS pseudoranges: as measurements, and as a fix of their own to start from."""

import numpy as np

from navfilter.kalman.estimator import Measurement
from navfilter.states.vehicle import Vehicle
from orbcore.arrays import Floats
from orbcore.constants import EARTH_RATE_RADPS, SPEED_OF_LIGHT_MPS
from orbcore.frames import enu_from_ecef, geodetic_from_ecef, turn_frame
from orbcore.messages.sensors import GnssFix, GnssRanges


def _residuals(message: GnssRanges, antenna_m: Floats) -> tuple[Floats, Floats]:
    """Pseudorange minus range, and the unit vectors to the satellites. The Earth turns during the flight."""
    satellites_m = np.array([each.position_m for each in message.ranges])
    flights_s = np.linalg.norm(satellites_m - antenna_m, axis=1) / SPEED_OF_LIGHT_MPS
    lines_m = turn_frame(satellites_m, EARTH_RATE_RADPS * flights_s) - antenna_m
    ranges_m = np.linalg.norm(lines_m, axis=1)
    return np.array([each.pseudorange_m for each in message.ranges]) - ranges_m, lines_m / ranges_m[:, None]


def range_measurements(message: GnssRanges, vehicle: Vehicle) -> list[Measurement]:
    """With the bulk of the GNSS receiver's clock bias taken out. The rest is noise that they all share."""
    antenna, jacobian = vehicle.antenna(vehicle.seconds_to(message.time_ns))
    residuals_m, directions = _residuals(message, antenna[:3])
    residuals_m -= np.median(residuals_m)
    return [
        Measurement(residual_m, each.sigma_m**2, [(vehicle, -direction @ jacobian[:3])])
        for each, residual_m, direction in zip(message.ranges, residuals_m, directions, strict=True)
    ]


def as_fix(message: GnssFix | GnssRanges) -> GnssFix | None:
    """The least-squares position, if there are pseudoranges enough."""
    if isinstance(message, GnssFix):
        return message
    weights = 1 / np.array([each.sigma_m for each in message.ranges])
    position_m = np.zeros(3)
    for _ in range(10):
        residuals_m, directions = _residuals(message, position_m)
        design = weights[:, None] * np.column_stack([-directions, np.ones(len(weights))])
        step, _, rank, _ = np.linalg.lstsq(design, weights * residuals_m, rcond=None)
        if rank < 4:
            return None
        position_m += step[:3]
        if np.linalg.norm(step[:3]) < 1e-3:
            axes = enu_from_ecef(position_m)
            east, north, up = np.diagonal(axes @ np.linalg.inv(design.T @ design)[:3, :3] @ axes.T) ** 0.5
            lat_deg, lon_deg, height_m = map(float, geodetic_from_ecef(position_m))
            return GnssFix(
                time_ns=message.time_ns,
                lat_deg=lat_deg,
                lon_deg=lon_deg,
                height_m=height_m,
                sigma_m=float(max(east, north)),
                vertical_sigma_m=float(up),
            )
    return None
