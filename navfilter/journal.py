"""What a filter has used, refused and noticed."""

from collections import Counter

from orbcore.messages.navigation import Residual
from orbcore.timescale import NS_PER_S

_MAX_NOTICES = 50


class Journal:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.notices: dict[str, None] = {}  # An ordered set.
        self.satellites: set[str] = set()
        self.stations: set[str] = set()
        self.gnss_aside_until_ns = 0
        self._flags: dict[str, int] = {}  # Each stands until a time.
        self._residuals: dict[tuple[object, ...], Residual] = {}

    def notice(self, text: str) -> None:
        self.notices[text] = None
        if len(self.notices) > _MAX_NOTICES:
            del self.notices[next(iter(self.notices))]

    def flag(self, text: str, until_ns: int) -> None:
        """A notice that solutions carry too, for a time."""
        self.notice(text)
        self._flags[text] = until_ns

    def flags(self, time_ns: int) -> tuple[str, ...]:
        self._flags = {text: until_ns for text, until_ns in self._flags.items() if until_ns > time_ns}
        return tuple(self._flags)

    def record(self, residual: Residual) -> None:
        self.counts[f"{residual.kind}_{'used' if residual.accepted else 'rejected'}"] += 1
        if residual.accepted and residual.frequency_hz and residual.satellite:
            self.satellites.add(residual.satellite)
            self.stations.add(residual.station)
        self._residuals[residual.kind, residual.station, residual.satellite, residual.frequency_hz] = residual

    def take_over(self, other: "Journal") -> None:
        """Carry on from the journal of a filter that is given up."""
        self.counts.update(other.counts)
        self._gather(other)

    def catch_up_with(self, twin: "Journal") -> None:
        """The same, from a filter whose past this one shares, so that nothing is counted twice."""
        self.counts |= twin.counts
        self._gather(twin)

    def _gather(self, other: "Journal") -> None:
        self.satellites |= other.satellites
        self.stations |= other.stations
        for text in other.notices:
            self.notice(text)

    def take_residuals(self) -> tuple[Residual, ...]:
        """The latest of each kind since the last call."""
        residuals, self._residuals = self._residuals, {}
        return tuple(residuals.values())


class RejectionRate:
    """How well one source of measurements has lately agreed with the filter."""

    _MEMORY_S = 10.0

    def __init__(self, tolerated_share: float) -> None:
        self._tolerated_share = tolerated_share
        self.agreed_s = 0.0
        self._refused_share = 0.0
        self._time_ns: int | None = None

    def record(self, time_ns: int, refused_share: float) -> None:
        elapsed_s = 0.0 if self._time_ns is None else min((time_ns - self._time_ns) / NS_PER_S, 1.0)
        self._time_ns = time_ns
        self._refused_share += (refused_share - self._refused_share) * max(elapsed_s, 0.0) / self._MEMORY_S
        self.agreed_s += elapsed_s * (1 - refused_share)

    def forgive(self) -> None:
        self._refused_share = 0.0

    @property
    def agreeing(self) -> bool:
        return self._refused_share < self._tolerated_share / 2

    @property
    def failing(self) -> bool:
        return self._refused_share > self._tolerated_share
