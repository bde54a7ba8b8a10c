"""The sites, signals and skies that several studies share."""

import numpy as np

from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.orbcomm.signal import KNOWN_DOWNLINKS_HZ
from planner.sky import CONSTELLATIONS, Shell
from simulator.scenario import Effects, Measurements, Pass

IRVINE_DEG = 33.64, -117.84

DOPPLER_PAPER = "Khalife and Kassas, Receiver design for Doppler positioning with LEO satellites"
TRANSMITTED_POSITIONS_PAPER = (
    "Ardito et al., Performance evaluation of navigation using LEO satellite signals with periodically "
    "transmitted satellite positions"
)
DIFFERENTIAL_PAPER = (
    "Saroufim, Hayek and Kassas, Simultaneous LEO satellite tracking and differential LEO-aided IMU "
    "navigation"
)
CARRIER_PHASE_PAPER = (
    "Khalife, Neinavaie and Kassas, Navigation with differential carrier phase measurements from "
    "megaconstellation LEO satellites"
)

# The papers' simulations have no atmosphere, and their carriers are in step with their clocks.
PAPERS_EFFECTS = Effects(troposphere=False, ionosphere=False, carrier_offsets=False)

BROADBAND_HZ = 11.325e9
BROADBAND_MEASUREMENTS = Measurements(
    rate_hz=1, phase=False, pseudorange_sigma_m=1.0, doppler_sigma_hz=0.1 * BROADBAND_HZ / SPEED_OF_LIGHT_MPS
)


def random_pass(
    name: str,
    shell: Shell,
    frequency_hz: float,
    lat_deg: float,
    closest_s: tuple[float, float],
    lowest_peak_deg: float,
    random: np.random.Generator,
) -> Pass:
    """Its ground track is equally likely at any distance, northbound or southbound, on either side."""
    angle = random.uniform(0, shell.central_angle_rad(lowest_peak_deg))
    elevation_deg = np.degrees(np.arctan2(np.cos(angle) - 1 / shell.relative_radius, np.sin(angle)))
    northbound_deg = np.degrees(
        np.arcsin(np.cos(np.radians(shell.inclination_deg)) / np.cos(np.radians(lat_deg)))
    )
    return Pass(
        name,
        random.uniform(*closest_s),
        float(elevation_deg),
        float(random.choice([northbound_deg, 180 - northbound_deg])),
        "left" if random.random() < 0.5 else "right",
        shell.height_m,
        (frequency_hz,),
    )


def orbcomm_pair(duration_s: float, seed: int) -> tuple[Pass, ...]:
    """Two satellites, with one carrier each, that stay up over Irvine for a run of a few minutes."""
    random, (shell,) = np.random.default_rng(seed), CONSTELLATIONS["orbcomm"]
    return tuple(
        random_pass(name, shell, KNOWN_DOWNLINKS_HZ[name][0], IRVINE_DEG[0], (0, duration_s), 20, random)
        for name in ("FM108", "FM116")
    )
