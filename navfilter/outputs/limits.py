"""What limits a fix, from the filter's own error budget, and what would improve it."""

from collections import defaultdict

import numpy as np

from navfilter.core.state import FilterState
from navfilter.models import noise
from navfilter.states.vehicle import Static
from orbcore.arrays import Floats

_MIN_SHARE = 0.2  # Of the horizontal variance.
_MAX_LIMITS = 2
_MIN_SIGMA_M = 5.0  # A better fix than this needs no advice.

_IONOSPHERE = "the ionosphere's roughness", "a base nearby cancels most of it, and Iridium barely feels it"
_ANTENNA = "multipath at the antenna", "raise the antenna clear of metal and walls"
_OSCILLATOR = "the oscillator", "an OCXO or a GPSDO would help, and so would warming up out of the draught"
_SIGNAL = "noise in the measurements", "a better antenna or a clearer sky would help, and so would more time"
_TIME = "the uncertain time", "set the clock well and lower --time-sigma, or hear a second satellite"
_ORBITS = "the satellites' orbits", "fresher elements would help, and so would a base or more satellites"
_HEIGHT = "the unknown height", "give it with --height or an altimeter"
_FEW = "how little of the sky has been heard", "record for longer, or add a radio for the other signal"
_MOTION = (
    "the vehicle's own motion",
    "a better IMU, --platform with a speed sensor, or more satellites would help",
)
_CURES_WITH_A_BASE = {
    _IONOSPHERE[0]: "a nearer base cancels more of it, and Iridium barely feels it",
    _ORBITS[0]: "fresher elements would help, and so would a nearer base or more satellites",
}
_CAUSE_OF = {
    source.kind: cause
    for cause, sources in (
        (_IONOSPHERE, (noise.WAVES, noise.SCINTILLATION, noise.ROUGHNESS)),
        (_ANTENNA, (noise.MULTIPATH, noise.CARRIER_WANDER, noise.UNSHARED_PATH)),
        (_OSCILLATOR, (noise.OSCILLATOR, noise.CRYSTAL_WANDER, noise.OVEN_WANDER)),
        (_SIGNAL, (noise.DOPPLER, noise.ARRIVAL_TIME)),
    )
    for source in sources
}


def limits_of(stan: FilterState) -> tuple[str, ...]:
    """Noise is charged its part of the covariance; an unknown, what knowing it exactly would save."""
    if stan.mirrors_ecef_m:
        away_km = max(np.linalg.norm(stan.mirrors_ecef_m, axis=1)) / 1e3
        return (f"the mirror solution, {away_km:.0f} km away; another pass or satellite would rule it out",)
    estimator, radios = stan.estimator, stan.radios.stations.values()
    east, north, up = estimator.matrix([[(stan.vehicle, axis)] for axis in stan.locale.enu])
    level, states = np.array([east, north]), np.eye(len(east))
    total = float(np.trace(level @ estimator.covariance @ level.T))
    if not total > _MIN_SIGMA_M**2:
        return ()
    shares: dict[tuple[str, str], float] = defaultdict(float)
    if estimator.budget:
        owed = np.einsum("ai,ijk,aj->k", level, estimator.budget.parts, level, optimize=True)
        for each in estimator.levels.members.values():
            shares[_CAUSE_OF[each.source.kind]] += owed[each.index] / total
    orbits = [each.orbit for each in stan.sky.satellites.values() if each.orbit and each.broadcast_ns is None]
    unknowns = {
        _TIME: states[[radio.time_offset_s.start for radio in radios]],
        _OSCILLATOR: states[[radio.clock.start + 2 for radio in radios if radio.clock.levels]],
        _ORBITS: states[[orbit.start + axis for orbit in orbits for axis in range(3)]],
        _HEIGHT: up[None] if up @ estimator.covariance @ up > _MIN_SIGMA_M**2 else states[:0],
    }
    for cause, functions in unknowns.items():
        shares[cause] = max(shares[cause], _saved(level, functions, estimator.covariance) / total)
    causes = [
        cause
        for cause in sorted(shares, key=shares.__getitem__, reverse=True)[:_MAX_LIMITS]
        if shares[cause] > _MIN_SHARE
    ]
    few = _FEW if len(radios) == 1 else (_FEW[0], "record for longer")
    otherwise = few if isinstance(stan.vehicle, Static) else _MOTION
    cures = _CURES_WITH_A_BASE if stan.bases.stations else {}
    return tuple(f"{what}; {cures.get(what, cure)}" for what, cure in causes or [otherwise])


def _saved(wanted: Floats, known: Floats, covariance: Floats) -> float:
    """The variance that some functions of the state would lose, if others were known."""
    if not len(known):
        return 0.0
    cross = known @ covariance @ wanted.T
    return float(np.trace(cross.T @ np.linalg.pinv(known @ covariance @ known.T, hermitian=True) @ cross))
