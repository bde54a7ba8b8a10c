"""A station's other sensors. Each is a stream of messages, tagged with true time."""

from simulator.sensors.altimeter import altitudes
from simulator.sensors.gnss import gnss_fixes, gnss_ranges
from simulator.sensors.imu import imu_biases, imu_grade, imu_samples
from simulator.sensors.sampling import sample_times
from simulator.sensors.speed import airspeeds, speed_scale, wheel_speeds

__all__ = [
    "airspeeds",
    "altitudes",
    "gnss_fixes",
    "gnss_ranges",
    "imu_biases",
    "imu_grade",
    "imu_samples",
    "sample_times",
    "speed_scale",
    "wheel_speeds",
]
