"""The checked data of one test, with the views of them that statistics need."""

from dataclasses import replace
from fractions import Fraction
from typing import Any, Literal, TypeAlias

import numpy as np

from exactperm.arrays import Array, Bools
from exactperm.engines.layout import Layout
from exactperm.lazy import cached_property
from exactperm.quick import quick_dataclass
from exactperm.samples.decimals import is_short, to_fixed
from exactperm.samples.fixed_point import Fixed, less_shift
from exactperm.samples.ranking import Ranking, rank

Ties: TypeAlias = Literal["midrank", "average", "risk-set"]
Zeros: TypeAlias = Literal["drop", "pratt"]


@quick_dataclass(frozen=True, eq=False)
class Pool:
    """All the observations, one group after another, with none missing.

    `values` is float64, int64 or an object array of Fractions and infinities, whichever holds
    them without loss. `ties` is the rule in force, and `events` is false where a time is censored.
    For pairs, `signed` says that the second group is the negated first, and `zeros` is their rule.
    `ordinal` says that the values are only the codes of ordered categories. Where a `shift`
    has been taken from the first group, `unshifted` holds the values as they were.

    For a contingency table, `values` are its counts (strata × rows × columns), `layout` has a group
    for each row, and `scores` are those of the rows and of the columns, if it has any.
    For a correlation, `scales` holds each variable's ordered categories, or `None` for numbers.
    """

    values: Array
    layout: Layout
    ties: Ties | None = None
    events: Bools | None = None
    zeros: Zeros = "drop"
    signed: bool = False
    ordinal: bool = False
    scores: tuple[Array, Array] | None = None
    unshifted: Array | None = None
    shift: Fraction = Fraction(0)
    scales: tuple[tuple[Any, ...] | None, ...] | None = None

    @cached_property
    def as_observed(self) -> "Pool":
        """The data on their own scale, from which estimates and summaries are made."""
        if self.unshifted is None:
            return self
        return replace(self, values=self.unshifted, unshifted=None, shift=Fraction(0))

    @cached_property
    def ranking(self) -> Ranking:
        return rank(self.values)

    @cached_property
    def fixed(self) -> Fixed:
        """The values in fixed point. Raises `ValueError` for infinities."""
        old = self.unshifted
        if old is not None and old.dtype == np.float64 and np.isfinite(old).all():
            before = self.as_observed.fixed
            if before.errors is not None or before.origin or not is_short(before.unit):
                # The values' rounding errors are those of their size before the shift.
                signs = np.sign(old - self.values.astype(np.float64)).astype(np.int64)
                return less_shift(before, abs(self.shift), signs)
        return to_fixed(self.values, min(self.layout.sizes))
