"""Height and true airspeed from static pressure, in the troposphere of the ICAO standard atmosphere."""

from orbcore.messages.sensors import Altitude

BAROMETER_INTERVAL_NS = 450_000_000  # Its errors are far from independent at a higher rate.
_BAROMETER_SIGMA_M = 1.0
_SEA_LEVEL_HPA = 1013.25
_SEA_LEVEL_OVER_LAPSE_M = 44_330.8  # T0 / L: 288.15 K over 6.5 K/km.
_EXPONENT = 0.190263  # R L / g.


def pressure_altitude(pressure_hpa: float, time_ns: int) -> Altitude | None:
    """h = (T0 / L) (1 - (p / p0)^(R L / g)). The filter finds the offset, which takes in the geoid."""
    if not 10 < pressure_hpa < 1200:
        return None
    height_m = _SEA_LEVEL_OVER_LAPSE_M * (1 - (pressure_hpa / _SEA_LEVEL_HPA) ** _EXPONENT)
    return Altitude(time_ns=time_ns, height_m=height_m, sigma_m=_BAROMETER_SIGMA_M, barometric=True)


def true_airspeed_mps(equivalent_mps: float, pressure_hpa: float) -> float:
    """TAS = EAS sqrt(rho0 / rho), with rho / rho0 = (p / p0)^(1 - R L / g)."""
    return float(equivalent_mps * (_SEA_LEVEL_HPA / pressure_hpa) ** ((1 - _EXPONENT) / 2))
