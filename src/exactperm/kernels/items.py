"""The strata of a sum laid end to end, as the Fourier kernels take them. It loads no compiler."""

from typing import NamedTuple

import numpy as np

from exactperm.arrays import Array, Bools, Floats, Ints

_SMALL_SIZE, _SMALL_CELLS = 1000, 10_000


class Items(NamedTuple):
    """Stratum k holds the distinct `scores[starts[k]:starts[k + 1]]`. The largest comes first.

    `picks` is 0 for the stratum of random signs. `favoured` says how many items of each score are
    in the draw that a steep tilt favours. `offsets` are the scores less their stratum's `pivots`,
    which lie half-way between the items of that draw and the rest.
    """

    scores: Ints
    counts: Ints
    starts: Ints
    sizes: Ints
    picks: Ints
    favoured: Floats
    offsets: Floats
    pivots: Floats

    @property
    def lengths(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    @property
    def total(self) -> float:
        """The sum of all the items' scores, which may be past int64."""
        return float(np.einsum("i,i", self.scores, self.counts, dtype=np.float64))

    @property
    def small(self) -> Bools:
        """The strata whose transform comes quickest from the recursion over picks."""
        cells = self.picks * (self.sizes - self.picks)
        is_small: Bools = (self.picks > 0) & (self.sizes <= _SMALL_SIZE) & (cells <= _SMALL_CELLS)
        return is_small

    def by_stratum(self, terms: Array) -> Array:
        """The sum of the terms of each stratum."""
        return np.add.reduceat(terms, self.starts[:-1])

    def by_score(self, values: Array) -> Array:
        """Each stratum's value, in a shape that broadcasts against its scores."""
        return values if len(values) == 1 else np.repeat(values, self.lengths)

    def favouring(self, least: bool) -> "Items":
        """For a tilt towards the least draw, or towards the greatest."""
        drawn, through = self.picks > 0, np.cumsum(self.counts)
        ends = np.cumsum(self.sizes)
        edges = ends - self.sizes + self.picks if least else ends - np.maximum(self.picks, 1)
        below = np.clip(self.by_score(edges) - (through - self.counts), 0, self.counts)
        favoured = (below if least else self.counts - below) * self.by_score(drawn * 1.0)
        last, following = self.scores[np.searchsorted(through, [edges - 1, edges], side="right")]
        doubled = (last + following) * drawn
        offsets = (2 * self.scores - self.by_score(doubled)) / 2
        return self._replace(favoured=favoured, offsets=offsets, pivots=doubled / 2)


class BernoulliTrials(NamedTuple):
    """Each item is a coin that comes up with chance p; `chances` holds min(p, 1 − p).

    A stratum's `likely` scores, those with p > 1/2, all lie on one side of its index in `turns`,
    and its scores outside `firsts` … `stops` have no chance of going the other way. `surplus` is
    the number of its likely items less its picks. `weights` are count · p(1 − p), and `spreads`
    their sums by stratum. The rest is as in `Items`.
    """

    scores: Ints
    counts: Ints
    chances: Floats
    weights: Floats
    likely: Bools
    starts: Ints
    firsts: Ints
    turns: Ints
    stops: Ints
    sizes: Ints
    picks: Ints
    surplus: Ints
    spreads: Floats


def trials_of(items: Items, chances: Floats, likely: Bools) -> BernoulliTrials:
    first = items.starts[:-1]
    leading = items.by_stratum(likely.astype(np.int64))
    weights = items.counts * chances * (1 - chances)
    turns = first + np.where(likely[first], leading, items.lengths - leading)
    uncertain = np.append(np.flatnonzero(chances), 0)
    edges = np.searchsorted(uncertain[:-1], items.starts)
    is_certain = edges[:-1] == edges[1:]
    return BernoulliTrials(
        scores=items.scores,
        counts=items.counts,
        chances=chances,
        weights=weights,
        likely=likely,
        starts=items.starts,
        firsts=np.where(is_certain, turns, uncertain[edges[:-1]]),
        turns=turns,
        stops=np.where(is_certain, turns, uncertain[edges[1:] - 1] + 1),
        sizes=items.sizes,
        picks=items.picks,
        surplus=(items.by_stratum(items.counts * likely) - items.picks) * (items.picks > 0),
        spreads=items.by_stratum(weights),
    )
