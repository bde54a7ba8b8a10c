"""The filter's estimate, as the messages that users see."""

from typing import TYPE_CHECKING

import msgspec
import numpy as np

from navfilter.core.sky import MEAN_VERTICAL_TEC_TECU, Satellite
from navfilter.models.path import Reception, trace
from navfilter.states.vehicle import Static
from orbcore.arrays import as_vector
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.frames import enu_from_ecef, geodetic_from_ecef
from orbcore.messages.navigation import Diagnostics, Mode, SatelliteEstimate, Solution
from orbcore.orbits import dynamics
from orbcore.timescale import NS_PER_S

if TYPE_CHECKING:
    from navfilter.core.stan import StanFilter

_IN_USE_NS = 2_500_000_000
_BASE_IN_USE_NS = 6 * NS_PER_S  # Its data come late.


def solution_of(stan: "StanFilter", time_ns: int) -> Solution:
    """If the filter keeps a tape, this also marks the solution on it for smoothing."""
    estimator, vehicle = stan.estimator, stan.vehicle
    antenna, jacobian = vehicle.antenna(vehicle.seconds_to(time_ns))
    antenna = antenna + jacobian @ estimator.error[vehicle.span]
    axes = enu_from_ecef(antenna[:3])
    attitude_rad, attitude_jacobian = vehicle.attitude(axes)
    if attitude_rad is not None and vehicle.anchored:
        attitude_rad = attitude_rad + attitude_jacobian @ estimator.error[vehicle.span]
    rows = np.vstack([axes @ jacobian[:3], axes @ jacobian[3:], attitude_jacobian])
    covariance = rows @ estimator.covariance_of(vehicle) @ rows.T
    sigmas = np.sqrt(np.abs(np.diagonal(covariance)))

    satellites = [name for name, each in stan.sky.satellites.items() if time_ns - each.used_ns < _IN_USE_NS]
    bases = [name for name, each in stan.bases.stations.items() if time_ns - each.used_ns < _BASE_IN_USE_NS]
    lat_deg, lon_deg, height_m = map(float, geodetic_from_ecef(antenna[:3]))
    solution = Solution(
        time_ns=time_ns,
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        height_m=height_m,
        sigma_enu_m=as_vector(sigmas[:3]),
        east_north_correlation=float(covariance[0, 1] / (sigmas[0] * sigmas[1] or 1)),
        velocity_enu_mps=as_vector(axes @ antenna[3:]),
        velocity_sigma_enu_mps=as_vector(sigmas[3:6]),
        attitude_deg=None if attitude_rad is None else as_vector(np.degrees(attitude_rad)),
        attitude_sigma_deg=None if attitude_rad is None else as_vector(np.degrees(sigmas[6:])),
        mode=_mode(stan, time_ns, bool(satellites), bool(bases)),
        satellites=tuple(sorted(satellites)),
        bases=tuple(sorted(bases)),
        trusted=not stan.monitor.doubted,
        flags=stan.journal.flags(time_ns),
        gnss_set_aside=time_ns < stan.journal.gnss_aside_until_ns,
        **_rover_clock(stan),
    )
    if estimator.tape:
        marked = estimator.matrix([[(vehicle, row)] for row in rows])
        estimator.tape.mark(marked, estimator.covariance, msgspec.msgpack.encode(solution))
    return solution


def _mode(stan: "StanFilter", time_ns: int, has_satellites: bool, has_bases: bool) -> Mode:
    if time_ns - stan.aiding.gnss_used_ns < _IN_USE_NS:
        return "tracking"
    if has_satellites and has_bases:
        return "differential"
    if isinstance(stan.vehicle, Static):
        return "static"
    return "stan" if has_satellites else "coasting"


def _rover_clock(stan: "StanFilter") -> dict:
    if (rover := stan.rover) is None:
        return {}
    ahead_s = (rover.clock.time_ns - rover.utc_ns(rover.clock.time_ns)) / NS_PER_S
    return {
        "time_offset_s": ahead_s + float(stan.estimator.error[rover.time_offset_s.start]),
        "time_offset_sigma_s": abs(stan.estimator.covariance_of(rover.time_offset_s).item()) ** 0.5,
        "clock_error_ppm": 1e6 * rover.clock.drift_mps / SPEED_OF_LIGHT_MPS,
    }


def diagnostics_of(stan: "StanFilter", time_ns: int) -> Diagnostics:
    satellites, tec_tecu, tec_sigma_tecu = [], None, None
    if stan.rover and stan.sky.satellites:
        reception = Reception(time_ns, [], stan.vehicle, stan.locale)
        satellites = [_estimate(stan, each, reception) for each in stan.sky.satellites.values()]
    if ionosphere := stan.sky.ionosphere:
        tec_tecu = MEAN_VERTICAL_TEC_TECU + float(ionosphere.mean[0])
        tec_sigma_tecu = float(stan.estimator.covariance_of(ionosphere)[0, 0] ** 0.5)
    return Diagnostics(
        time_ns=time_ns,
        satellites=tuple(satellites),
        residuals=stan.journal.take_residuals(),
        vertical_tec_tecu=tec_tecu,
        vertical_tec_sigma_tecu=tec_sigma_tecu,
    )


def _estimate(stan: "StanFilter", satellite: Satellite, reception: Reception) -> SatelliteEstimate:
    assert stan.rover
    state = satellite.state_at(reception.time_ns)
    sigma_rac_m, correction_rac_m = np.zeros(3), None
    if satellite.orbit:
        rac = dynamics.rac_from_ecef(state)
        sigma_rac_m = (
            np.abs(np.diagonal(rac @ stan.estimator.covariance_of(satellite.orbit)[:3, :3] @ rac.T)) ** 0.5
        )
        if published := stan.sky.book.from_elements(satellite.name, reception.time_ns):
            correction_rac_m = as_vector(rac @ (state - published.state)[:3])
    path = trace(reception, satellite, stan.sky.ionosphere, stan.settings)
    east, north, up = stan.locale.enu @ path.direction_ecef
    rate_mps = path.rate_mps.value + stan.rover.clock.drift_mps + stan.rover.tuner_mps.mean[0]
    return SatelliteEstimate(
        satellite=satellite.name,
        source=satellite.source,
        position_m=as_vector(state[:3]),
        velocity_mps=as_vector(state[3:]),
        sigma_rac_m=as_vector(sigma_rac_m),
        correction_rac_m=correction_rac_m,
        clock_drift_mps=satellite.clock.drift_mps,
        azimuth_deg=float(np.degrees(np.arctan2(east, north)) % 360),
        elevation_deg=float(np.degrees(np.arctan2(up, np.hypot(east, north)))),
        predicted_doppler_ppm=float(-1e6 * rate_mps / SPEED_OF_LIGHT_MPS),
    )
