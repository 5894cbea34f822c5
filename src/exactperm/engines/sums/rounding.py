"""Scores rounded to a grid, and how far that can move a sum."""

from dataclasses import dataclass

import numpy as np

from exactperm.arrays import SAFE_SUM, Ints
from exactperm.engines.probability import ALWAYS, NEVER, Probability
from exactperm.engines.sums.question import Question, Sum, Urn, plain_urn


@dataclass(frozen=True, eq=False)
class Rounded:
    """T − least = step · (G − least of G) + E, where G is `sum` and E adds up rounding errors.

    Rounding keeps the order of the scores, so the least draw is least in both, and has E = 0. For
    the draws that matter, `lowest` ≤ E ≤ `highest`.
    """

    sum: Sum
    step: int
    lowest: int
    highest: int

    def enclosing(self, budget: int) -> tuple[int, int]:
        """G ≤ the first implies T − least ≤ budget, which implies G ≤ the second."""
        inner, outer = ((budget - error) // self.step for error in (self.highest, self.lowest))
        return self.sum.least + inner, self.sum.least + outer

    def question(self, budgets: list[int], rtol: float) -> Question:
        """The grid tails that the bounds need; there may be none."""
        cuts = {cut for budget in budgets for cut in self.enclosing(budget)}
        inside = sorted(cut for cut in cuts if self.sum.least <= cut < self.sum.most)
        return Question(self.sum, tuple(inside), rtol)

    def tails(self, budget: int, found: dict[int, Probability]) -> tuple[Probability, Probability]:
        """The two grid tails between which the true one lies."""
        low, high = (
            found.get(cut, NEVER if cut < self.sum.least else ALWAYS)
            for cut in self.enclosing(budget)
        )
        return low, high


def rounded(null: Sum, step: int, budget: int) -> Rounded:
    """The sum on a grid, with bounds on E that hold for the tails up to `budget`."""
    urns, errors = [], []
    spare = (step * null.size // SAFE_SUM).bit_length()
    for urn in null.urns:
        # Wide scores mostly fit int64 one by one.
        fits = max(int(urn.values[-1]), step) < SAFE_SUM
        values = urn.values.astype(np.int64 if fits else object, copy=False)
        cells = (values + step // 2) // step
        errors.append(np.repeat(((values - cells * step) >> spare).astype(np.int64), urn.counts))
        starts = np.flatnonzero(np.diff(cells, prepend=-1 if urn.picks else 0))
        if len(starts) > bool(urn.picks):
            urns.append(plain_urn(cells[starts], np.add.reduceat(urn.counts, starts), urn.picks))
    # A draw within the first enclosing cut is at most this far over the budget.
    farthest = budget + step * null.size
    ranges = [
        _range(urn, error, spare, farthest) for urn, error in zip(null.urns, errors, strict=True)
    ]
    lowest, highest = (sum(ends) for ends in zip(*ranges, strict=True))
    return Rounded(Sum.of([urn for urn in urns if urn]), step, lowest, highest)


def most_swaps(urn: Urn, budget: int) -> int:
    """The most items by which a draw within the budget can differ from the least draw."""
    picks = urn.picks or 0
    costs = urn.items[picks : 2 * picks] - urn.items[picks - 1 :: -1] if picks else urn.items
    return int(np.searchsorted(np.cumsum(costs), min(budget, urn.most), side="right"))


def _range(urn: Urn, errors: Ints, spare: int, budget: int) -> tuple[int, int]:
    """The least and the most that swaps can add to the least draw's rounding error.

    The errors have lost their last `spare` bits, which moves a difference by under one unit.
    """
    swaps, picks = most_swaps(urn, budget), urn.picks or 0
    joining = np.sort(errors[picks:])
    leaving = np.sort(errors[:picks]) if picks else np.zeros(swaps, np.int64)
    falls = joining[:swaps] - leaving[::-1][:swaps] - bool(spare)
    rises = joining[::-1][:swaps] - leaving[:swaps] + bool(spare)
    return int(falls[falls < 0].sum()) << spare, int(rises[rises > 0].sum()) << spare
