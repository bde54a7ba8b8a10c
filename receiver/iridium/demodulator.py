"""One burst, from the tone that gave it away to its header, arrival time and frequency.

The symbols after the header serve only to time the burst and to subtract it. They never become bits, and
never leave this object. A burst that is no ring alert is not read beyond a header's length.
"""

import math

import numpy as np

from orbcore.arrays import Samples
from orbcore.iridium.ring_alert import HEADER_SYMBOLS, Header
from orbcore.iridium.waveform import (
    MAX_DATA_SYMBOLS,
    SYMBOL_RATE_HZ,
    TONE_SYMBOLS,
    UNIQUE_WORD_TURNS,
    burst_symbols,
)
from orbcore.signals.iridium import RING_ALERT_HZ
from receiver.iridium.decoder import decode
from receiver.iridium.estimator import Fit, Step, newton_step, with_phase_wander
from receiver.iridium.matched_filter import REACH_SYMBOLS, MatchedFilter, add_mixed_up, mix_down

# Symbols are counted from the reference instant.
_WORD_END = len(UNIQUE_WORD_TURNS)
_HEADER_END = _WORD_END + HEADER_SYMBOLS
_BURST_END = _WORD_END + MAX_DATA_SYMBOLS
_RAMP_SYMBOLS = 4  # Of the tone, left out of the fit while a transmitter may be coming up.
_SLACK_SYMBOLS = 14  # How far outside the tone the middle of its block may lie.
SYMBOLS_BEFORE = TONE_SYMBOLS + _SLACK_SYMBOLS + REACH_SYMBOLS + 2  # What a burst needs, about that middle.
SYMBOLS_AFTER = TONE_SYMBOLS + _SLACK_SYMBOLS + _BURST_END + REACH_SYMBOLS + 2

_PREAMBLE = burst_symbols(np.zeros(0, np.uint8))
_TONE_FFT_SIZE, _MAX_TONE_ERROR_HZ = 512, 800.0
_MIN_ES_N0 = 0.8  # Of a preamble. Hardly a header decodes below 1.5.
_MIN_WORD_CORRELATION = 0.5  # Of the unique word, against the tone. Any other tone gives 0.
# The fit grows by stages, each short enough for the one before to predict its phase.
_STAGE_ENDS = (130, 260, _BURST_END)
# A stage that disagrees with the one before has met another burst or lost samples, and is not taken.
_MAX_STAGE_SIGMAS, _MAX_STAGE_NOISE_RATIO = 4.0, 1.7
# What a dongle's phase noise may add to a strong burst's noise, over A^2, and to its turn: 15 Hz.
_PHASE_NOISE, _TURN_WANDER_RAD = 0.01, 2 * math.pi * 15 / SYMBOL_RATE_HZ
_GAIN_SYMBOLS = 65  # Over which the carrier of a burst is followed when it is subtracted.


class Burst:
    """`samples` is a view of the band around the tone, whose middle is at `place` in it.

    `channel_hz` is where the ring alert's nominal frequency lies in the band.
    """

    def __init__(
        self,
        samples: Samples,
        place: int,
        tone_hz: float,
        matched_filter: MatchedFilter,
        channel_hz: float = 0.0,
        tone_symbols: int = TONE_SYMBOLS,
    ) -> None:
        self._samples, self._place, self._tone_hz, self._filter = samples, place, tone_hz, matched_filter
        self._channel_hz = channel_hz
        self._baseband = mix_down(samples, tone_hz / matched_filter.rate_hz)
        # Doppler and the crystal's error compress the symbols as they raise the carrier: 1.7 us in a burst.
        self._spacing = matched_filter.samples_per_symbol / (1 + (tone_hz - channel_hz) / RING_ALERT_HZ)
        self._first = _RAMP_SYMBOLS - tone_symbols
        self._known = _PREAMBLE[TONE_SYMBOLS + self._first :]
        self._replica: Samples | None = None
        self.fit = Fit(0.0, 0.0, 0.0, 0.0, 1.0)
        self.end_symbols = _HEADER_END
        self.header_symbols = np.zeros(0, np.complex64)  # As received, without the carrier.

    @property
    def arrival_s(self) -> float:
        """Of the reference instant, from the first of the samples."""
        return (self._place + self.fit.delay_symbols * self._spacing) / self._filter.rate_hz

    @property
    def offset_hz(self) -> float:
        """From the nominal frequency, at the fit's centroid."""
        return self._tone_hz - self._channel_hz + self.fit.turn_rad * SYMBOL_RATE_HZ / (2 * math.pi)

    def synchronise(self) -> bool:
        """Whether a unique word follows the tone. If so, fit the carrier through a header's length."""
        if not self._find_preamble():
            return False
        for end in (_WORD_END, _WORD_END, (_WORD_END + _HEADER_END) // 2, _HEADER_END, _HEADER_END):
            step = self._step(self.fit, end)
            self.fit = step.fit
        self.header_symbols = step.received[-HEADER_SYMBOLS:]
        return True

    def read_header(self) -> Header | None:
        if header := decode(self.header_symbols, self.fit.amplitude, self.fit.noise):
            self._known = burst_symbols(header.encode())[TONE_SYMBOLS + self._first :]
        return header

    def measure(self) -> None:
        """Extend the fit from the header over as much of the burst as agrees with it."""
        self.fit = self._step(self._step(self.fit, _HEADER_END).fit, _HEADER_END).fit
        self.end_symbols, length = _HEADER_END, self._length()
        for end in sorted({min(each, length) for each in _STAGE_ENDS} - {_HEADER_END}):
            fit = self._step(self._step(self.fit, end).fit, end).fit
            if not self._agrees(fit, end):
                break
            self.fit, self.end_symbols = fit, end
        self.fit = with_phase_wander(self._step(self.fit, self.end_symbols))

    def subtract(self) -> None:
        """Take the burst out of the samples, so that a weaker one under it can be heard."""
        _, received, expected = self._step(self.fit, max(self._length(), self.end_symbols))
        window = np.hanning(_GAIN_SYMBOLS)
        gains = np.convolve(received * expected.conj(), window, "same") / np.convolve(
            np.ones(len(received)), window, "same"
        )
        symbols = np.concatenate([np.full(_RAMP_SYMBOLS, gains[0]), gains * expected])
        counts = self._first - _RAMP_SYMBOLS + np.arange(len(symbols))
        symbols *= np.exp(1j * (self.fit.phase_rad + self.fit.turn_rad * counts))
        start = self._place_of(self.fit, int(counts[0]))
        self._replica = self._filter.waveform(symbols, start, self._spacing, len(self._samples))
        add_mixed_up(self._samples, self._replica, self._tone_hz / self._filter.rate_hz, -1 + 0j)

    def measure_again(self) -> None:
        """After `subtract`, now that the bursts over it have been subtracted too."""
        assert self._replica is not None
        add_mixed_up(self._samples, self._replica, self._tone_hz / self._filter.rate_hz, 1 + 0j)
        self._baseband = mix_down(self._samples, self._tone_hz / self._filter.rate_hz)
        self.measure()
        self.subtract()

    def _place_of(self, fit: Fit, symbol: int) -> float:
        return self._place + (fit.delay_symbols + symbol) * self._spacing

    def _step(self, fit: Fit, end: int) -> Step:
        start = self._place_of(fit, self._first)
        outputs = self._filter.outputs(self._baseband, start, self._spacing, end - self._first, orders=3)
        return newton_step(fit, outputs, self._first, self._known)

    def _find_preamble(self) -> bool:
        """The tone's frequency by periodogram, and then the delay by correlation, at two samples a symbol."""
        start = self._first - _SLACK_SYMBOLS
        count = 2 * (TONE_SYMBOLS + _SLACK_SYMBOLS + _WORD_END - start)
        y = self._filter.outputs(
            self._baseband, self._place + start * self._spacing, self._spacing / 2, count
        )[0]
        half_width = min(24, -self._first)
        tone = np.abs(np.fft.fft(y[2 * (-start - half_width) : 2 * (half_width - start) : 2], _TONE_FFT_SIZE))
        reach = int(_MAX_TONE_ERROR_HZ / SYMBOL_RATE_HZ * _TONE_FFT_SIZE)
        turn_rad = 2 * math.pi * (int(tone[np.arange(-reach, reach + 1)].argmax()) - reach) / _TONE_FFT_SIZE
        template = np.zeros(2 * len(self._known) - 1, complex)
        template[::2] = self._known * np.exp(1j * turn_rad * np.arange(self._first, _WORD_END))
        correlations = np.correlate(y, template) / len(self._known)
        lag = int(np.abs(correlations).argmax())
        gain = complex(correlations[lag])
        products = y[lag : lag + len(template) : 2] * template[::2].conj()
        noise = float(np.vdot(products - gain, products - gain).real) / len(products)
        word = (products[-_WORD_END:].sum() * gain.conjugate()).real / _WORD_END
        power = abs(gain) ** 2
        if not (power > _MIN_ES_N0 * noise > 0 and word > _MIN_WORD_CORRELATION * power):
            return False
        self.fit = Fit(lag / 2 - _SLACK_SYMBOLS, math.atan2(gain.imag, gain.real), turn_rad, abs(gain), noise)
        return True

    def _length(self) -> int:
        """Where the burst ends: the change point of |y|, between its means with a signal and without."""
        start = self._place_of(self.fit, _HEADER_END)
        sizes = np.abs(
            self._filter.outputs(self._baseband, start, self._spacing, _BURST_END - _HEADER_END)[0]
        )
        with_signal = math.sqrt(self.fit.amplitude**2 + self.fit.noise / 2)
        without = math.sqrt(math.pi * self.fit.noise) / 2
        evidence = np.cumsum(sizes - (with_signal + without) / 2)
        return _HEADER_END + (int(evidence.argmax()) + 1 if evidence.max() > 0 else 0)

    def _agrees(self, fit: Fit, end: int) -> bool:
        before, old, new = self.fit, self.end_symbols - self._first, end - self._first
        added_noise = (new * fit.noise - old * before.noise) / max(new - old, _GAIN_SYMBOLS)
        return (
            added_noise < _MAX_STAGE_NOISE_RATIO * before.noise + _PHASE_NOISE * before.amplitude**2
            and abs(fit.delay_symbols - before.delay_symbols) < _MAX_STAGE_SIGMAS * before.delay_sigma_symbols
            and abs(fit.turn_rad - before.turn_rad)
            < _MAX_STAGE_SIGMAS * before.turn_sigma_rad + _TURN_WANDER_RAD
        )
