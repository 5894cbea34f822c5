"""The prices of the work, in seconds, and a budget that stops a run far beyond its quote."""

from typing import NamedTuple

import numpy as np

from exactperm.arrays import Floats
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.kernels.items import Items

CALL = 2.5e-3
CELL = 15e-9
TEST = 80e-9
FREQUENCY = 200e-9
BINNED_SCORE = 15e-9
TILTED_SCORE = 150e-9
TILTED_PICK = 30e-9


def fft(bins: int) -> float:
    """Long ones outgrow the cache."""
    return 1e-4 + bins * (20e-9 if bins <= 2**20 else 35e-9)


class Prices(NamedTuple):
    """For each stratum, at one frequency: of S, and of the transform."""

    measuring: Floats
    evaluating: Floats

    @classmethod
    def of(cls, items: Items, weights: Floats) -> "Prices":
        # Scores whose fate is certain cost nothing.
        lengths, spreads = (
            items.by_stratum((weights > 1e-38).astype(np.int32)) + 1,
            items.by_stratum(weights),
        )
        cells = (items.picks + 1) * (items.sizes - items.picks)
        recursion = 0.4e-9 * cells + 2e-9 * lengths + 25e-9
        # The items too heavy for the series; it also needs more terms where W is small.
        heavy = np.minimum(lengths, np.where(spreads < 300, 6 * spreads, 0))
        squarings = np.log2(items.sizes / items.lengths + 1)
        mean = 2.5e-6 + lengths * (12e-9 + 12e-9 * (spreads < 1e4)) + 20e-9 * heavy * squarings
        mean = np.where(items.picks > 0, mean, 0.3e-6 + 8e-9 * lengths)
        return cls(2e-9 * lengths + 60e-9, np.where(items.small, recursion, mean))


class Budget:
    """Counts work before it is done. How much there is may come to light only on the way."""

    def __init__(self, quote: float, runner: Runner) -> None:
        self.runner = runner
        self.left = 3 * quote + 3.0

    def spend(self, seconds: float) -> None:
        self.left -= seconds
        if self.left < 0:
            raise TooLargeError("These scores need far more work than it first seemed.")
