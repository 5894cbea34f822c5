"""Sums too long for int64 are swept cut short; the few draws that this leaves in doubt are here."""

from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Ints, Wholes
from exactperm.engines.linear.partial_sums import branch
from exactperm.engines.linear.split.halves import Halves, Runs, tally
from exactperm.errors import TooLargeError

# Each of four lists' sums lost under one unit when it was cut short, so a draw that is this far
# within the shortened budget is within the whole one. A draw beyond the first is beyond both.
DOUBT = 4
_FEW_ENTRIES, _MOST_ENTRIES = 2**13, 2**19


@dataclass(frozen=True, eq=False)
class Recount:
    """One key's pairs that are within `cut` when cut short, but perhaps over `budget`."""

    runs: tuple[Runs, Runs]
    originals: tuple[Halves, Halves]
    key: int
    cut: int
    budget: int

    def over_budget(self, low: int, high: int) -> int:
        """The weight of those that are, with a probe in the range; a long range is halved."""
        from exactperm.kernels.split import first_from

        stock, probes = self.originals[0].runs(self.key)
        spans = (
            (first_from(stock, low - DOUBT), first_from(stock, high)),
            (first_from(probes, low - self.cut), first_from(probes, high - self.cut)),
        )
        entries = sum(int((stops - starts).sum()) for starts, stops in spans)
        if entries > _FEW_ENTRIES and high - low > 1:
            parts = ((low, (low + high) // 2), ((low + high) // 2, high))
            doubtful = (
                part for part in parts if tally(self.runs, [self.cut], *part)[0].under < DOUBT
            )
            return sum(self.over_budget(*part) for part in doubtful)
        if entries > _MOST_ENTRIES:
            raise TooLargeError("Too many sums agree in their first 18 digits to be told apart.")
        short, whole = (
            _pairs_within(
                [_listed(*side) for side in zip(halves.runs(self.key), spans, strict=True)], cut
            )
            for halves, cut in zip(self.originals, (self.cut, self.budget), strict=True)
        )
        return short - whole


def _listed(runs: Runs, span: tuple[Ints, Ints]) -> tuple[Wholes, Ints]:
    rows, places = branch(span[0], span[1] - 1)
    return runs.offsets[rows] + runs.sums[places], runs.factors[rows] * runs.weights[places]


def _pairs_within(sides: list[tuple[Wholes, Ints]], cut: int) -> int:
    (stock, weights), (probes, factors) = sides
    order = np.argsort(stock)
    running = np.concatenate(([0], np.cumsum(weights[order]))).astype(object)
    return int(running[np.searchsorted(stock[order], probes + cut, side="right")] @ factors)
