"""What an IMU shows of itself while the vehicle stands, before it is aligned."""

import numpy as np

from navfilter.settings import Settings
from navfilter.states.imu_errors import prior_variances
from navfilter.states.strapdown import ACCEL_BIAS, DELAY, GYRO_BIAS
from orbcore.arrays import Floats
from orbcore.constants import EARTH_RATE_RADPS
from orbcore.inertial import normal_gravity_ecef

_SECONDS = 3
_STEADY_RADPS, _STEADY_MPS2 = np.radians(0.3), 0.1  # How much the mean of a second may differ from the next.
_WITHIN_GRADE_SIGMAS = 3.0
# A data sheet's grade is for a calibrated part. The real drive's gyro starts six sigmas beyond it.
_UNCALIBRATED_GYRO_BIAS, _UNCALIBRATED_OTHERS = 6.0, 3.0


class RestCheck:
    """At rest the gyros should read the Earth's rate and the accelerometers gravity, to within the grade."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.gyro_radps: Floats | None = None  # The mean reading at rest, if it is beyond the grade.
        self._within_grade: bool | None = None  # None until the vehicle has stood.

    @property
    def gyro_unchecked(self) -> bool:
        return self._within_grade is None and self._settings.start_heading_deg is None

    def observe(self, times_s: Floats, readings: Floats, position_ecef_m: Floats) -> None:
        """Look at the last seconds of the readings (n, 6), in which GNSS showed little or no speed."""
        seconds = (times_s[-1] - times_s).astype(int)
        if times_s[-1] - times_s[0] < _SECONDS - 0.5:
            return
        means = np.array([readings[seconds == second].mean(axis=0) for second in range(_SECONDS)])
        spreads, mean = np.ptp(means, axis=0), means.mean(axis=0)
        if spreads[:3].max() > _STEADY_RADPS or spreads[3:].max() > _STEADY_MPS2:
            return
        grade, gravity_mps2 = self._settings.imu, np.linalg.norm(normal_gravity_ecef(position_ecef_m))
        noise_radps = grade.gyro_noise_radps_rthz / _SECONDS**0.5
        gyro_sigma_radps = np.linalg.norm([grade.gyro_bias_radps, noise_radps, EARTH_RATE_RADPS])
        force_sigma_mps2 = np.hypot(grade.accel_bias_mps2, grade.scale_sigma * gravity_mps2)
        biased = np.abs(mean[:3]).max() > _WITHIN_GRADE_SIGMAS * gyro_sigma_radps
        heavy = abs(np.linalg.norm(mean[3:]) - gravity_mps2) > _WITHIN_GRADE_SIGMAS * force_sigma_mps2
        self.gyro_radps, self._within_grade = mean[:3] if biased else None, not (biased or heavy)

    def prior_variances(self) -> Floats:
        """Of the IMU's errors: its grade's, or wider if it has failed this check or never had it."""
        variances = prior_variances(self._settings)
        if self._within_grade or self._settings.start_heading_deg is not None:
            return variances
        variances[ACCEL_BIAS - GYRO_BIAS : DELAY - GYRO_BIAS] *= _UNCALIBRATED_OTHERS**2
        if self.gyro_unchecked:
            variances[: ACCEL_BIAS - GYRO_BIAS] *= _UNCALIBRATED_GYRO_BIAS**2
        return variances
