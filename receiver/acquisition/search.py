"""The blind search: screen the band by power, then look for the modulation's lines where there is some."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from orbcore.arrays import Floats, Samples
from orbcore.errors import InputError
from orbcore.orbcomm.signal import CHANNELS, MAX_OFFSET_HZ, SYMBOL_RATE_HZ, channel_frequency_hz
from receiver.acquisition.lines import Estimate, Modulation, detect, refine
from receiver.channelizer import HALF_BANDWIDTH_HZ, HOP_SAMPLES, MARGIN_SAMPLES, Channelizer, Chunk

SEARCH_CHUNKS = 4

_CELL_BINS = 48  # 1.8 kHz.
_CELLS_PER_BATCH = 16
_FLOOR_REACH_CELLS = 12
_LEAST_EXCESS = 1.15  # A cell's power over the floor: a carrier of 29 dB-Hz.
_SWEEP_SEARCHES = 16  # Every cell is searched this often, and at the start, whatever its power.
_SPUR_RATIO = 3.0
_NEAREST_NEIGHBOUR_HZ = 4000.0


class Detection(NamedTuple):
    bin: int
    modulation: Modulation
    estimate: Estimate  # Relative to the bin.


class Search:
    def __init__(
        self, channelizer: Channelizer, center_frequency_hz: float, modulations: Sequence[Modulation]
    ) -> None:
        self._channelizer = channelizer
        self._modulations = modulations
        self._searches = 0
        bin_hz = channelizer.bin_hz
        lowest_hz, highest_hz = channel_frequency_hz(CHANNELS[0]), channel_frequency_hz(CHANNELS[-1])
        edge_hz = bin_hz * channelizer.fft_size / 2
        low_hz = max(-edge_hz, lowest_hz - MAX_OFFSET_HZ - center_frequency_hz)
        high_hz = min(edge_hz, highest_hz + MAX_OFFSET_HZ - center_frequency_hz)
        if not low_hz < high_hz:
            raise InputError(
                f"the samples cover {(center_frequency_hz - edge_hz) / 1e6:.4f} to "
                f"{(center_frequency_hz + edge_hz) / 1e6:.4f} MHz, and Orbcomm sends from "
                f"{lowest_hz / 1e6} to {highest_hz / 1e6} MHz; check the centre frequency (--center, in Hz)"
            )
        first, last = (round(hz / bin_hz / _CELL_BINS) for hz in (low_hz, high_hz))
        self._cells = _CELL_BINS * np.arange(first, last + 1)  # Their centre bins.
        # With two more cells at each end, for the width of a carrier.
        self._bins = np.arange((first - 2) * _CELL_BINS, (last + 3) * _CELL_BINS) - _CELL_BINS // 2
        self._reach_hz = _CELL_BINS * bin_hz / 2
        self._wide_filter = channelizer.response(self._reach_hz / 2)

    def run(self, chunks: Sequence[Chunk], tracked_hz: Sequence[float]) -> list[Detection]:
        """New carriers in SEARCH_CHUNKS chunks. Frequencies are relative to the centre of the band."""
        bin_hz, rate_hz = self._channelizer.bin_hz, self._channelizer.rate_hz
        taken_hz, found = list(tracked_hz), []
        cells, weights = self._screen(chunks, taken_hz)
        self._searches += 1
        for modulation in self._modulations:
            for _, offset_hz in sorted(self._candidates(chunks, cells, weights, modulation), reverse=True):
                if any(abs(offset_hz - hz) < _NEAREST_NEIGHBOUR_HZ for hz in taken_hz):
                    continue
                centre = round(offset_hz / bin_hz)
                samples = self._cut(chunks, [centre], self._channelizer.matched_filter, weights).ravel()
                if estimate := refine(samples, modulation, rate_hz, offset_hz - centre * bin_hz):
                    found.append(Detection(centre, modulation, estimate))
                    taken_hz.append(offset_hz)
        return found

    def _screen(self, chunks: Sequence[Chunk], tracked_hz: Sequence[float]) -> tuple[list[int], Floats]:
        """The cells worth searching, and a weight for each bin that mutes spurs and tracked carriers."""
        bin_hz, size = self._channelizer.bin_hz, self._channelizer.fft_size
        bins = self._bins % size
        power = sum((np.abs(chunk.spectra.take(bins, axis=1)) ** 2).sum(axis=0) for chunk in chunks)
        power = np.reshape(power, (-1, _CELL_BINS)) + np.float32(1e-30)
        level = np.median(power, axis=1, keepdims=True)
        weights = np.ones(size, np.float32)
        weights[bins] = np.where(power > _SPUR_RATIO * level, np.sqrt(level / power), 1).ravel()
        reach = round(HALF_BANDWIDTH_HZ / bin_hz)
        for hz in tracked_hz:
            weights[(round(hz / bin_hz) + np.arange(-reach, reach + 1)) % size] = 0
        cell_power = _over_a_carrier((power * weights[bins].reshape(power.shape) ** 2).mean(axis=1))
        worthwhile = cell_power > 0
        if self._searches and len(self._cells) > 2 * _FLOOR_REACH_CELLS:  # A narrow band may have no floor.
            padded = np.pad(_over_a_carrier(level.ravel()), _FLOOR_REACH_CELLS, "reflect")
            nearby = np.sort(sliding_window_view(padded, 2 * _FLOOR_REACH_CELLS + 1), axis=1)
            worthwhile = cell_power > _LEAST_EXCESS * nearby[:, _FLOOR_REACH_CELLS // 2]
            # In a dip of the passband, a carrier can lie below the floor around it.
            worthwhile[self._searches % _SWEEP_SEARCHES :: _SWEEP_SEARCHES] = True
        for hz in tracked_hz:
            worthwhile &= np.abs(self._cells * bin_hz - hz) > SYMBOL_RATE_HZ / 2
        return self._cells[worthwhile].tolist(), weights

    def _candidates(
        self, chunks: Sequence[Chunk], cells: list[int], weights: Floats, modulation: Modulation
    ) -> Iterator[tuple[float, float]]:
        """The power and frequency of each."""
        for start in range(0, len(cells), _CELLS_PER_BATCH):
            batch = cells[start : start + _CELLS_PER_BATCH]
            channels = self._cut(chunks, batch, self._wide_filter, weights)
            for index, hz, power in detect(channels, modulation, self._channelizer.rate_hz, self._reach_hz):
                yield power, batch[index] * self._channelizer.bin_hz + hz

    def _cut(self, chunks: Sequence[Chunk], bins: list[int], response: Floats, weights: Floats) -> Samples:
        """Unbroken samples, as (channel, chunk, sample)."""
        rows = [self._channelizer.extract(chunk, bins, response, weights) for chunk in chunks]
        kept = [each[..., MARGIN_SAMPLES : MARGIN_SAMPLES + HOP_SAMPLES] for each in rows]
        return np.stack(kept, axis=1).reshape(len(bins), len(chunks), -1)


def _over_a_carrier(cell_values: Floats) -> Floats:
    """Average over the width of a carrier, which drops the two spare cells at each end."""
    return np.convolve(cell_values, [0.02, 0.29, 0.38, 0.29, 0.02], "valid")
