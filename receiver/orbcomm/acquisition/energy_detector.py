"""Where a search is worth its cost: in the cells of the band whose power stands out, or has risen.

A cell's excess is the power in a carrier's shape around it, over a low quantile of that of its neighbours.
A carrier makes it about 1 + 0.9 Es/N0, and noise alone scatters it by 1.4% over a search. This is an energy
detector (Kay, Fundamentals of Statistical Signal Processing: Detection Theory) with an order-statistic floor.
"""

from collections.abc import Sequence

import numpy as np

from orbcore.arrays import Bools, Floats, Ints, Samples, vector_kernel
from orbcore.errors import InputError
from orbcore.orbcomm.signal import CHANNELS, MAX_OFFSET_HZ, SYMBOL_RATE_HZ, channel_frequency_hz
from receiver.frontend.channelizer import CHUNK_BLOCKS, HALF_BANDWIDTH_HZ, Channelizer, Chunk
from receiver.orbcomm.acquisition.schedule import UNMASKING_FALL, CellSchedule

CELL_BINS = 48  # 1.8 kHz.

_FLOOR_REACH_CELLS = 12
_COMB_CELLS = 2  # With tones in more of a carrier's cells, it is a comb such as a weather satellite's.
_SPUR_RATIO = 2.5  # Of a bin's power in every chunk, over that of its cell.
# One chunk's power over that at the last search. Noise scatters it by 4%, and 30 dB-Hz reaches the first.
_WAKING_RISE, _WAKING_FOREIGN_RISE = 1.22, 1.5
_MIN_GAIN_CELLS = 25  # With fewer, one carrier could pass for a change of gain.
_TONE_BINS = 8  # Muted bins that are nearer than this belong to one tone.
_CARRIER_SHAPE = np.array([0.02, 0.29, 0.38, 0.29, 0.02], np.float32)  # Over cells.


class EnergyDetector:
    def __init__(self, channelizer: Channelizer, center_frequency_hz: float) -> None:
        self._bin_hz, self._size = bin_hz, size = channelizer.bin_hz, channelizer.fft_size
        lowest_hz, highest_hz = channel_frequency_hz(CHANNELS[0]), channel_frequency_hz(CHANNELS[-1])
        edge_hz, cell_hz = bin_hz * size / 2, bin_hz * CELL_BINS
        low_hz = max(-edge_hz, lowest_hz - MAX_OFFSET_HZ - center_frequency_hz)
        high_hz = min(edge_hz, highest_hz + MAX_OFFSET_HZ - center_frequency_hz)
        if not low_hz < high_hz:
            raise InputError(
                f"the samples cover {(center_frequency_hz - edge_hz) / 1e6:.4f} to "
                f"{(center_frequency_hz + edge_hz) / 1e6:.4f} MHz, and Orbcomm sends from "
                f"{lowest_hz / 1e6} to {highest_hz / 1e6} MHz; check the centre frequency (--center, in Hz)"
            )
        first, last = round(low_hz / cell_hz), round(high_hz / cell_hz)
        self._reach = max(-first, last)  # Both sides, since I and Q may be swapped.
        numbers = np.arange(-self._reach, self._reach + 1)
        self._cells = CELL_BINS * numbers  # Their centre bins.
        self._in_band = (numbers >= first) & (numbers <= last)
        # With two more cells at each end, for the width of a carrier.
        self._first_bin = -(self._reach + 2) * CELL_BINS - CELL_BINS // 2
        self._bins = (self._first_bin + np.arange((len(numbers) + 4) * CELL_BINS)) % size
        self._power = np.zeros((len(numbers) + 4, CELL_BINS), np.float32)
        self._lowest = np.zeros_like(self._power)  # In any one chunk. Runs of equal bits make brief lines.
        around = np.arange(len(numbers))[:, None] + np.arange(2 * _FLOOR_REACH_CELLS + 1)
        self._around = np.pad(np.arange(len(numbers)), _FLOOR_REACH_CELLS, "reflect")[around]
        self.spur_weights = np.ones(size, np.float32)  # For each bin: they mute tones.
        self._unit_weights = np.ones(size, np.float32)
        self._bin_floors = np.zeros(len(numbers))
        self.restart()

    def restart(self) -> None:
        """Forget what has been seen, so that every cell is searched."""
        self._chunks = 0
        self.schedule = CellSchedule(len(self._cells))
        self._free = np.zeros(len(self._cells), bool)
        self._usual_power = self._usual_raw_power = np.zeros(len(self._cells))  # In a chunk.

    def add(self, chunk: Chunk) -> None:
        _add_power(chunk.spectra, self._first_bin, self._chunks == 0, self._power, self._lowest)
        self._chunks += 1

    def has_changed(self, chunk: Chunk) -> bool:
        """Whether one chunk has more power in some cell than the last search saw, or far less."""
        if not self._free.any():  # There has been no search since a restart.
            return True
        self._chunks = 0
        self.add(chunk)
        schedule, tiny = self.schedule, 1e-30
        rise = self._carrier_power(self.spur_weights) / (self._usual_power + tiny)
        gain = np.partition(rise, len(rise) // 2)[len(rise) // 2] if len(rise) >= _MIN_GAIN_CELLS else 1.0
        if schedule.combed.any():  # Its tones have left the muted bins, and its power moves between cells.
            raw_power = self._carrier_power(self._unit_weights)[schedule.combed]
            rise[schedule.combed] = raw_power / (self._usual_raw_power[schedule.combed].max() + tiny)
        limit = np.where(schedule.foreign, _WAKING_FOREIGN_RISE, _WAKING_RISE)
        changed = (rise > gain * limit) | ((rise < gain * UNMASKING_FALL) & ~schedule.combed)
        return bool((self._free & changed).any())

    def skip(self, searches: int) -> None:
        """So many were left out on standby. Begin a new sum."""
        self._chunks = 0
        self.schedule.skip(searches)

    def choose(self, tracked_hz: Sequence[float], mirror_too: bool) -> tuple[Ints, Floats]:
        """The cells to search now, and a weight for each bin that mutes tones and tracked carriers."""
        level = np.sort(self._power, axis=1)[:, CELL_BINS // 2] + np.float32(1e-30)
        muted = _mute_spurs(self._power, self._lowest, self._chunks, level, self._bins, self.spur_weights)
        weights, free = self.spur_weights.copy(), self._in_band | (self._in_band[::-1] & mirror_too)
        reach = round(HALF_BANDWIDTH_HZ / self._bin_hz)
        centres = np.array(tracked_hz, float)[:, None] / self._bin_hz
        weights[(centres.round().astype(int) + np.arange(-reach, reach + 1)) % self._size] = 0
        free &= (np.abs(self._cells - centres) * self._bin_hz > SYMBOL_RATE_HZ / 2).all(axis=0)
        power = self._carrier_power(weights)
        self._free, self._usual_power = free, power.astype(float) / max(self._chunks, 1)
        self._usual_raw_power = self._carrier_power(self._unit_weights).astype(float) / max(self._chunks, 1)
        comb = np.convolve(muted, np.ones(len(_CARRIER_SHAPE)), "valid") > _COMB_CELLS
        nearby = np.sort(np.convolve(level, _CARRIER_SHAPE, "valid")[self._around], axis=1)
        floor = nearby[:, _FLOOR_REACH_CELLS * 3 // 4].astype(float)
        self._bin_floors, self._chunks = floor / max(self._chunks * CHUNK_BLOCKS, 1), 0
        return self._cells[self.schedule.choose(power / floor, free, comb)], weights

    def floor(self, centre: int) -> float:
        """The power that noise alone leaves in a bin near this one."""
        return self._bin_floors.item(np.abs(self._cells - centre).argmin())

    def tones_near(self, centre: int) -> int:
        """How many are muted within a carrier's width of a bin."""
        reach = round(HALF_BANDWIDTH_HZ / self._bin_hz)
        muted = self.spur_weights.take(centre + np.arange(-reach, reach + 1), mode="wrap") < 1
        return int(np.count_nonzero(np.diff(np.flatnonzero(muted), prepend=-_TONE_BINS) >= _TONE_BINS))

    def is_combed(self, centre: int) -> bool:
        """Whether a comb of tones is muted around a bin, or lately was."""
        return self.tones_near(centre) > 1 or self.schedule.combed.item(np.abs(self._cells - centre).argmin())

    def _carrier_power(self, weights: Floats) -> Floats:
        """In a carrier's shape around each cell, with each bin weighted."""
        cells = _weighted_means(self._power, weights, self._bins)
        return np.convolve(cells, _CARRIER_SHAPE, "valid")


@vector_kernel
def _add_power(spectra: Samples, first_bin: int, afresh: bool, power: Floats, lowest: Floats) -> None:
    size, done = spectra.shape[1], 0
    while done < power.size:  # In runs that do not wrap around the band.
        source = (first_bin + done) % size
        count = min(power.size - done, size - source)
        totals, lows = power.reshape(-1)[done:], lowest.reshape(-1)[done:]
        for i in range(count):
            total = np.float32(0)
            for block in range(CHUNK_BLOCKS):
                z = spectra[block, np.uint64(source + i)]
                total += z.real * z.real + z.imag * z.imag
            totals[i] = total if afresh else totals[i] + total
            lows[i] = total if afresh or total < lows[i] else lows[i]
        done += count


@vector_kernel
def _weighted_means(power: Floats, weights: Floats, bins: Ints) -> Floats:
    means = np.empty(len(power), np.float32)
    for cell in range(len(power)):
        total = np.float32(0)
        for i in range(CELL_BINS):
            weight = weights[np.uint64(bins[cell * CELL_BINS + i])]
            total += power[cell, i] * weight * weight
        means[cell] = total / CELL_BINS
    return means


@vector_kernel
def _mute_spurs(
    power: Floats, lowest: Floats, chunks: int, level: Floats, bins: Ints, weights: Floats
) -> Bools:
    """Gives the cells with a tone. The neighbours' levels count too, to spare a strong carrier's flank."""
    muted = np.zeros(len(level), np.bool_)
    for cell in range(1, len(level) - 1):
        limit = _SPUR_RATIO * max(level[cell - 1], level[cell], level[cell + 1]) / chunks
        for i in range(CELL_BINS):
            weights[bins[cell * CELL_BINS + i]] = (
                level[cell] / power[cell, i] if lowest[cell, i] > limit else 1.0
            )
            muted[cell] |= lowest[cell, i] > limit
    return muted
