"""The 2 × 2 table, whose first cell is hypergeometric (Fisher 1935).

Each criterion is convex in the first cell, so the tables at least as extreme as the observed one
are two tails. Their edges are found by bisection, with comparisons that are exact.
"""

import math
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from exactperm.arrays import Array, Ints
from exactperm.engines.linear.binomials import PRECISE, exp_precise, log_comb
from exactperm.engines.planner import Request
from exactperm.engines.probability import Probability, Tail, Tails
from exactperm.engines.tables.measure import CellTotal, tabulated
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

ENGINE = "hypergeometric"
# Up to e^90 arrangements are counted, and up to e^500 their binomials are quicker than logarithms.
_LOG_COUNTED, _LOG_SHORT = 90, 500
# The support falls into seven stretches: beyond the lower edge, on it, inside it, the observed
# value, and the same three above. These are each tail's stretches, and those of the strict tail.
_BELOW = (0, 1, 2, 3), (0, 1, 2)
_ABOVE = (3, 4, 5, 6), (4, 5, 6)
_EXTREME = (0, 1, 3, 5, 6), (0, 6)
_CENTRAL = (1, 2, 3, 4, 5), (2, 4)


@dataclass(frozen=True, eq=False)
class Fourfold:
    """As a shortcut, it gives the first cell's tails, and the criterion's as the `distant` one.

    As a measure for those, it is the key above the least, with the sign of the side it is on.
    """

    total: CellTotal
    tolerance = 0
    centre = Fraction(0)

    def __call__(self, orders: Ints) -> Ints:
        return self._signed_keys[tabulated(self.total.table, orders)[:, 0, 0] - self.support.start]

    @property
    def seconds(self) -> float:
        return self.total.seconds

    def identity(self) -> tuple[Any, ...]:
        return ("fourfold", *self.total.identity())

    def reported(self, values: Array) -> Array:
        return self._signed_keys.searchsorted(values) + float(self.support.start)

    def first_cell_tails(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        assert at is None
        return Tails(ENGINE, self._tail(_BELOW), self._tail(_ABOVE), self._tail(_EXTREME))

    def criterion_tails(self) -> Tails:
        return Tails(ENGINE, self._tail(_CENTRAL), self._tail(_EXTREME))

    @cached_property
    def margins(self) -> tuple[int, int, int]:
        """The two rows' totals, and the first column's."""
        return *self.total.layout.sizes, int(self.total.columns[0])  # type: ignore[return-value]

    @cached_property
    def support(self) -> range:
        top, bottom, left = self.margins
        return range(max(0, left - bottom), min(top, left) + 1)

    @property
    def opposite(self) -> float:
        """The nearest first cell on the other side that is at least as extreme; it may be none."""
        seen, edges = int(self.total.table[0, 0]), self._edges
        return edges[2] - 1 if edges[2] < seen or edges[1] < edges[2] else edges[5]

    @cached_property
    def _edges(self) -> list[int]:
        """Where each of the seven stretches starts, and where the last one stops."""
        seen, support = int(self.total.table[0, 0]), self.support
        reaches = []
        for side in (range(seen - 1, support.start - 1, -1), range(seen + 1, support.stop)):
            is_rising = not side or self._compared(side[0]) > 0
            inside = 0 if is_rising else bisect_left(side, 0, key=self._compared)
            is_tied = inside < len(side) and not self._compared(side[inside])
            reaches.append((inside, inside + is_tied))
        (down, down_tied), (up, up_tied) = reaches
        inner = [seen - down_tied, seen - down, seen, seen + 1, seen + 1 + up, seen + 1 + up_tied]
        return [support.start, *inner, support.stop]

    def _cells(self, first: int) -> list[int]:
        top, bottom, left = self.margins
        return [first, top - first, left - first, bottom - left + first]

    def _compared(self, first: int) -> int:
        """The sign of the criterion at this first cell, less that at the observed one."""
        (top, bottom, left), criterion = self.margins, self.total.criterion
        ours, seen = self._cells(first), self.total.table.ravel().tolist()
        if criterion == "chi-square":
            gaps = [abs(cells[0] * (top + bottom) - top * left) for cells in (ours, seen)]
            return _sign(gaps[0] - gaps[1])
        if sorted(ours) == sorted(seen):
            return 0
        term = (lambda n: math.lgamma(n + 1)) if criterion == "fisher" else _n_log_n
        one, other = sum(map(term, ours)), sum(map(term, seen))
        if abs(one - other) > 1e-13 * (one + other):
            return _sign(one - other)
        if criterion != "fisher":
            return _compared_powers(ours, seen)
        gap = PRECISE.subtract(self._log_ways(seen[0]), self._log_ways(first))
        if abs(gap) > 1e-15:
            return _sign(gap)
        pairs = list(zip(sorted(ours), sorted(seen), strict=True))
        gained = math.prod(math.perm(new, new - old) for new, old in pairs if new > old)
        return _sign(
            gained - math.prod(math.perm(old, old - new) for new, old in pairs if old > new)
        )

    def _log_ways(self, first: int) -> Decimal:
        top, bottom, left = self.margins
        return PRECISE.add(log_comb(top, first), log_comb(bottom, left - first))

    def _tail(self, stretches: tuple[tuple[int, ...], ...]) -> Tail:
        return Tail(*map(self._chance, stretches))

    def _chance(self, chosen: tuple[int, ...]) -> Probability:
        masses = self._masses
        if self.total.layout.log_total < _LOG_COUNTED:
            return Probability.of(int(sum(masses[at] for at in chosen)), self.total.layout.total)
        # The smaller side is added up, so that a whole is 1 and the logarithm near it is right.
        if sum(float(masses[at]) for at in chosen) <= 0.5:
            return Probability.exact(sum((masses[at] for at in chosen), Fraction(0)))
        others = (mass for at, mass in enumerate(masses) if at not in chosen)
        return Probability.exact(sum(others, Fraction(0))).complement()

    @cached_property
    def _masses(self) -> list[Fraction | int]:
        """Of the seven stretches: their arrangements if those are counted, else their chances."""
        stretches = [range(*ends) for ends in pairwise(self._edges)]
        if self.total.layout.log_total < _LOG_COUNTED:
            return [sum(map(self._ways, stretch)) for stretch in stretches]
        return [self._mass(stretch) if stretch else 0 for stretch in stretches]

    def _ways(self, first: int) -> int:
        top, bottom, left = self.margins
        return math.comb(left, first) * math.comb(top + bottom - left, top - first)

    def _mass(self, stretch: range) -> Fraction:
        """Its likeliest value's chance, times the sum of the others' ratios to that."""
        top, bottom, left = self.margins
        size = top + bottom
        peak = min(max((top + 1) * (left + 1) // (size + 2), stretch[0]), stretch[-1])
        # The law is log-concave, so this far from the peak the terms are below 1e-20 of it.
        reach = 60 + 12 * math.isqrt(top * bottom * left * (size - left) // size**3 + 1)
        a, b, c, d = self._cells(peak)
        up, down = (
            np.arange(min(stretch[-1] - peak, reach)),
            np.arange(min(peak - stretch[0], reach)),
        )
        rising = ((b - up) / (a + 1 + up) * ((c - up) / (d + 1 + up))).cumprod()
        falling = ((a - down) / (b + 1 + down) * ((d - down) / (c + 1 + down))).cumprod()
        ratio = Fraction(1 + float(rising.sum() + falling.sum()))
        if self.total.layout.log_total < _LOG_SHORT:
            return ratio * Fraction(self._ways(peak), self.total.layout.total)
        return ratio * exp_precise(PRECISE.subtract(self._log_ways(peak), self._log_draws))

    @cached_property
    def _log_draws(self) -> Decimal:
        top, bottom, left = self.margins
        return log_comb(top + bottom, left)

    @cached_property
    def _signed_keys(self) -> Ints:
        moves = np.array(self.support) - self.total.table[0, 0]
        keys = self.total.of_tables(self.total.table + moves[:, None, None] * [[1, -1], [-1, 1]])
        modes = np.flatnonzero(keys == keys.min())
        sides = np.sign(2 * np.arange(len(keys)) - modes[0] - modes[-1])
        return np.asarray(sides * (keys - keys.min() + 1))


def _sign(number: Any) -> int:
    return int(number > 0) - int(number < 0)


def _n_log_n(n: int) -> float:
    return n * math.log(n) if n else 0.0


def _compared_powers(ours: list[int], theirs: list[int]) -> int:
    """The sign of Π nⁿ over `ours` less that over `theirs`, from the powers of their primes."""
    powers: Counter[int] = Counter()
    for cells, sign in ((ours, 1), (theirs, -1)):
        for cell in cells:
            rest, prime = cell, 2
            while rest > 1:
                prime = rest if prime * prime > rest else prime
                if rest % prime:
                    prime += 1
                else:
                    rest //= prime
                    powers[prime] += sign * cell
    with localcontext(Context(prec=80)):
        return _sign(sum(power * Decimal(prime).ln() for prime, power in powers.items() if power))
