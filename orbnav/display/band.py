"""What the radio hears: the spectrum, its waterfall and each carrier's symbols."""

from collections import deque
from collections.abc import Callable

import numpy as np

from orbcore.messages.base import Message
from orbcore.messages.receiver import Constellations, ReceiverStatus, Spectrum
from orbcore.orbcomm.signal import SYMBOL_RATE_HZ
from orbnav.display.pages.figures import series
from orbnav.display.pages.model import Image, Plot

_WATERFALL_ROWS = 120  # One a second.
_MAX_STEPS = 512
_MIN_SPAN_DB = 12.0
_BRIGHTEST_DB = 22.0  # Over the noise: a strong carrier. A spur may be far above.
_SYMBOL_RANGE = -1.8, 1.8


class Band:
    """One radio's."""

    def __init__(self) -> None:
        self._spectrum: Spectrum | None = None
        self._rows_db: deque[np.ndarray] = deque(maxlen=_WATERFALL_ROWS)  # The newest first.
        self._symbols = Constellations(time_ns=0)

    def take(self, message: Message) -> None:
        if isinstance(message, Constellations):
            self._symbols = message
        elif isinstance(message, Spectrum) and message.power_db:
            if self._spectrum and _edges_mhz(self._spectrum) != _edges_mhz(message):
                self._rows_db.clear()
            power_db = np.array(message.power_db)
            starts = np.linspace(0, len(power_db), min(len(power_db), _MAX_STEPS), endpoint=False).astype(int)
            row_db = np.maximum.reduceat(power_db, starts)
            if self._rows_db and len(self._rows_db[0]) != len(row_db):
                self._rows_db.clear()
            self._spectrum = message
            self._rows_db.appendleft(row_db)

    def spectrum_plots(self, receiver: ReceiverStatus | None, colour: Callable[[str], int]) -> list[Plot]:
        if not self._spectrum:
            return []
        rows_db, (low_mhz, high_mhz) = np.array(self._rows_db), _edges_mhz(self._spectrum)
        steps = rows_db.shape[1]
        step_mhz = (high_mhz - low_mhz) / steps
        middles_mhz = low_mhz + (np.arange(steps) + 0.5) * step_mhz
        lines = [series("", middles_mhz, rows_db[0], 1, x_decimals=5, colour="muted")]
        for each in receiver.channels if receiver else ():
            if each.satellite and each.state != "alias":
                at_mhz = [(each.frequency_hz + each.doppler_hz) / 1e6]
                near = np.abs(middles_mhz - at_mhz) <= max(SYMBOL_RATE_HZ / 2e6, step_mhz)
                peak_db = [rows_db[0, near].max(initial=rows_db[0].min())]
                name = each.satellite
                lines.append(series(name, at_mhz, peak_db, 1, 5, style="marker", colour=colour(name)))
        # Scaled from the noise floor and the last minutes' peak, so that they do not jump about.
        floor_db = float(np.percentile(rows_db[0], 30))
        span_db = max(float(rows_db.max()) - floor_db, _MIN_SPAN_DB)
        y_range = 5 * np.floor(floor_db / 5 - 0.6), 5 * np.ceil((floor_db + span_db) / 5 + 0.5)
        levels = 255 * np.clip((rows_db - floor_db + 2) / (min(span_db, _BRIGHTEST_DB) + 2), 0, 1)
        image = Image(steps, levels.astype(np.uint8).tobytes())
        x_range = low_mhz, high_mhz
        return [
            Plot(
                "Spectrum", "xy", lines, "MHz", "dB per Hz", x_range, (float(y_range[0]), float(y_range[1]))
            ),
            Plot("Waterfall", "xy", [], "MHz", "Seconds", x_range, (-len(rows_db), 0), image=image),
        ]

    def constellation_plot(self, colour: Callable[[str], int]) -> Plot:
        clouds = [
            series(
                each.satellite or "Unnamed",
                each.in_phase,
                each.quadrature,
                style="dots",
                colour=colour(each.satellite) if each.satellite else "muted",
            )
            for each in self._symbols.channels
        ]
        empty = "No symbols are being received." * bool(self._spectrum)
        return Plot("Constellation", "equal", clouds, "I", "Q", _SYMBOL_RANGE, _SYMBOL_RANGE, empty=empty)


def _edges_mhz(spectrum: Spectrum) -> tuple[float, float]:
    low_hz = spectrum.first_hz - spectrum.step_hz / 2
    return low_hz / 1e6, (low_hz + spectrum.step_hz * len(spectrum.power_db)) / 1e6
