"""Which cells to search, by their excess power: each failure makes a cell wait longer, until it changes."""

import numpy as np

from orbcore.arrays import Bools, Floats, Ints

UNMASKING_FALL = 0.25  # Of a cell's power. A jammer has stopped, and what is left may be a carrier.

_MIN_EXCESS = 1.09  # A carrier of 26.5 dB-Hz.
_STRONG_EXCESS = 1.6  # 35 dB-Hz, from which one search finds any carrier. Power that it leaves is foreign.
_MIN_RISE, _MIN_FOREIGN_RISE = 1.1, 1.5  # The power of other signals is unsteady.
_FALL_GAIN = 0.3  # With which the excess at a cell's last search follows its power down.
_MAX_WAIT = 32  # In searches, for a cell whose power has never turned out to be a carrier.
_MAX_DOUBLINGS, _FAINT_ATTEMPTS_PER_WAIT = 6, 3  # How the wait grows, for foreign power and for faint.
_SWEEP_CELLS, _SWEEP_BATCH = 2, 8  # For each search, whatever their power. They are cheaper together.
_SKIRT_CELLS, _COMB_SKIRT_CELLS = 2, 4
_COMB_MEMORY = 8  # In searches. A weather satellite's tones drift, and are muted only some of the time.
_COMB_EVERY = 4  # So its excess is always changing somewhere, which counts only in one search of so many.
_FAINT_PATIENCE = 12  # The attempts for which faint power keeps the search from standing by.


class CellSchedule:
    def __init__(self, cells: int) -> None:
        self.settled = False  # Whether all the power that stands out has had its chance to be a carrier.
        self.foreign = np.zeros(cells, bool)  # The cells that another signal or its skirts reach.
        self.combed = np.zeros(cells, bool)  # Those that a comb of tones has lately reached.
        self._searches = self._swept = self._sweep_owed = 0
        self._searched_excess = np.zeros(cells)
        self._due, self._attempts, self._combed_until = np.zeros((3, cells), int)

    def skip(self, searches: int) -> None:
        """So many were left out, and count towards every cell's wait."""
        self._due -= searches
        self._sweep_owed += _SWEEP_CELLS * searches

    def choose(self, excess: Floats, free: Bools, comb: Bools) -> Bools:
        """Among the `free` cells. `comb` marks those with many tones."""
        usual, strong = self._searched_excess, excess > _STRONG_EXCESS
        risen = excess > np.where(comb | (usual > _STRONG_EXCESS), _MIN_FOREIGN_RISE, _MIN_RISE) * usual
        changed = risen | ((excess > _MIN_EXCESS) & (excess < UNMASKING_FALL * usual))
        if self._searches % _COMB_EVERY:
            changed &= ~self.combed
        chosen = changed | ((excess > _MIN_EXCESS) & (self._due <= self._searches))
        chosen[self._sweep() % len(chosen)] = True
        chosen &= free & (excess > 0)
        self._attempts[changed] = 0
        self._attempts[chosen & (excess > _MIN_EXCESS)] += 1  # The sweep of a quiet cell is no failure.
        # Faint power may be a carrier that is only sometimes found. Strong power would have been.
        doubled = 2 ** np.minimum(self._attempts, _MAX_DOUBLINGS)
        wait = np.where(comb | strong, doubled, self._attempts // _FAINT_ATTEMPTS_PER_WAIT)
        self._due[chosen] = self._searches + np.minimum(wait[chosen], _MAX_WAIT)
        fallen = usual + _FALL_GAIN * (np.minimum(excess, usual) - usual)
        self._searched_excess = np.where(chosen, excess, fallen) * free
        self._review(free & (excess > _MIN_EXCESS), free & strong, comb)
        self._searches += 1
        return chosen

    def _sweep(self) -> Ints:
        """In a dip of the passband, a carrier can lie below the floor around it."""
        count, self._sweep_owed = divmod(self._sweep_owed + _SWEEP_CELLS, _SWEEP_BATCH)
        self._swept += count * _SWEEP_BATCH
        return np.arange(self._swept - count * _SWEEP_BATCH, self._swept)

    def _review(self, raised: Bools, strong: Bools, comb: Bools) -> None:
        """Strong power gets a second attempt, since it may have begun late in the first."""
        self._combed_until[_widened(comb, _COMB_SKIRT_CELLS)] = self._searches + _COMB_MEMORY
        self.combed = self._combed_until > self._searches
        self.foreign = self.combed | _widened(strong, _SKIRT_CELLS)
        faint = raised & ~self.foreign & (self._attempts <= _FAINT_PATIENCE)
        self.settled = not (faint | (strong & ~self.combed & (self._attempts <= 1))).any()


def _widened(marked: Bools, cells: int) -> Bools:
    return np.convolve(marked, np.ones(2 * cells + 1))[cells:-cells] > 0
