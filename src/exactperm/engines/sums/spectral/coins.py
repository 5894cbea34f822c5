"""The tilted items as the kernels take them."""

from typing import NamedTuple

import numpy as np

from exactperm.arrays import Bools, Floats, Ints
from exactperm.engines.sums.spectral.items import Items


class Coins(NamedTuple):
    """Each item is a coin that comes up with chance p; `chances` holds min(p, 1 − p).

    An urn's `likely` scores, those with p > 1/2, all lie on one side of its index in `turns`, and
    its scores outside `firsts` … `stops` have no chance of going the other way.
    `surplus` is the number of its likely items less its picks. `weights` are count · p(1 − p),
    and `spreads` their sums by urn. The rest is as in `Items`.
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


def coins_of(items: Items, chances: Floats, likely: Bools) -> Coins:
    first = items.starts[:-1]
    leading = items.by_urn(likely.astype(np.int64))
    weights = items.counts * chances * (1 - chances)
    turns = first + np.where(likely[first], leading, items.lengths - leading)
    uncertain = np.append(np.flatnonzero(chances), 0)
    edges = np.searchsorted(uncertain[:-1], items.starts)
    is_certain = edges[:-1] == edges[1:]
    return Coins(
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
        surplus=(items.by_urn(items.counts * likely) - items.picks) * (items.picks > 0),
        spreads=items.by_urn(weights),
    )
