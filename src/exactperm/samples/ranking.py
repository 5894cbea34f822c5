"""Order and ties."""

import operator

import numpy as np

from exactperm.arrays import Array, Ints, Wholes
from exactperm.errors import warn
from exactperm.quick import quick_dataclass
from exactperm.sorting import ascending

NOISE = 1e-13
# Floats that are so close have fewer floats than this between them.
_NOISE_STEPS = 2048
_FEW = 40
_ONES = np.ones(_FEW, dtype=np.int64)


@quick_dataclass(frozen=True, eq=False)
class Ranking:
    """`levels[i]` numbers observation i's value among the distinct ones, from 0 for the lowest.

    `counts[level]` observations share that value.
    """

    levels: Ints
    counts: Ints

    @property
    def size(self) -> int:
        return len(self.levels)

    @property
    def doubled_midranks(self) -> Ints:
        """Twice each level's mid-rank, which is a whole number."""
        if len(self.counts) == len(self.levels):
            return np.arange(2, 2 * len(self.levels) + 1, 2, dtype=np.int64)
        doubled: Ints = 2 * self.counts.cumsum() - self.counts + 1
        return doubled


def rank(values: Array) -> Ranking:
    order = ascending(values)
    ordered = values[order]
    if 1 < len(order) <= _FEW and values.dtype == np.float64:
        # Among so few, calls of NumPy cost more than a loop. Magnitudes, since −0.0 ties with 0.0.
        sizes = abs(ordered).view(np.int64).tolist()
        if min(map(abs, map(operator.sub, sizes, sizes[1:]))) >= _NOISE_STEPS:
            return Ranking(order.argsort(), _ONES[: len(order)].copy())
    steps = ordered[1:] != ordered[:-1]
    if values.dtype == np.float64:
        bits = ordered.view(np.int64)
        suspects = (abs(bits[1:] - bits[:-1]) < _NOISE_STEPS) & steps
        if np.count_nonzero(suspects):
            warn_of_noise(ordered[:-1][suspects], ordered[1:][suspects])
    return _from_steps(order, steps)


def rank_within(values: Wholes, errors: Wholes | None) -> Ranking:
    """Rank computed numbers: neighbours tie if their rounding errors can explain the gap."""
    if errors is None:
        return rank(values)
    order = ascending(values)
    slack = errors[order]
    return _from_steps(order, np.diff(values[order]) > slack[1:] + slack[:-1])


def _from_steps(order: Ints, steps: Array) -> Ranking:
    if np.count_nonzero(steps) == len(steps):
        places = np.empty(len(order), dtype=np.int64)
        places[order] = np.arange(len(order))
        return Ranking(places, np.ones(len(order), dtype=np.int64))
    ordered_levels = np.zeros(len(order), dtype=np.int64)
    steps.cumsum(out=ordered_levels[1:])
    levels = np.empty_like(ordered_levels)
    levels[order] = ordered_levels
    return Ranking(levels, np.bincount(ordered_levels))


def warn_of_noise(first: Array, second: Array) -> None:
    """Warn if two floats in the same place differ, but share their first 13 digits."""
    with np.errstate(invalid="ignore", over="ignore"):
        close = (np.abs(second - first) < NOISE * np.abs(second)) & (first != second)
    if close.any():
        at = close.argmax()
        warn(
            f"{float(first[at])!r} and {float(second[at])!r} differ by what looks like rounding "
            "noise, and were kept distinct. If they are meant to tie, round with the option digits."
        )


def tie_runs(ordered: Array) -> tuple[Ints, Ints]:
    """For ascending rows: the first and the last rank of each value's run of ties."""
    size = ordered.shape[1]
    ranks, edges = np.arange(1, size + 1), np.ones((len(ordered), size + 1), dtype=bool)
    edges[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
    from_end = np.maximum.accumulate(edges[:, :0:-1] * ranks, axis=1)[:, ::-1]
    return np.maximum.accumulate(edges[:, :-1] * ranks, axis=1), size + 1 - from_end
