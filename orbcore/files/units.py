"""Units as table headers spell them, in letters and digits alone, and what turns each into SI or degrees."""

import math
from collections.abc import Mapping

from orbcore.constants import STANDARD_GRAVITY_MPS2
from orbcore.timescale import NS_PER_S

Units = Mapping[str, float]


def _units(*spellings: tuple[str, float]) -> Units:
    return {name: factor for names, factor in spellings for name in names.split()}


LENGTH = _units(
    ("m meter meters metre metres", 1.0), ("km", 1e3), ("cm", 1e-2), ("mm", 1e-3), ("ft feet", 0.3048)
)
SPEED = _units(
    ("mps ms ms1 msec", 1.0),
    ("kmps kms", 1e3),
    ("cms", 1e-2),
    ("kmh kph kmph kmh1", 1 / 3.6),
    ("mph", 0.44704),
    ("kn kt kts knots", 1852 / 3600),
    ("fts fps", 0.3048),
)
ACCELERATION = _units(
    ("mps2 ms2 mss msec2", 1.0),
    ("g gs", STANDARD_GRAVITY_MPS2),
    ("mg", 1e-3 * STANDARD_GRAVITY_MPS2),
    ("fts2", 0.3048),
)
ANGLE_DEG = _units(("deg degree degrees", 1.0), ("rad radians", math.degrees(1)), ("dege7 e7", 1e-7))
ANGULAR_RATE = _units(
    ("radps rads rads1 radsec", 1.0),
    ("mrads", 1e-3),
    ("dps degps degs degs1 degsec", math.radians(1)),
    ("mdps", math.radians(1e-3)),
)
FREQUENCY = _units(("hz", 1.0), ("khz", 1e3), ("mhz", 1e6), ("ghz", 1e9))
TIME_NS = _units(
    ("s sec secs seconds", NS_PER_S),
    ("ms msec millis milliseconds", 1_000_000),
    ("us usec micros microseconds", 1000),
    ("ns nsec nanos nanoseconds", 1),
)
