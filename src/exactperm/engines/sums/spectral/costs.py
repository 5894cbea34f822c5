"""The prices of the work, in seconds, and a budget that stops a run far beyond its quote."""

from exactperm.arrays import Ints
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

CALL = 1.0e-3
FFT_BIN = 15e-9
CELL = 15e-9
BINNED_SCORE = 15e-9
TILTED_SCORE = 150e-9
TILTED_ITEM = 15e-9
_MEASURED_SCORE, _MEASURED_URN = 2e-9, 150e-9
_EVALUATED_SCORE, _EVALUATED_URN = 18e-9, 1000e-9


def measuring(lengths: Ints) -> float:
    """Of S at one frequency, for urns with so many distinct scores."""
    return _MEASURED_SCORE * int(lengths.sum()) + _MEASURED_URN * len(lengths)


def evaluating(lengths: Ints) -> float:
    """Of the transform at one frequency."""
    return _EVALUATED_SCORE * int(lengths.sum()) + _EVALUATED_URN * len(lengths)


class Budget:
    """Counts work before it is done. How many frequencies survive is known only by sieving."""

    def __init__(self, quote: float, runner: Runner) -> None:
        self.runner = runner
        self.left = 8 * quote + 1.0

    def spend(self, seconds: float) -> None:
        self.left -= seconds
        if self.left < 0:
            raise TooLargeError("Too many frequencies matter for these scores.")

    def measure(self, lengths: Ints, frequencies: int) -> None:
        self.spend(frequencies * measuring(lengths))

    def evaluate(self, lengths: Ints, frequencies: int) -> None:
        self.spend(frequencies * evaluating(lengths))
