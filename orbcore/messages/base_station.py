"""What a bridge hands to a navfilter."""

from orbcore.arrays import Vector
from orbcore.messages.base import Message
from orbcore.messages.receiver import Epoch


class BaseEpoch(Message, frozen=True, kw_only=True, tag="base_epoch"):
    """One epoch of one base. Its times are on the base's own clock, which nobody has to trust."""

    base: str
    session: int  # Changes whenever the base's receiver starts, and with it its clock and its arcs.
    position_ecef_m: Vector
    position_sigma_m: float
    fix_time_ns: int | None = None  # UTC of that position. Only a base that moves gives it.
    epoch: Epoch
