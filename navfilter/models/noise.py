"""The errors whose sizes differ from one day and place to the next, and so are learnt."""

import math
from dataclasses import replace
from typing import Any

from navfilter.kalman.estimator import Estimator
from navfilter.kalman.levels import Level, NoiseSource
from navfilter.settings import Settings
from navfilter.states.clock import ClockLevels
from navfilter.states.process import LearntProcess
from orbcore.clocks import Oscillator
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.messages.receiver import Observable
from orbcore.signals import ORBCOMM, SMALL_SATELLITE, SatellitePriors, signal_at

# Travelling disturbances are 0.1 to 1.5 TECU from peak to peak, and a low satellite's ray crosses one in 20
# to 100 s (Tsugawa et al. 2007; Oluwadare et al. 2022).
WAVES = NoiseSource("ionospheric waves", "TECU", typical=0.25, spread=4, least=0.002, most=5)
# They are smooth. A rougher process, fitted to what they do in seconds, would understate their minutes.
WAVES_ORDER, WAVES_TIME_S = 3, 14.0
# Against what the amplitude's S4 suggests, which is a radian of phase for each unit.
SCINTILLATION = NoiseSource("scintillation", "rad per S4", typical=1.5, spread=3, least=0.03, most=15)
# Scintillation's spectrum is a power law, whose slow end passes for a random walk, as a turning antenna does.
ROUGHNESS = NoiseSource("phase roughness", "m/√s", typical=0.05, spread=4, least=0.001, most=5)
# Between two antennas at 137 MHz, 1 to 5 cm of white noise and 6 to 54 cm of slow error have been measured.
MULTIPATH = NoiseSource("multipath", "m", typical=0.02, spread=4, least=0.0005, most=0.5)
CARRIER_WANDER = NoiseSource("wander between carriers", "m/√s", 0.002, spread=4, least=0.00005, most=0.3)
UNSHARED_PATH = NoiseSource("wander between antennas", "m", typical=0.04, spread=5, least=0.002, most=30)
_UNSHARED_TIME_S = 40.0
# The echoes that part two carriers part two antennas more, since those share none.
_UNSHARED_M_PER_WANDER = 40.0
# Rays from two sites pierce the shell half their distance apart, and a wave turns a radian in some 30 km.
_WAVE_BASELINE_M = 60e3
OBLIQUITY = 2.0  # Of a typical ray through the shell.

OSCILLATOR = NoiseSource("oscillator noise", "× nominal", typical=1, spread=1.7, least=0.5, most=30)
OVEN_NOISE = replace(OSCILLATOR, most=3000, otherwise=20)
# Real passes drift by 3.5 ppb/s. That is a warm-up, which the clock's prior holds; this is the draught.
CRYSTAL_WANDER = NoiseSource("thermal wander", "ppb/s", typical=0.6, spread=4, least=0.05, most=30)
OVEN_WANDER = NoiseSource(
    "thermal wander in an oven", "ppb/s", 0.0001, spread=4, least=0.00005, most=30, otherwise=1
)
# One of 0.2 ppb a degree, in air that moves a degree a minute.
CHEAP_OVEN_WANDER = replace(OVEN_WANDER, typical=0.003)
# A satellite passes from sunlight into shadow and back in a hundred minutes.
ORBITING_OVEN_WANDER = replace(OVEN_WANDER, typical=0.0007, otherwise=None)

DOPPLER = NoiseSource("Doppler noise", "× stated", typical=1, spread=1.7, least=0.3, most=30)
ARRIVAL_TIME = NoiseSource("arrival time noise", "× stated", typical=1, spread=1.7, least=0.3, most=200)

MAX_ROUGH_HZ = 1e9  # Above this, the ionosphere's waves are centimetres.
SATELLITES = "satellites"  # The subject of the levels that all of them share.
_MAX_SMALL_SATELLITE_HZ = 1e9
_S4_FLOOR = 0.03  # The phase can scintillate while the amplitude does not.
_S4_IF_UNKNOWN = 0.1
_S4_SATURATED = 0.8
_SCINTILLATION_TIME_S = 0.1  # In which a low satellite's ray crosses a Fresnel zone.


class NoiseModel:
    """Finds each level in the estimator. Under the papers' nominal model there are none."""

    def __init__(self, settings: Settings, estimator: Estimator) -> None:
        self._estimator = estimator
        self.learns = settings.noise == "learnt"
        self._static, self.imu_heard = settings.motion == "static", False

    def level(self, source: NoiseSource, subject: str = "") -> Level | None:
        return self._estimator.level(source, subject) if self.learns else None

    def clock(self, oscillator: Oscillator, subject: str, is_base: bool = False) -> ClockLevels | None:
        """An oven is taken to be a cheap one, but for where a vehicle has nothing else to go by.

        That is its own, and with no IMU its base's too: two satellites then follow it only by the clocks.
        """
        if not self.learns:
            return None
        doubted = self._static or (is_base and self.imu_heard)
        oven = OVEN_NOISE, CHEAP_OVEN_WANDER if doubted else OVEN_WANDER
        sources = oven if oscillator.ovened else (OSCILLATOR, CRYSTAL_WANDER)
        return ClockLevels(*(self._estimator.level(source, subject) for source in sources))

    def satellite_clock(self, oscillator: Oscillator, rough: bool) -> ClockLevels | None:
        """An oven's noise is too far below the path's to be learnt apart from it."""
        if not (self.learns and oscillator.ovened):
            return self.clock(oscillator, f"small {SATELLITES}")
        return ClockLevels(
            None,
            self._estimator.level(ORBITING_OVEN_WANDER, SATELLITES),
            self.level(ROUGHNESS) if rough else None,
        )

    def unshared_path(
        self, station: str, baseline_m: float, m_per_tecu: float, time_ns: int
    ) -> LearntProcess:
        """What one antenna sees of a satellite and the first radio's does not, in metres.

        Behind a vehicle with no IMU this passes for motion, so it is tied to the levels that do show.
        """
        level = self._estimator.level
        factors = {level(UNSHARED_PATH, station): 1.0, level(CARRIER_WANDER): _UNSHARED_M_PER_WANDER}
        if m_per_tecu:
            factors[level(WAVES)] = OBLIQUITY * m_per_tecu * min(baseline_m / _WAVE_BASELINE_M, math.sqrt(2))
        return LearntProcess(2, _UNSHARED_TIME_S, time_ns, factors, white=level(ROUGHNESS))


def priors_at(frequency_hz: float, settings: Settings, has_phase: bool = False) -> SatellitePriors:
    """Of a satellite that is heard at this frequency: its signal's, but for what the settings change."""
    signal, priors = signal_at(frequency_hz), ORBCOMM.priors
    if signal and signal.bursts and not has_phase:
        priors = signal.priors
    elif not signal and frequency_hz < _MAX_SMALL_SATELLITE_HZ and settings.noise == "learnt":
        priors = SMALL_SATELLITE
    given: dict[str, Any] = {
        "clock": settings.satellite_clock,
        "drift_sigma_mps": settings.satellite_drift_sigma_mps,
        "carrier_offset_sigma_mps": settings.carrier_offset_sigma_mps,
    }
    return replace(
        priors, **{key: each for key, each in given.items() if each != getattr(ORBCOMM.priors, key)}
    )


def scintillation_m(observable: Observable) -> float:
    """The phase's scintillation at a unit level: λ S4 / 2π.

    Diffraction in a thin screen turns phase into amplitude, so the two grow together until the fading
    saturates (Rino, "A power law phase screen model for ionospheric scintillation", 1979).
    """
    s4 = _S4_IF_UNKNOWN if observable.s4 is None else min(observable.s4, _S4_SATURATED)
    return math.hypot(s4, _S4_FLOOR) * SPEED_OF_LIGHT_MPS / observable.frequency_hz / math.tau


def scintillation_mps(observable: Observable) -> float:
    return scintillation_m(observable) / _SCINTILLATION_TIME_S
