"""The filter's estimate, as the messages that users see."""

import msgspec
import numpy as np

from navfilter.core.integrity.trust import NEGATIVE_VARIANCE, objections
from navfilter.core.sky import MEAN_VERTICAL_TEC_TECU, Satellite
from navfilter.core.state import FilterState
from navfilter.core.stations.station import Station
from navfilter.events import radio_of
from navfilter.models.path import Reception, trace
from navfilter.states.clock import MPS_PER_PPB
from navfilter.states.vehicle import Static
from orbcore.arrays import as_vector
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.frames import enu_from_ecef, geodetic_from_ecef
from orbcore.messages.navigation import (
    Diagnostics,
    Estimate,
    Mode,
    NoiseLevel,
    RadioClock,
    SatelliteEstimate,
    Solution,
)
from orbcore.orbits import dynamics
from orbcore.timescale import NS_PER_S

_IN_USE_NS = 2_500_000_000
_SPARSE_IN_USE_NS = 10 * NS_PER_S
_UNKNOWN_SIGMA = 1e7
# An early fix lies in a curved valley, along which the linear model's sigma holds only up to about this size.
_LINEAR_SIGMA_M = 30e3
_MIRROR_SIGMAS = 2.5  # The ellipse is drawn out until a mirror that is not ruled out lies this far off.
_NO_CLOCK = RadioClock(
    radio="", time_offset_s=0.0, time_offset_sigma_s=0.0, clock_error_ppm=0.0, in_use=False
)
_BASE_IN_USE_NS = 6 * NS_PER_S  # Its data come late.


def solution_of(stan: FilterState, time_ns: int) -> Solution:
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
    variances = np.diagonal(covariance)
    sigmas = np.sqrt(np.where(variances >= 0, variances, _UNKNOWN_SIGMA**2))
    objected = tuple(objections(stan, time_ns)) if np.all(variances >= 0) else (NEGATIVE_VARIANCE,)
    clocks = [_clock_of(stan, radio, time_ns) for radio in stan.radios.stations.values()]
    clocks.sort(key=lambda clock: bool(clock.radio))
    first = clocks[0] if clocks else _NO_CLOCK

    satellites = [
        name
        for name, each in stan.sky.satellites.items()
        if time_ns - each.used_ns < (_SPARSE_IN_USE_NS if each.sparse else _IN_USE_NS)
    ]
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
        trusted=not objected,
        flags=stan.journal.flags(time_ns) + tuple(f"not trusted: {each}" for each in objected),
        gnss_set_aside=time_ns < stan.journal.gnss_aside_until_ns,
        time_offset_s=first.time_offset_s,
        time_offset_sigma_s=first.time_offset_sigma_s,
        clock_error_ppm=first.clock_error_ppm,
        clock_error_sigma_ppm=first.clock_error_sigma_ppm,
        set_aside=stan.sky.aside(time_ns),
        radios=tuple(clocks) if len(clocks) > 1 else (),
    )
    if estimator.tape:
        marked = estimator.matrix([[(vehicle, row)] for row in rows])
        estimator.tape.mark(marked, estimator.covariance, msgspec.msgpack.encode(solution))
    return widened(solution, stan)


def widened(solution: Solution, stan: FilterState) -> Solution:
    """With the uncertainty of a cold start that no linear filter sees: a curved valley, and a mirror."""
    curved = stan.vehicle.anchored and isinstance(stan.vehicle, Static)
    if not (curved or stan.mirrors_ecef_m):
        return solution
    east_m, north_m, up_m = solution.sigma_enu_m
    shared = solution.east_north_correlation * east_m * north_m
    covariance = np.array([[east_m**2, shared], [shared, north_m**2]])
    covariance *= 1 + curved * covariance.trace() / _LINEAR_SIGMA_M**2
    for step_ecef_m in stan.mirrors_ecef_m:
        reach_m = stan.locale.enu[:2] @ step_ecef_m / _MIRROR_SIGMAS
        covariance += np.outer(reach_m, reach_m)
    east_m, north_m = np.sqrt(np.diagonal(covariance)).tolist()
    correlation = float(covariance[0, 1] / (east_m * north_m or 1))
    return msgspec.structs.replace(
        solution, sigma_enu_m=(east_m, north_m, up_m), east_north_correlation=correlation
    )


def _mode(stan: FilterState, time_ns: int, has_satellites: bool, has_bases: bool) -> Mode:
    if time_ns - stan.aiding.gnss_used_ns < _IN_USE_NS:
        return "tracking"
    if has_satellites and has_bases:
        return "differential"
    if isinstance(stan.vehicle, Static):
        return "static"
    return "stan" if has_satellites else "coasting"


def _clock_of(stan: FilterState, radio: Station, time_ns: int) -> RadioClock:
    ahead_s = (radio.clock.time_ns - radio.utc_ns(radio.clock.time_ns)) / NS_PER_S
    variance = stan.estimator.covariance_of(radio.time_offset_s).item()
    return RadioClock(
        radio=radio_of(radio.name),
        time_offset_s=ahead_s + float(stan.estimator.error[radio.time_offset_s.start]),
        time_offset_sigma_s=max(variance, 0.0) ** 0.5,
        clock_error_ppm=1e6 * radio.clock.drift_mps / SPEED_OF_LIGHT_MPS,
        clock_error_sigma_ppm=1e6
        * max(stan.estimator.covariance_of(radio.clock)[1, 1].item(), 0.0) ** 0.5
        / SPEED_OF_LIGHT_MPS,
        in_use=time_ns - radio.used_ns < _SPARSE_IN_USE_NS,
    )


def estimates_of(stan: FilterState) -> tuple[Estimate, ...]:
    drift_rates = (
        Estimate(
            name=f"drift rate of {name}",
            value=float(radio.clock.mean[2]) / MPS_PER_PPB,
            sigma=max(stan.estimator.covariance_of(radio.clock)[2, 2].item(), 0.0) ** 0.5 / MPS_PER_PPB,
            unit="ppb/s",
        )
        for name, radio in stan.radios.stations.items()
        if radio.clock.levels
    )
    return *stan.aiding.estimates(stan.vehicle), *drift_rates


def levels_of(stan: FilterState) -> tuple[NoiseLevel, ...]:
    return tuple(
        NoiseLevel(
            kind=each.source.kind,
            subject=each.subject,
            value=each.sigma,
            unit=each.source.unit,
            typical=each.source.typical,
        )
        for each in stan.estimator.levels.members.values()
    )


def diagnostics_of(stan: FilterState, time_ns: int) -> Diagnostics:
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
        levels=levels_of(stan),
        estimates=estimates_of(stan),
    )


def _estimate(stan: FilterState, satellite: Satellite, reception: Reception) -> SatelliteEstimate:
    radios = stan.radios.stations
    radio = next((radios[name] for name, _ in satellite.carriers if name in radios), stan.rover)
    assert radio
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
    rate_mps = path.rate_mps.value + radio.clock.drift_mps + radio.tuner_mps.mean[0]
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
