"""Named random streams, so that adding a base or a sensor leaves every other draw as it was."""

import zlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Seed:
    words: tuple[int, ...]

    def child(self, *labels: object) -> "Seed":
        return Seed((*self.words, *(zlib.crc32(str(label).encode()) for label in labels)))

    def random(self, *labels: object) -> np.random.Generator:
        return np.random.default_rng(self.child(*labels).words)
