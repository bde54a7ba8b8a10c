"""What a user can choose. Light to import, since the command line needs it."""

from dataclasses import dataclass
from enum import StrEnum

from orbcore.errors import InputError


class SampleFormat(StrEnum):
    CU8 = "cu8"
    CI8 = "ci8"
    CI16 = "ci16"
    CF32 = "cf32"


class StoredFormat(StrEnum):
    """What a raw file may hold. orbnav itself records only the first four."""

    CU8 = "cu8"
    CI8 = "ci8"
    CI16 = "ci16"
    CF32 = "cf32"
    CU16 = "cu16"
    CI32 = "ci32"
    CF64 = "cf64"


class Loop(StrEnum):
    SDPSK = "sdpsk"  # The BPSK discriminator on de-rotated symbols, in a third-order loop.
    QPSK = "qpsk"  # The QPSK discriminator in a second-order loop.


class Cn0Estimator(StrEnum):
    MOMENTS = "moments"
    SVR = "svr"


@dataclass(frozen=True)
class Settings:
    loop: Loop = Loop.SDPSK
    loop_bandwidth_hz: float = 18.0
    cn0_estimator: Cn0Estimator = Cn0Estimator.MOMENTS
    repair: bool = True  # Whether a packet's least certain symbols may be changed to pass its checksum.

    def __post_init__(self) -> None:
        if not 2 <= self.loop_bandwidth_hz <= 200:
            raise InputError(f"a loop bandwidth of {self.loop_bandwidth_hz:g} Hz cannot work; give 2 to 200")
