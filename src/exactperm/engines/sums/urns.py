"""From scores on a two-group layout to the plainest `Sum` with the same distribution."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from exactperm.arrays import Wholes, fitted
from exactperm.engines.layout import Layout
from exactperm.engines.sums.question import Sum, Urn, plain_urn
from exactperm.sorting import distinct, grouped


@dataclass(frozen=True, eq=False)
class Reduction:
    """The first group's score total is distributed as `offset + step * T`, with step > 0."""

    sum: Sum
    offset: int
    step: int

    def window(self, low: int | Fraction, high: int | Fraction) -> tuple[int, int]:
        """The least and the greatest whole T whose totals lie from `low` to `high`."""
        return -((self.offset - low) // self.step), (high - self.offset) // self.step


def reduce_to_urns(scores: Wholes, layout: Layout) -> Reduction:
    """Drop what cannot vary, pick the smaller side, start from 0 and divide by the gcd."""
    scores = fitted(scores)
    if layout.strata is None:
        offset, urns = _drawn(scores, layout.sizes[0])
    else:
        offset, urns = _stratified(scores, layout)
    step = int(np.gcd.reduce(np.concatenate([urn.values for urn in urns]))) if urns else 1
    divided = [Urn(urn.values // step, urn.counts, urn.picks) for urn in urns]
    return Reduction(Sum.of(divided), offset, step)


def _drawn(scores: Wholes, picks: int) -> tuple[int, list[Urn]]:
    values, counts = distinct(scores)
    urn = plain_urn(values, counts, picks) if len(values) > 1 else None
    if urn is None:
        return int(scores[:picks].sum()), []
    if urn.picks == picks:
        return picks * int(values[0]), [urn]
    return int(scores.sum()) - (len(scores) - picks) * int(values[-1]), [urn]


def _stratified(scores: Wholes, layout: Layout) -> tuple[int, list[Urn]]:
    assert layout.strata is not None
    ordered = scores[grouped(layout.strata)]
    picks, sizes = layout.table[:, 0], layout.table.sum(axis=1)
    starts = np.cumsum(sizes) - sizes
    is_pair = (picks == 1) & (sizes == 2)
    first, second = ordered[starts[is_pair]], ordered[starts[is_pair] + 1]
    offset = int(np.minimum(first, second).sum())
    gaps = np.abs(first - second)[first != second]
    urns = [Urn(*distinct(gaps), None)] if len(gaps) else []
    for start, size, pick in zip(starts[~is_pair], sizes[~is_pair], picks[~is_pair], strict=True):
        constant, drawn = _drawn(ordered[start : start + size], int(pick))
        offset += constant
        urns += drawn
    return offset, urns
