"""What a source says when it knows that samples are missing."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Gap:
    """Stands between two blocks. With the count, later times stay right; None means that it is unknown."""

    lost_samples: int | None

    def __post_init__(self) -> None:
        if self.lost_samples is not None and self.lost_samples < 0:
            raise ValueError("a gap cannot have a negative length")
