"""The header of a ring alert, which is addressed to nobody, and the layout of the burst around it.

The pages that follow the header hold subscribers' identifiers. Nothing in orbnav decodes them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from orbcore.arrays import Ints, Vector
from orbcore.iridium import bch
from orbcore.iridium.waveform import MAX_DATA_SYMBOLS, bits_of
from orbcore.messages.receiver import Observable
from orbcore.signals.iridium import POSITION_STEP_M, RING_ALERT_HZ, pseudorange_m, satellite_name

HEADER_WORDS = 3
HEADER_BITS = HEADER_WORDS * bch.WORD_BITS
HEADER_SYMBOLS = HEADER_BITS // 2
BEAMS = 48
INTERVAL_FRAMES = 48  # Each beam's ring alerts recur at this.
PAGE_BITS = 64
MAX_PAGES = 12
END_OF_PAGES = bits_of("1" * PAGE_BITS)
FILLER = bits_of("1001011110101101101100110011111001110100001101010010010001100110")
SHORT_FILLER_BITS = 8  # Some bursts stop after these.

# The satellites in service are 7,140 to 7,170 km from the Earth's centre, and its surface is 6,357 to 6,378.
_ORBIT_RADII_M = (7_100e3, 7_210e3)
_GROUND_RADII_M = (6_340e3, 6_400e3)
# In bits: id, beam, x, y, z, interval, slot, one that is always 0, and sub-band.
_WIDTHS = (7, 6, 12, 12, 12, 7, 1, 1, 5)
_COORDINATE_RANGE = 1 << 12

# BIT_ORDER[word, bit] is the place on the air of a word's bit, counted from its most significant. The words
# take turns to give a pair of bits, and that list is sent last pair first.
BIT_ORDER = np.arange(HEADER_BITS).reshape(-1, HEADER_WORDS, 2)[::-1, ::-1].swapaxes(0, 1)
BIT_ORDER = BIT_ORDER.reshape(HEADER_WORDS, bch.WORD_BITS)


@dataclass(frozen=True)
class Header:
    satellite_id: int  # On the air, 0 to 127. It has no relation to the satellite's name or number.
    beam: int  # 1 to 48.
    position_m: Vector  # ECEF, of the satellite or of the beam's centre. Sending rounds it to 4 km.
    interval_frames: int = INTERVAL_FRAMES
    slot: int = 0  # This and the sub-band tell a telephone where the broadcast channel is.
    reserved: int = 0
    sub_band: int = 0

    @property
    def in_orbit(self) -> bool:
        """Whether the position is the satellite's."""
        return _ORBIT_RADII_M[0] < math.hypot(*self.position_m) < _ORBIT_RADII_M[1]

    @property
    def plausible(self) -> bool:
        """The header has no CRC, and this stands in for one: 1 in 7,000 random headers passes."""
        on_ground = _GROUND_RADII_M[0] < math.hypot(*self.position_m) < _GROUND_RADII_M[1]
        in_range = 1 <= self.beam <= BEAMS and self.interval_frames == INTERVAL_FRAMES
        return in_range and (self.in_orbit or on_ground)

    @classmethod
    def from_words(cls, words: list[int]) -> Self:
        data, fields = 0, []
        for word in words:
            data = data << bch.DATA_BITS | bch.data_of(word)
        for width in reversed(_WIDTHS):
            data, field = divmod(data, 1 << width)
            fields.append(field)
        satellite_id, beam, x, y, z, *rest = reversed(fields)
        return cls(satellite_id, beam, (_coordinate_m(x), _coordinate_m(y), _coordinate_m(z)), *rest)

    def words(self) -> list[int]:
        steps = [round(each / POSITION_STEP_M) for each in self.position_m]
        if not all(-_COORDINATE_RANGE <= 2 * each < _COORDINATE_RANGE for each in steps):
            raise ValueError(f"a ring alert cannot hold the position {self.position_m}")
        fields = [self.satellite_id, self.beam, *(each % _COORDINATE_RANGE for each in steps)]
        fields += [self.interval_frames, self.slot, self.reserved, self.sub_band]
        data = 0
        for width, field in zip(_WIDTHS, fields, strict=True):
            if not 0 <= field < 1 << width:
                raise ValueError(f"{field} does not fit a ring alert's field of {width} bits")
            data = data << width | int(field)
        shifts = reversed(range(0, HEADER_WORDS * bch.DATA_BITS, bch.DATA_BITS))
        return [bch.encode((data >> shift) % (1 << bch.DATA_BITS)) for shift in shifts]

    def encode(self) -> Ints:
        """The header's bits, in the order in which they are sent."""
        bits = np.empty(HEADER_BITS, np.uint8)
        bits[BIT_ORDER.ravel()] = np.unpackbits(np.array(self.words(), ">u4").view(np.uint8))
        return bits

    def observable(
        self,
        *,
        time_ns: int,
        doppler_hz: float,
        doppler_sigma_hz: float,
        pseudorange_sigma_m: float,
        cn0_dbhz: float | None,
    ) -> Observable:
        """Of a burst with this header, whose reference instant arrived at `time_ns`."""
        return Observable(
            time_ns=time_ns,
            frequency_hz=RING_ALERT_HZ,
            satellite=satellite_name(self.satellite_id),
            doppler_hz=doppler_hz,
            doppler_sigma_hz=doppler_sigma_hz,
            pseudorange_m=pseudorange_m(time_ns),
            pseudorange_sigma_m=pseudorange_sigma_m,
            cn0_dbhz=cn0_dbhz,
            satellite_position_m=self.position_m if self.in_orbit else None,
            beam_center_m=None if self.in_orbit else self.position_m,
        )


class Decoded(NamedTuple):
    header: Header
    corrections: tuple[int, ...]  # The bits that were flipped in each word.


def decode_header(bits: Ints) -> Decoded | None:
    """By hard decisions, from the bits that follow the unique word. Only a plausible header is given.

    Four errors in a word can pass as two, so a word with two corrections may be the wrong one.
    """
    if len(bits) < HEADER_BITS:
        return None
    words, corrections = [], []
    for word in np.packbits(bits[BIT_ORDER.ravel()]).view(">u4").tolist():
        if (errors := bch.errors_of(bch.syndrome(word))) is None:
            return None
        words.append(word ^ errors)
        corrections.append(errors.bit_count())
    header = Header.from_words(words)
    return Decoded(header, tuple(corrections)) if header.plausible else None


def encode_burst(header: Header, rng: np.random.Generator, pages: int = 0, short: bool = False) -> Ints:
    """All the bits that follow the unique word. Random bits stand in for the pages."""
    if not 0 <= pages <= MAX_PAGES:
        raise ValueError(f"a ring alert holds 0 to {MAX_PAGES} pages")
    filler = FILLER[:SHORT_FILLER_BITS] if short else np.tile(FILLER, MAX_PAGES)
    parts = header.encode(), rng.integers(0, 2, pages * PAGE_BITS, np.uint8), END_OF_PAGES, filler
    return np.concatenate(parts)[: 2 * MAX_DATA_SYMBOLS]


def _coordinate_m(field: int) -> float:
    """From two's complement."""
    return POSITION_STEP_M * ((field + _COORDINATE_RANGE // 2) % _COORDINATE_RANGE - _COORDINATE_RANGE // 2)
