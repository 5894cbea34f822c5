"""Equality of sums whose terms have very different rounding errors, as with a huge outlier.

One tolerance for all arrangements would let the outlier's error blur those in which it stays put
and cancels. So a total is compared with a reference Σ rⱼaⱼ, and is equal to it if they differ by
at most Σ eⱼ|sⱼ − rⱼ|, where sⱼ is 1 for a picked score aⱼ and eⱼ is its error. As sⱼ is 0 or 1,
that allowance is itself a sum over the picks, and folds into the scores.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm import sorting
from exactperm.arrays import Array, Ints, Wholes
from exactperm.engines.layout import Layout
from exactperm.engines.linear import cdf
from exactperm.engines.linear.question import reduce_scores
from exactperm.engines.planner import Request
from exactperm.engines.probability import Tail
from exactperm.engines.problem import Measure
from exactperm.engines.resampling.forms import Form, form_of
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

_UNEVEN = 2**16


def matters(errors: Wholes | None) -> bool:
    if errors is None or not errors.any():
        return False
    return int(errors.max()) > _UNEVEN * int(errors[errors > 0].min())


def ordinary(errors: Wholes) -> Wholes:
    """The errors that are not far above the middling one."""
    if not matters(errors):
        return errors
    positive = errors[errors > 0]
    middling = int(positive[sorting.ascending(positive)[(len(positive) - 1) // 2]])
    return errors[errors // _UNEVEN <= middling]


@dataclass(frozen=True, eq=False)
class Reference:
    """An arrangement's total equals `total` if within `base` plus the picked `weights` of it."""

    total: int | Fraction
    base: int
    weights: Wholes


@dataclass(frozen=True, eq=False)
class ExchangeErrors:
    scores: Wholes
    errors: Wholes
    layout: Layout
    mean: Fraction

    @cached_property
    def observed(self) -> Reference:
        picks = self.layout.sizes[0]
        weights = np.concatenate([-self.errors[:picks], self.errors[picks:]])
        return Reference(int(self.scores[:picks].sum()), int(self.errors[:picks].sum()), weights)

    @cached_property
    def mirror(self) -> Reference:
        """As far from the mean as the observed total, on the other side."""
        layout = self.layout
        strata = np.zeros(layout.size, dtype=np.int64) if layout.strata is None else layout.strata
        sizes = layout.table.sum(axis=1)[strata]
        shares = 2 * layout.table[strata, 0] - sizes * (layout.groups == 0)  # rⱼ times the size.
        errors = self.errors.astype(object)
        if_left, if_picked = (-(-errors * np.abs(gap) // sizes) for gap in (shares, sizes - shares))
        weights = (if_picked - if_left).astype(self.errors.dtype)
        return Reference(2 * self.mean - self.observed.total, int(if_left.sum()), weights)

    def lower_tail(self, mirrored: bool, request: Request, runner: Runner) -> tuple[str, Tail]:
        reference = self.mirror if mirrored else self.observed
        tails = []
        for sign in (1, -1):
            reduction = reduce_scores(self.scores - sign * reference.weights, self.layout)
            edge = reference.total + sign * reference.base
            low, high = reduction.window(edge, edge)
            engine, tail = cdf.lower_tail(reduction.sum, low, high, request, runner)
            tails.append(tail)
        return engine, Tail(tails[0].inclusive, tails[1].strict)


@dataclass(frozen=True, eq=False)
class TolerantTotal:
    """The same rule for the engines that visit arrangements: equal totals are made identical."""

    plain: Measure
    exchanges: ExchangeErrors
    tolerance: float = 0

    @property
    def seconds(self) -> float:
        return 4 * self.plain.seconds

    @property
    def centre(self) -> Fraction:
        return self.exchanges.mean

    def form(self) -> Form | None:
        return form_of(self.plain)

    def identity(self) -> tuple[Any, ...]:
        return (*self.plain.identity(), self.exchanges.errors)

    def __call__(self, orders: Ints) -> Array:
        totals = self.plain(orders)
        picked = orders[:, : self.exchanges.layout.sizes[0]]
        equated = totals.copy()
        for reference in (self.exchanges.mirror, self.exchanges.observed):
            outward = math.ceil if reference.total > self.centre else math.floor
            total = outward(reference.total)
            allowance = reference.base + reference.weights[picked].sum(axis=1)
            equated[np.abs(totals - total) <= allowance] = total
        return equated

    def reported(self, values: Array) -> Array:
        return self.plain.reported(values)
