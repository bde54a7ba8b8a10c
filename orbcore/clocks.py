"""The two-state clock model: white and random-walk frequency noise."""

from dataclasses import dataclass

import numpy as np

from orbcore.arrays import Floats
from orbcore.constants import SPEED_OF_LIGHT_MPS


@dataclass(frozen=True)
class Oscillator:
    """Power-law coefficients of the fractional frequency's spectrum, h0 + h_minus2 / f^2."""

    h0: float
    h_minus2: float

    @property
    def bias_psd_m2ps(self) -> float:
        return SPEED_OF_LIGHT_MPS**2 * self.h0 / 2

    @property
    def drift_psd_m2ps3(self) -> float:
        return SPEED_OF_LIGHT_MPS**2 * 2 * np.pi**2 * self.h_minus2

    @property
    def ovened(self) -> bool:
        """No crystal is this steady unless its temperature is held."""
        return self.h_minus2 < 2e-22

    @property
    def warm_up_ppbps(self) -> float:
        """The sigma of its drift rate when it is first met.

        Real VHF passes drift by 3.5 ppb/s. An oven leaves 0.1 ppb a degree, which air takes minutes to move.
        """
        return 0.0003 if self.ovened else 3.5

    def process_noise(self, step_s: float) -> Floats:
        """The covariance that (bias m, drift m/s) gains over a step."""
        bias, drift = self.bias_psd_m2ps, self.drift_psd_m2ps3
        return np.array(
            [
                [bias * step_s + drift * step_s**3 / 3, drift * step_s**2 / 2],
                [drift * step_s**2 / 2, drift * step_s],
            ]
        )


OSCILLATORS = {"tcxo": Oscillator(9.4e-20, 3.8e-21), "ocxo": Oscillator(2.6e-22, 4e-26)}
# Orbcomm does not publish its oscillators; this is the usual figure for an ordinary oven-controlled crystal.
SATELLITE_OSCILLATOR = Oscillator(8e-20, 4e-23)
