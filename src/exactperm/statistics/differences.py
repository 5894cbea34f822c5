"""The differences of pairs, without rounding."""

from dataclasses import replace

import numpy as np

from exactperm.arrays import Array, Bools, Ints, fitted
from exactperm.samples.decimals import is_infinite, short_decimals, warn_of_inexact_decimals
from exactperm.samples.fixed_point import Fixed
from exactperm.samples.ranking import Ranking, rank, rank_within
from exactperm.statistics.pool import Pool

# Whole numbers under this differ by more than `NOISE`, if at all.
_CLEAN = 10**12


def differences(pool: Pool) -> Fixed:
    """x − y, or x alone, with no rounding. Raises `ValueError` for infinities."""
    fixed, pairs = pool.fixed, pool.layout.sizes[0]
    x, y = fixed.take(slice(pairs)), fixed.take(slice(pairs, None))
    errors = None if x.errors is None or y.errors is None else x.errors + y.errors
    return Fixed(fitted(x.values - y.values), fixed.unit / (2 if pool.signed else 1), errors=errors)


def clean_differences(pool: Pool) -> Ints | None:
    """x − y in the last decimal place, if the data have too few digits for any to be noise."""
    if pool.values.dtype != np.float64 or pool.unshifted is not None:
        return None
    if (fixed := short_decimals(pool.values, _CLEAN)) is None:
        return None
    pairs = pool.layout.sizes[0]
    return np.asarray(fixed.values[:pairs] - fixed.values[pairs:], np.int64)


def plain_differences(pool: Pool) -> Array:
    """x − y as `Pool.values` would hold it, infinities included."""
    gaps, endless = finite_differences(pool)
    if pool.values.dtype == np.float64:
        values: Array = gaps.floats()
    else:
        values = gaps.values.astype(object) * gaps.unit
    values[endless] = signs_of(pool)[endless] * np.inf
    return values


def finite_differences(pool: Pool) -> tuple[Fixed, Bools]:
    """The differences, with 0 in place of the infinite ones, and where those are."""
    endless = np.logical_or(*is_infinite(pool.values).reshape(2, -1))
    if np.count_nonzero(endless):
        pool = replace(pool, values=np.where(np.tile(endless, 2), 0, pool.values))
    return differences(pool), endless


def signs_of(pool: Pool) -> Ints:
    x, y = pool.values.reshape(2, -1)
    signs: Ints = (x > y).astype(np.int64) - (x < y)
    if np.count_nonzero(is_infinite(x[signs == 0])):
        raise ValueError(
            "x and y hold the same infinity in one pair, so it has no difference. "
            "Leave that pair out, or give it equal finite values if it is a tie."
        )
    return signs


def rank_sizes(pool: Pool, signs: Ints) -> Ranking:
    """The ranking of the differences' absolute values."""
    if pool.signed:
        return rank(np.abs(pool.values[: len(signs)]))
    warn_of_inexact_decimals(pool.values)
    gaps, endless = finite_differences(pool)
    ranking = rank_within(np.abs(gaps.values), gaps.errors)
    levels = np.where(endless, len(ranking.counts), ranking.levels)
    return rank(np.where(signs == 0, -1, levels))


def with_ties_at_zero(pool: Pool) -> Pool:
    """A user's function may be given one infinity twice in a pair, which is described as a tie."""
    x, y = pool.values.reshape(2, -1)
    return replace(pool, values=np.where(np.tile(is_infinite(x) & (x == y), 2), 0, pool.values))
