"""What the vehicle's own sensors measure, and what its wheels or wings allow."""

import numpy as np

from navfilter.journal import Journal
from navfilter.kalman.estimator import Estimator, Innovation, Measurement
from navfilter.models.altimeter import Altimeter
from navfilter.models.gnss import range_measurements
from navfilter.platforms.car import Car
from navfilter.platforms.odometer import Odometer
from navfilter.platforms.plane import Plane
from navfilter.platforms.updates import INTERVAL_NS, Reading, Updater
from navfilter.settings import Settings
from navfilter.states.inertial import Inertial
from navfilter.states.strapdown import DELAY
from navfilter.states.vehicle import Static, Vehicle
from orbcore.arrays import Floats
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.messages.navigation import Estimate, Residual
from orbcore.messages.sensors import (
    Airspeed,
    Altitude,
    GnssFix,
    GnssRanges,
    ImuSample,
    SensorMessage,
    WheelSpeed,
)
from orbcore.timescale import NS_PER_S

_GNSS_CLOCK_SIGMA_M = 1e4  # Taken afresh at each epoch, since receivers step their clocks.
_RANGES_TO_ISOLATE = 5  # Four give a fix, a fifth shows a fault, and only more show whose it is.
_LARGE_DELAY_S = 0.4  # The delay is made up by extrapolation.
_IMU_PATIENCE_S = 15.0
_GNSS_GAP_NS = 5 * NS_PER_S
_DOMINANT_VARIANCES = 10.0  # A fix that is this much better than the solution all but replaces it.


class Aiding:
    def __init__(self, settings: Settings, estimator: Estimator, journal: Journal) -> None:
        self._settings, self._estimator, self._journal = settings, estimator, journal
        self.gnss_used_ns = 0
        self.gnss_refused = False  # The latest of it.
        self.gnss_agreed_s = 0.0  # For how long fixes have borne out the one that the solution rests on.
        self.contested = False  # GNSS contradicts a solution that is no better founded than it is.
        self._updater = updater = Updater(settings, estimator, journal)
        self._altimeter, self._odometer = Altimeter(updater), Odometer(updater)
        self._car = Car(updater) if settings.platform == "car" else None
        self._plane = Plane(updater) if settings.platform == "plane" else None
        self._height_held_ns = self._constrained_ns = 0

    @property
    def model_failed_ns(self) -> int:
        """When the car's mounting or the wind last had to be found again."""
        return self._updater.model_failed_ns

    def take(self, message: SensorMessage, vehicle: Vehicle) -> None:
        if isinstance(message, ImuSample):
            vehicle.take_imu(message)
            if self._settings.platform and message.time_ns - self._constrained_ns >= INTERVAL_NS:
                self._constrain(vehicle, message.time_ns)
        elif isinstance(message, Altitude):
            self._altimeter.take(message, vehicle)
        elif isinstance(message, GnssFix | GnssRanges):
            self._take_gnss(message, vehicle)
        elif not isinstance(vehicle, Static):
            self._take_speed(message, vehicle)

    def hold_height(self, vehicle: Vehicle) -> None:
        """A known height is a prior for a static site, and an altimeter for a vehicle that stays level."""
        height_m = self._settings.height_m
        if (
            height_m is not None
            and not isinstance(vehicle, Static)
            and vehicle.time_ns - self._height_held_ns >= NS_PER_S
        ):
            self._height_held_ns = vehicle.time_ns
            self._altimeter.update(Reading(vehicle.time_ns, height_m, self._settings.height_sigma_m), vehicle)

    def estimates(self, vehicle: Vehicle) -> tuple[Estimate, ...]:
        """What has been learnt of the sensors, their mounting and the wind."""
        found = [
            each for part in (self._car, self._plane, self._odometer) if part for each in part.estimates()
        ]
        if isinstance(vehicle, Inertial):
            found.append(self._updater.estimate("IMU delay", vehicle, DELAY, "ms", 1e3))
        return tuple(found)

    def gnss_innovation(self, message: GnssFix | GnssRanges, vehicle: Vehicle) -> Innovation:
        vehicle.advance(self._estimator, message.time_ns)
        if isinstance(message, GnssRanges):
            clock_noise = np.full((len(message.ranges),) * 2, _GNSS_CLOCK_SIGMA_M**2)
            return self._estimator.innovation(range_measurements(message, vehicle), clock_noise)
        position_m = ecef_from_geodetic(message.lat_deg, message.lon_deg, message.height_m)
        extrapolation_m = vehicle.extrapolation_sigma_m if isinstance(vehicle, Inertial) else 0.0
        sigmas_m = np.hypot((message.sigma_m, message.vertical_sigma_m or message.sigma_m), extrapolation_m)
        return self._estimator.innovation(
            position_measurements(vehicle, message.time_ns, position_m, *sigmas_m)
        )

    def gnss_screened(self, message: GnssFix | GnssRanges, vehicle: Vehicle) -> tuple[Innovation, bool]:
        """A fix stands or falls as a whole. So do pseudoranges, unless only one of them is wrong."""
        innovation = self.gnss_innovation(message, vehicle)
        passed, kept, _ = innovation.screen(self._settings.gate_sigmas)
        spare = len(passed) > _RANGES_TO_ISOLATE and np.count_nonzero(~passed) == 1
        return (kept, True) if passed.all() or spare else (innovation, False)

    def rests_anew_on(self, message: GnssFix | GnssRanges, vehicle: Vehicle) -> bool:
        """Whether this comes after a gap, to a solution that is too uncertain to check it."""
        if message.time_ns - self.gnss_used_ns < _GNSS_GAP_NS:
            return False
        innovation = self.gnss_innovation(message, vehicle)
        covariance = innovation.covariance
        shared_m2 = covariance.mean() if isinstance(message, GnssRanges) else 0.0  # The receiver's clock.
        return bool((covariance - shared_m2).trace() > _DOMINANT_VARIANCES * innovation.noise_variance.sum())

    def _constrain(self, vehicle: Vehicle, time_ns: int) -> None:
        self._constrained_ns = time_ns
        if not isinstance(vehicle, Inertial):
            return
        vehicle.advance(self._estimator, time_ns)
        if not (window := vehicle.imu.take_window()) or vehicle.in_gap:
            return
        if self._car:
            self._car.constrain(vehicle, window, self._odometer.wheels_turn(time_ns))
        elif self._plane and not vehicle.anchored:
            self._plane.constrain(vehicle)

    def _take_speed(self, message: WheelSpeed | Airspeed, vehicle: Vehicle) -> None:
        if isinstance(message, WheelSpeed):
            if not self._plane:
                self._odometer.take(message, vehicle)
        elif self._plane:
            self._plane.take(message)
        elif not self._car:
            self._journal.notice("airspeed went unused; on a fixed-wing aircraft, add --platform plane")

    def _take_gnss(self, message: GnssFix | GnssRanges, vehicle: Vehicle) -> None:
        innovation, accepted = self.gnss_screened(message, vehicle)
        if accepted:
            since_s = min((message.time_ns - self.gnss_used_ns) / NS_PER_S, 1.0)
            self.gnss_agreed_s = 0.0 if self.rests_anew_on(message, vehicle) else self.gnss_agreed_s + since_s
            self.gnss_used_ns = message.time_ns
            self._estimator.update(innovation)
            self._review_imu(vehicle)
        self.gnss_refused = not accepted
        residuals_m, variance = innovation.value, innovation.covariance.trace()
        if isinstance(message, GnssRanges):
            residuals_m, variance = residuals_m - residuals_m.mean(), innovation.noise_variance.sum()
        self._journal.record(Residual.of_vehicle("gnss", np.linalg.norm(residuals_m), variance, accepted))

    def _review_imu(self, vehicle: Vehicle) -> None:
        if isinstance(vehicle, Inertial):
            if abs(vehicle.mean[DELAY]) > _LARGE_DELAY_S:
                self._journal.notice(
                    f"the IMU's times are over {_LARGE_DELAY_S} s off GNSS time, which costs accuracy;"
                    " give --imu-delay, or stamp both by one clock"
                )
        elif self._settings.platform and not self._constrained_ns and self.gnss_agreed_s > _IMU_PATIENCE_S:
            self._journal.notice(
                f"no IMU was heard at the start, and a {self._settings.platform}'s constraints need one"
            )


def position_measurements(
    vehicle: Vehicle,
    time_ns: int,
    position_ecef_m: Floats,
    horizontal_sigma_m: float,
    vertical_sigma_m: float,
) -> list[Measurement]:
    """A fix of the antenna, along east, north and up."""
    antenna, jacobian = vehicle.antenna(vehicle.seconds_to(time_ns))
    sigmas_m = horizontal_sigma_m, horizontal_sigma_m, vertical_sigma_m
    return [
        Measurement(axis @ (position_ecef_m - antenna[:3]), sigma_m**2, [(vehicle, axis @ jacobian[:3])])
        for axis, sigma_m in zip(enu_from_ecef(position_ecef_m), sigmas_m, strict=True)
    ]
