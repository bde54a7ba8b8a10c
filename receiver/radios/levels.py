"""How much of the converter's range the samples use."""

import math
from dataclasses import dataclass

import numpy as np

from orbcore.arrays import Samples

CLIPPING_SHARE = 1e-3  # More than this is worth a lower gain.
_CLIPPED = 0.99
_STRIDE = 7  # Odd, so that it takes I and Q in turn.


@dataclass
class Levels:
    full_scale: float
    _values: int = 0
    _clipped: int = 0
    _energy: float = 0.0

    def add(self, samples: Samples) -> None:
        values = np.abs(samples.view(np.float32)[::_STRIDE])
        self._values += len(values)
        self._clipped += int(np.count_nonzero(values >= _CLIPPED * self.full_scale))
        self._energy += float(values @ values)

    @property
    def level_dbfs(self) -> float | None:
        """The RMS of I and Q. None without samples, or with only zeros."""
        if not 0 < self._energy < math.inf:
            return None
        return 10 * math.log10(self._energy / self._values / self.full_scale**2)

    @property
    def clipped_share(self) -> float:
        return self._clipped / max(self._values, 1)
