"""What the vehicle's own sensors measure: altimeter and GNSS."""

import numpy as np

from navfilter.journal import Journal
from navfilter.kalman.estimator import Estimator, Innovation, Measurement
from navfilter.models.gnss import range_measurements
from navfilter.settings import Settings
from navfilter.states.process import RandomWalk
from navfilter.states.vehicle import Static, Vehicle
from orbcore.arrays import Floats
from orbcore.frames import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from orbcore.messages.navigation import Residual
from orbcore.messages.sensors import Altitude, GnssFix, GnssRanges, ImuSample, SensorMessage
from orbcore.timescale import NS_PER_S

_BAROMETER_OFFSET_SIGMA_M = 150.0  # The weather moves pressure altitude by this much,
_BAROMETER_PSD_M2PS = 0.02  # and by some 8 m in an hour.
_GNSS_CLOCK_SIGMA_M = 1e4  # Taken afresh at each epoch, since receivers step their clocks.


class Aiding:
    def __init__(self, settings: Settings, estimator: Estimator, journal: Journal) -> None:
        self._settings, self._estimator, self._journal = settings, estimator, journal
        self.gnss_used_ns = 0
        self.gnss_refused = False  # The latest of it.
        self._barometer_offset_m: RandomWalk | None = None
        self._height_held_ns = 0

    def take(self, message: SensorMessage, vehicle: Vehicle) -> None:
        if isinstance(message, ImuSample):
            vehicle.take_imu(message)
            return
        vehicle.advance(self._estimator, message.time_ns)
        if isinstance(message, Altitude):
            self._take_altitude(message, vehicle)
        elif isinstance(message, GnssFix | GnssRanges):
            self._take_gnss(message, vehicle)

    def hold_height(self, vehicle: Vehicle) -> None:
        """A known height is a prior for a static site, and an altimeter for a vehicle that stays level."""
        height_m = self._settings.height_m
        if (
            height_m is not None
            and not isinstance(vehicle, Static)
            and vehicle.time_ns - self._height_held_ns >= NS_PER_S
        ):
            self._height_held_ns = vehicle.time_ns
            altitude = Altitude(
                time_ns=vehicle.time_ns, height_m=height_m, sigma_m=self._settings.height_sigma_m
            )
            self._take_altitude(altitude, vehicle)

    def gnss_innovation(self, message: GnssFix | GnssRanges, vehicle: Vehicle) -> Innovation:
        vehicle.advance(self._estimator, message.time_ns)
        if isinstance(message, GnssRanges):
            clock_noise = np.full((len(message.ranges),) * 2, _GNSS_CLOCK_SIGMA_M**2)
            return self._estimator.innovation(range_measurements(message, vehicle), clock_noise)
        position_m = ecef_from_geodetic(message.lat_deg, message.lon_deg, message.height_m)
        sigmas_m = message.sigma_m, message.vertical_sigma_m or message.sigma_m
        return self._estimator.innovation(
            position_measurements(vehicle, message.time_ns, position_m, *sigmas_m)
        )

    def _take_altitude(self, altitude: Altitude, vehicle: Vehicle) -> None:
        antenna, jacobian = vehicle.antenna(vehicle.seconds_to(altitude.time_ns))
        residual_m = altitude.height_m - float(geodetic_from_ecef(antenna[:3])[2])
        measurement = Measurement(
            residual_m, altitude.sigma_m**2, [(vehicle, enu_from_ecef(antenna[:3])[2] @ jacobian[:3])]
        )
        if altitude.barometric:
            if self._barometer_offset_m is None:
                self._barometer_offset_m = RandomWalk(0.0, altitude.time_ns, _BAROMETER_PSD_M2PS)
                self._estimator.add(self._barometer_offset_m, _BAROMETER_OFFSET_SIGMA_M**2)
            self._barometer_offset_m.advance(self._estimator, altitude.time_ns)
            measurement.residual -= self._barometer_offset_m.mean[0]
            measurement.terms.append((self._barometer_offset_m, np.ones(1)))
        innovation = self._estimator.innovation([measurement])
        (accepted,) = self._estimator.update(innovation, self._settings.gate_sigmas)
        self._journal.record(
            Residual.of_vehicle("altitude", innovation.value[0], innovation.covariance[0, 0], accepted)
        )

    def _take_gnss(self, message: GnssFix | GnssRanges, vehicle: Vehicle) -> None:
        """A fix stands or falls as a whole. So do pseudoranges, unless only one of them is wrong."""
        innovation = self.gnss_innovation(message, vehicle)
        passed, kept, _ = innovation.screen(self._settings.gate_sigmas)
        spare = len(passed) > 5 and np.count_nonzero(~passed) == 1
        if accepted := bool(passed.all() or spare):
            self._estimator.update(kept)
            self.gnss_used_ns = message.time_ns
        self.gnss_refused = not accepted
        miss = innovation.value - (innovation.value.mean() if isinstance(message, GnssRanges) else 0)
        variance = (
            innovation.noise_variance.sum()
            if isinstance(message, GnssRanges)
            else np.trace(innovation.covariance)
        )
        self._journal.record(Residual.of_vehicle("gnss", np.linalg.norm(miss), variance, accepted))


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
