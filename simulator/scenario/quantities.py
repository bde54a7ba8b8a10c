"""The ranges that a scenario's numbers may take, and the base of its tables."""

from typing import Annotated

from msgspec import Meta, Struct

Positive = Annotated[float, Meta(gt=0)]
NonNegative = Annotated[float, Meta(ge=0)]
Count = Annotated[int, Meta(ge=1, le=1000)]
Rate = Annotated[float, Meta(gt=0, le=2000)]
Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=360)]
Height = Annotated[float, Meta(ge=-1000, le=100e3)]
OrbitHeight = Annotated[float, Meta(ge=200e3, le=40_000e3)]
Elevation = Annotated[float, Meta(ge=0, le=90)]
Decibels = Annotated[float, Meta(ge=0, le=120)]
Frequency = Annotated[float, Meta(ge=30e6, le=100e9)]
Name = Annotated[str, Meta(pattern=r"^[A-Za-z0-9][\w-]*$")]
SampleRate = Annotated[float, Meta(ge=9600, le=4e6)]
Span = tuple[float, float]  # From and until, in seconds.


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """Change a copy with msgspec.structs.replace."""
